// Polls the lab's state until the run is over. The server has escaped all text in `state.parts`.
const POLL_MS = 500;
const MAX_FAILURES = 5;
const badge = document.getElementById("status");
const shownHtml = {};
let failures = 0;

function update(state) {
  badge.textContent = state.status;
  if (!state.frame) return;
  paintMap(state.frame);
  document.getElementById("progress").value = state.progress;
  for (const [id, html] of Object.entries(state.parts)) {
    if (shownHtml[id] === html) continue;
    shownHtml[id] = html;
    document.getElementById(id).innerHTML = html;
  }
}

function showEnded(text) {
  badge.textContent = text;
  badge.className = "badge over";
}

async function poll() {
  try {
    const state = await (await fetch("state")).json();
    failures = 0;
    update(state);
    if (state.over) return showEnded("over");
  } catch {
    if (++failures === MAX_FAILURES) return showEnded("no longer answers");
  }
  setTimeout(poll, POLL_MS);
}

poll();
