// Paints a frame on the map. report/network_map.py has drawn it, and map_frames.py defines a frame.
const weathermap = (() => {
  const svg = document.querySelector(".map");
  const layer = (name) => [...svg.querySelector(`.${name}`).children];
  const [arcElements, rateElements, linkElements, nodeElements, nameElements] =
    ["arcs", "rates", "links", "nodes", "names"].map(layer);

  const nodes = data.map.nodes.map((node, index) => ({
    ...node, index, element: nodeElements[index], label: nameElements[index], arcs: [],
  }));
  const links = data.map.links.map((link, index) => ({
    ...link,
    index,
    element: linkElements[index],
    ends: link.ends.map((end) => nodes[end]),
    members: link.members.map((member, position) => ({
      ...member, index: member.arcs[0] >> 1, mark: linkElements[index].querySelectorAll(".mark")[position],
    })),
  }));
  // Link i has arc 2i from its first end, and arc 2i + 1 back.
  const arcs = links.flatMap((link) => [0, 1].map((direction) => {
    const index = 2 * link.index + direction;
    const [source, target] = [link.ends[direction], link.ends[1 - direction]];
    const at = link.rates_at[direction];
    const arc = { index, link, direction, source, target, at, element: arcElements[index], label: rateElements[index] };
    source.arcs.push(arc);
    return arc;
  }));

  const styleAt = (text, index) => data.map.styles[parseInt(text[index], 16)];
  const stateOf = (style) => (style.startsWith("load") ? "awake" : style);
  const listeners = [];

  function restyle(item, style, ...elements) {
    if (item.style === style) return;
    for (const target of elements) {
      target.classList.remove(...data.map.styles);
      target.classList.add(style);
    }
    item.style = style;
  }

  function setData(target, key, value) {
    if (target.dataset[key] !== value) target.dataset[key] = value;
  }

  function paint(frame) {
    for (const link of links) {
      for (const member of link.members) {
        const style = styleAt(frame.marks, member.index);
        if (style !== member.style) member.mark.setAttribute("href", `#mark-${stateOf(style)}`);
        restyle(member, style, member.mark);
        member.state = stateOf(style);
        member.rates = member.arcs.map((index) => (Math.max(0, frame.arcs[index]) / 100) * member.capacity);
      }
      const codes = [0, 1].map((direction) => parseInt(frame.lines[2 * link.index + direction], 16));
      link.state = stateOf(data.map.styles[Math.min(...codes)]).replace("overloaded", "awake");
      setData(link.element, "state", link.state);
      if (link.members.length === 1) setData(link.element, "mark", link.members[0].state);
    }
    for (const arc of arcs) {
      restyle(arc, styleAt(frame.lines, arc.index), arc.element, arc.label);
      arc.state = stateOf(arc.style);
      arc.rate = arc.link.members.reduce((sum, member) => sum + member.rates[arc.direction], 0);
    }
    for (const node of nodes) {
      node.state = frame.down?.includes(node.index) ? "failed" : frame.off?.includes(node.index) ? "off" : "on";
      setData(node.element, "state", node.state);
    }
    for (const listener of listeners) listener();
  }

  return { svg, nodes, links, arcs, paint, onPaint: (listener) => listeners.push(listener) };
})();
