// The controls of a lab that plays. They work only with the token of the printed address.
const labConsole = byId("console") && (() => {
  const SPIKE_S = 10;
  // After a command, the lab's state may still be the old one for this long.
  const HOLD_MS = 1500;
  // A reply tells of one moment, so it gives way to the hint after this much of the lab's time.
  const REPLY_S = 4;
  const HINT = "Click a link or a node to fail it.";
  const READ_ONLY = "Read-only. To control the lab, open the address that `wattlab up --play` printed.";
  const panel = byId("console");
  const [strategy, load, follow] = ["strategy", "load", "follow"].map(byId);
  let events = [];
  let shownEvents = "";
  let heldUntil = 0;
  let labTime = 0;
  let replyUntil = Infinity;
  let isSliding = false;
  let queue = Promise.resolve();

  const token = () => new URLSearchParams(location.hash.slice(1)).get("token");
  const hasAccess = () => panel.dataset.access === "granted";

  function say(text, isError = false) {
    byId("message").textContent = text.replaceAll("`", "");
    byId("message").classList.toggle("fail", isError);
    replyUntil = Infinity;
  }

  function setAccess(isGranted) {
    panel.dataset.access = isGranted ? "granted" : "none";
    panel.firstElementChild.disabled = !isGranted;
    inspector.refresh();
    showEvents();
  }

  async function post(body) {
    try {
      const headers = { "Content-Type": "application/json", Authorization: `Bearer ${token()}` };
      const response = await fetch("control", { method: "POST", headers, body: JSON.stringify(body) });
      const reply = await response.json();
      if ([401, 403].includes(response.status)) setAccess(false);
      say(reply.message ?? reply.error, !response.ok);
      if (response.ok) replyUntil = labTime + REPLY_S;
      return response.ok;
    } catch {
      say("The lab did not answer.", true);
      return false;
    }
  }

  // Commands go one at a time, so that the last position of the slider is the one that holds.
  function send(body) {
    heldUntil = Infinity;
    const sent = (queue = queue.then(() => post(body)));
    sent.then((isDone) => sent === queue && (heldUntil = isDone ? performance.now() + HOLD_MS : 0));
    return sent;
  }

  async function checkToken() {
    setAccess(false);
    if (!token()) return say(READ_ONLY);
    if (!(await post({}))) return;
    setAccess(true);
    say(HINT);
  }

  const fail = (entry) => send({ event: entry, restore: false });
  const restore = ({ entry }) => send({ event: entry, restore: true });

  function nodeAction({ name }) {
    const failures = events.filter(({ entry }) => entry?.fail_node === name);
    if (failures.length) return { name: "restore-node", text: "Restore node", run: () => restore(failures[0]) };
    return { name: "fail-node", text: "Fail node", run: () => fail({ fail_node: name }) };
  }

  function linkAction(link, member) {
    const members = member ? [member] : link.members;
    const failures = events.filter((event) => members.some(({ index }) => event.links?.includes(index)));
    const [kind, noun] = member ? ["member", ""] : ["link", " link"];
    if (members.every(({ index }) => failures.some((event) => event.links.includes(index)))) {
      // One member cannot be restored while the whole link is cut.
      if (member && failures.some((event) => event.links.length > 1)) return null;
      // Restoring the whole link also ends the failures of its members.
      const whole = failures.find((event) => event.links.length > 1);
      const run = () => (whole ? [whole] : failures).forEach(restore);
      return { name: `restore-${kind}`, text: `Restore${noun}`, run };
    }
    // Without `member`, an event cuts every link between the two nodes, parallel ones too.
    const [a, b] = link.ends;
    const isWhole = !member && a.arcs.filter(({ target }) => target === b).length === 1;
    const ends = { fail_link: [a.name, b.name] };
    const entries = isWhole ? [ends] : members.map(({ number }) => ({ ...ends, member: number }));
    return { name: `fail-${kind}`, text: `Fail${noun}`, run: () => entries.forEach(fail) };
  }

  function showEvents() {
    const signature = JSON.stringify([events, hasAccess()]);
    if (signature === shownEvents) return;
    shownEvents = signature;
    byId("active").replaceChildren(...events.map((event) => {
      const button = element("button", { type: "button", "data-action": "restore" }, "Restore");
      button.addEventListener("click", () => restore(event));
      return element("span", {}, event.name, event.entry && hasAccess() ? button : "");
    }));
  }

  // The lab can have a load between two steps of the slider.
  function showLoad(percent = load.value) {
    byId("load-shown").textContent = `${percent}%`;
    load.classList.toggle("following", follow.checked);
    load.setAttribute("aria-valuetext", `${percent}% of the peak`);
  }

  function update(state) {
    labTime = state.time_s ?? 0;
    if (labTime > replyUntil) say(HINT);
    events = state.events ?? [];
    showEvents();
    const [source, target] = paths.ends;
    byId("spike").textContent = source && target ? "Spike this pair" : "Spike";
    if (isSliding || performance.now() < heldUntil) return;
    strategy.checked = state.controls.strategy;
    follow.checked = state.controls.load === null;
    const percent = Math.round(100 * (state.controls.load ?? state.load ?? 1));
    load.value = percent;
    showLoad(percent);
  }

  function sendLoad() {
    isSliding = false;
    showLoad();
    send({ load: follow.checked ? null : load.valueAsNumber / 100 });
  }

  inspector.actionFor = (item, member) => {
    if (!hasAccess()) return null;
    return item.members ? linkAction(item, member) : nodeAction(item);
  };
  strategy.addEventListener("change", () => send({ strategy: strategy.checked }));
  load.addEventListener("input", () => {
    isSliding = true;
    follow.checked = false;
    showLoad();
  });
  // A slider that is let go where it started reports no change.
  load.addEventListener("pointerup", () => setTimeout(() => isSliding && sendLoad()));
  load.addEventListener("change", sendLoad);
  follow.addEventListener("change", sendLoad);
  byId("spike").addEventListener("click", () => {
    const [source, target] = paths.ends;
    const pair = source && target ? { from: source.name, to: target.name } : {};
    fail({ spike: { ...pair, factor: Number(byId("spike-factor").value) }, for: `${SPIKE_S}s` });
  });
  addEventListener("hashchange", checkToken);
  checkToken();
  return { update };
})();
