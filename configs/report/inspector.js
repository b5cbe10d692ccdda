// The card with the details of a chosen link or node. The console adds its buttons to it.
const inspector = (() => {
  const card = byId("inspector");
  // `actionFor(item, member)` returns null, or a button's `name`, `text` and `run`.
  const api = { actionFor: () => null, refresh };
  let chosen = null;
  let updates = [];

  // The card is built once and then updated, so that no button vanishes under a finger.
  function liveText(name, read) {
    const made = element(name);
    updates.push(() => (made.textContent = read()));
    return made;
  }

  function actionButton(item, member) {
    const button = element("button", { type: "button", ...(member && { "data-member": member.number }) });
    button.addEventListener("click", () => api.actionFor(item, member)?.run());
    updates.push(() => {
      const action = api.actionFor(item, member);
      button.hidden = !action;
      if (!action || button.dataset.action === action.name) return;
      button.dataset.action = action.name;
      button.textContent = action.text;
      button.className = action.name.startsWith("fail") ? "danger" : "primary";
    });
    return button;
  }

  const capacityOf = (members) => members.reduce((sum, { capacity }) => sum + capacity, 0);

  function arcLoad(arc) {
    if (arc.state === "asleep" || arc.state === "failed") return arc.state;
    const working = arc.link.members.filter(({ state }) => state !== "asleep" && state !== "failed");
    return `${formatRate(arc.rate)} · ${formatShare(Number((arc.rate / capacityOf(working)).toFixed(3)))}`;
  }

  function memberRow(link, member, position) {
    const mark = element("use");
    updates.push(() => {
      mark.setAttribute("href", `#mark-${member.state}`);
      mark.setAttribute("class", `mark ${member.style}`);
    });
    const rates = () => (member.rates.some(Boolean) ? member.rates.map(shortRate).join(" / ") : "");
    return element("tr", {},
      element("td", {}, element("svg", { viewBox: "-6 -6 12 12" }, mark), `Member ${position + 1}`),
      liveText("td", () => member.state),
      liveText("td", rates),
      element("td", {}, actionButton(link, member)),
    );
  }

  function linkDetails(link) {
    const { members } = link;
    const count = members.length > 1 ? ` in ${members.length} members` : "";
    const arcRow = (arc) => element("tr", {},
      element("td", {}, `${arc.source.name} → ${arc.target.name}`),
      liveText("td", () => arcLoad(arc)),
    );
    return [
      liveText("p", () => `${link.state} · ${formatRate(capacityOf(members))}${count}`),
      element("table", {}, ...weathermap.arcs.slice(2 * link.index, 2 * link.index + 2).map(arcRow)),
      count && element("table", { class: "members" }, ...members.map((...args) => memberRow(link, ...args))),
    ];
  }

  function nodeDetails(node) {
    const awake = () => node.arcs.filter(({ link }) => link.state === "awake").length;
    const state = () => (node.state === "on" ? `${awake()} of ${node.arcs.length} links awake` : node.state);
    return [liveText("p", () => `${node.role} · ${state()}`), element("p", {}, "Choose another node to see the paths.")];
  }

  function refresh() {
    for (const update of updates) update();
  }

  function show(item) {
    if (chosen?.members) chosen.element.classList.remove("chosen");
    chosen = item;
    updates = [];
    card.hidden = !item;
    if (!item) return card.replaceChildren();
    item.element.classList.add("chosen");
    const close = element("button", { type: "button", "aria-label": "Close" }, "✕");
    close.addEventListener("click", dismiss);
    const title = item.members ? item.ends.map(({ name }) => name).join(" – ") : item.name;
    const details = item.members ? linkDetails(item) : nodeDetails(item);
    card.replaceChildren(element("h3", {}, title, close), ...details, actionButton(item));
    // A link's card takes the far corner. A node's is a bar, since any node may be chosen next.
    card.classList.toggle("strip", !item.members);
    const [x, y] = mapView.toPixels(item.at);
    card.classList.toggle("left", x > weathermap.svg.clientWidth / 2);
    card.classList.toggle("low", y < weathermap.svg.clientHeight / 2);
    refresh();
  }

  function dismiss() {
    const item = chosen;
    if (card.contains(document.activeElement)) item.element.focus({ preventScroll: true });
    show(null);
    if (!item?.members) paths.choose();
  }

  mapView.onChoose = (item, member, isByKeyboard) => {
    if (!item || !item.state) return dismiss();
    const [source, target] = paths.ends;
    if (!item.members && source && !target && item !== source) {
      show(null);
      return paths.choose(source, item);
    }
    if (!item.members) paths.choose(item);
    else if (!target) paths.choose();
    show(item);
    // Enter on a node leaves the focus on the map, where the second node is still to be chosen.
    if (member || (isByKeyboard && item.members)) {
      card.querySelector(member ? `[data-member="${member.number}"]` : ":scope > button")?.focus();
    }
  };
  document.querySelector(".weathermap").addEventListener("keydown", ({ key }) => key === "Escape" && dismiss());
  weathermap.onPaint(refresh);
  return api;
})();
