// Polls the lab's state until the run is over. The server has escaped all text in `state.parts`.
const POLL_MS = 250;
const RETRY_MS = 3000;
const MAX_FAILURES = 8;
const shownHtml = {};
let shownTime = null;
let failures = 0;

const fetchJson = (url) => fetch(url).then((response) => response.json()).catch(() => null);

function showStatus(text, isRunning) {
  byId("status").textContent = text;
  byId("status").className = `badge ${isRunning ? "running" : "over"}`;
}

async function fetchRoutes() {
  const { ends } = paths;
  if (!ends[0] || !ends[1] || data.routing.source === "ospf") return;
  const log = await fetchJson(`routes?${new URLSearchParams({ from: ends[0].name, to: ends[1].name })}`);
  if (paths.ends === ends) paths.log = log;
}

async function update(state) {
  showStatus(state.status, true);
  labConsole?.update(state);
  if (!state.frame || state.time_s === shownTime) return;
  await fetchRoutes();
  shownTime = paths.time = state.time_s;
  weathermap.paint(state.frame);
  byId("progress").value = state.progress;
  for (const [id, html] of Object.entries(state.parts)) {
    if (shownHtml[id] === html) continue;
    shownHtml[id] = html;
    replaceKeepingPlace(byId(id), html);
  }
  timeCharts.refresh();
}

// New events come in at the top, and must not push away the rows that someone is reading.
function replaceKeepingPlace(part, html) {
  const reading = part.scrollTop && [...part.querySelectorAll("tr")].find((row) => row.offsetTop >= part.scrollTop);
  const offset = reading && reading.offsetTop - part.scrollTop;
  part.innerHTML = html;
  const same = reading && [...part.querySelectorAll("tr")].find((row) => row.isEqualNode(reading));
  if (same) part.scrollTop = same.offsetTop - offset;
}

async function poll() {
  const state = await fetchJson("state");
  failures = state ? 0 : failures + 1;
  if (state) await update(state);
  if (state?.over) return showStatus("over", false);
  if (failures >= MAX_FAILURES) showStatus("no longer answers", false);
  document.body.classList.toggle("stale", failures >= MAX_FAILURES);
  setTimeout(poll, failures < MAX_FAILURES ? POLL_MS : RETRY_MS);
}

paths.onChange = () => {
  paths.log = shownTime = null;
};
poll();
