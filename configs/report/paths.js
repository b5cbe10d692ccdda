// Shows the paths between two nodes. report/map_routes.py defines `data.routing` and a route log.
const paths = (() => {
  const { svg, nodes, links, arcs } = weathermap;
  const { source: origin, costs, max_paths: maxPaths } = data.routing;
  const MAX_LISTED = 8;
  const panel = byId("paths");
  const selects = [byId("path-from"), byId("path-to")];
  // The page sets `log` and `time`: the controller's routes, and the time of the map's frame.
  const api = { ends: [], log: data.route_log, time: 0, choose, onChange: null };

  const isUp = (arc) => ["awake", "overloaded"].includes(arc.state);
  const canCarry = (arc) => isUp(arc) || arc.state === "draining" || arc.state === "waking";

  // Returns each arc's share, if every router splits evenly over its first equal-cost next hops.
  function shortestPaths(source, target, isUsable) {
    const distances = new Map([[target, 0]]);
    const nearestFirst = [];
    for (const open = new Set([target]); open.size; ) {
      const node = [...open].reduce((a, b) => (distances.get(b) < distances.get(a) ? b : a));
      open.delete(node);
      nearestFirst.push(node);
      for (const arc of node.arcs.map(({ index }) => arcs[index ^ 1]).filter(isUsable)) {
        const distance = distances.get(node) + costs[arc.index];
        if (distance >= (distances.get(arc.source) ?? Infinity)) continue;
        distances.set(arc.source, distance);
        open.add(arc.source);
      }
    }
    const shares = new Map();
    const inflows = new Map([[source, 1]]);
    for (const node of nearestFirst.reverse()) {
      if (!inflows.has(node)) continue;
      const isNextHop = (arc) => isUsable(arc) && costs[arc.index] + distances.get(arc.target) === distances.get(node);
      const nextHops = node.arcs.filter(isNextHop).slice(0, maxPaths);
      for (const arc of nextHops) {
        shares.set(arc, inflows.get(node) / nextHops.length);
        inflows.set(arc.target, (inflows.get(arc.target) ?? 0) + shares.get(arc));
      }
    }
    return shares;
  }

  function byOspf(source, target, reason = "") {
    const isChanging = links.some(({ state }) => state === "draining" || state === "waking");
    const shares = shortestPaths(source, target, isUp);
    const note = `${reason}OSPF's shortest paths, computed from the costs and the links that are awake.`;
    return [shares, isChanging ? `${note} Links are changing state, so routers may not have converged.` : note];
  }

  // Returns each arc's share of the traffic, and a note on where that knowledge comes from.
  function route(source, target) {
    if (origin === "ospf") return byOspf(source, target);
    const { log, time } = api;
    if (!log) return [null, "Asking the lab…"];
    if (time >= log.until_s) return [null, "The report has no room for routes this late. They are in plans/."];
    const changes = (log.routes[`${source.index} ${target.index}`] ?? []).filter(([at]) => at <= time);
    const [latest, previous] = changes.slice(-2).reverse().map(([, ...hops]) =>
      new Map(hops.map((hop) => (Array.isArray(hop) ? [arcs[hop[0]], hop[1]] : [arcs[hop], 1]))),
    );
    const works = (shares, isUsable) => shares?.size && [...shares.keys()].every(isUsable);
    if (origin === "flows") {
      if (!latest?.size) return [null, "No flow between these nodes has a path at this time."];
      return [latest, "The paths that the controller gave the flows, by their share of the flows."];
    }
    const [plannedAt, settledAt] = log.plans.findLast(([at]) => at <= time) ?? [];
    const isSettled = settledAt <= time;
    if (works(latest, isSettled ? canCarry : isUp)) {
      const state = isSettled ? "the plan in force." : "the newest plan. The network is still changing to it.";
      return [latest, `From ${state}`];
    }
    if (!isSettled && changes.at(-1)?.[0] === plannedAt && works(previous, canCarry)) {
      return [previous, "From the previous plan, until the new one's links are awake."];
    }
    const reason = latest?.size ? "The plan's route crosses a link that is not awake." : "The plan has no route for this pair.";
    return costs ? byOspf(source, target, `${reason} Shown are `) : [null, reason];
  }

  // Returns the paths with the largest shares, taking each node's split as independent.
  function largestPaths(shares, source, target) {
    const found = [];
    const open = [{ visited: [source], share: 1 }];
    for (let steps = 0; open.length && found.length < MAX_LISTED && steps < 5000; steps++) {
      const { visited, share } = open.sort((a, b) => a.share - b.share).pop();
      if (visited.at(-1) === target) {
        found.push({ visited, share });
        continue;
      }
      const exits = visited.at(-1).arcs.filter((arc) => shares.has(arc) && !visited.includes(arc.target));
      const total = exits.reduce((sum, arc) => sum + shares.get(arc), 0);
      for (const next of new Set(exits.map((arc) => arc.target).reverse())) {
        const part = exits.reduce((sum, arc) => sum + (arc.target === next ? shares.get(arc) : 0), 0);
        open.push({ visited: [...visited, next], share: (share * part) / total });
      }
    }
    return found;
  }

  function describe(shares, source, target) {
    if (!shares) return [];
    if (!shares.size) return [element("div", { class: "lost" }, `No path leads from ${source.name} to ${target.name}.`)];
    const listed = largestPaths(shares, source, target);
    const row = (share, text) => element("div", { "data-share": share }, element("b", {}, formatShare(share)), text);
    const rest = 1 - listed.reduce((sum, { share }) => sum + share, 0);
    const rows = listed.map(({ visited, share }) => row(share, visited.map(({ name }) => name).join(" → ")));
    return rest > 1e-6 ? [...rows, row(rest, "on the other paths that the map shows")] : rows;
  }

  function draw() {
    const [source, target] = api.ends;
    const [shares, note] = source && target ? route(source, target) : [];
    const used = [...(shares?.keys() ?? [])];
    const onPath = new Set([source, target, ...used.flatMap((arc) => [arc, arcs[arc.index ^ 1], arc.link, arc.target])]);
    for (const item of [...nodes, ...links, ...arcs]) {
      item.element.classList.toggle("on-path", onPath.has(item));
      // Only the rates in the path's own direction are shown.
      item.label?.classList.toggle("on-path", item.link ? Boolean(shares?.has(item)) : onPath.has(item));
    }
    for (const node of nodes) node.element.classList.toggle("chosen", api.ends.includes(node));
    svg.classList.toggle("shows-paths", Boolean(shares));
    panel.hidden = !note;
    const content = element("div", {}, ...describe(shares, source, target), element("p", {}, note ?? ""));
    if (!panel.firstChild?.isEqualNode(content)) panel.replaceChildren(content);
    mapView.placeLabels();
  }

  function choose(source, target) {
    api.ends = [source, target === source ? undefined : target];
    selects.forEach((select, end) => (select.value = api.ends[end]?.index ?? ""));
    byId("path-clear").hidden = !source && !target;
    api.onChange?.();
    draw();
  }

  for (const select of selects) {
    const sorted = nodes.toSorted((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
    select.append(...sorted.map(({ index, name }) => element("option", { value: index }, name)));
    select.addEventListener("change", () => {
      if (select.value) mapView.reveal(nodes[select.value]);
      choose(...selects.map(({ value }) => nodes[value]));
    });
  }
  byId("path-clear").addEventListener("click", () => choose());
  weathermap.onPaint(draw);
  return api;
})();
