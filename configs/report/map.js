// Colours the map to show a frame. `MapFrame` in report/map_frames.py defines a frame.
const ASLEEP = -1;
const map = document.querySelector(".map");
const loadThresholds = map.dataset.thresholds.split(",").map(Number);
const arcs = map.querySelectorAll(".arcs > path");
const nodes = map.querySelectorAll(".nodes > g");

function arcCssClass(stateCode) {
  if (stateCode < 0) return stateCode === ASLEEP ? "asleep" : "failed";
  return `load${loadThresholds.filter((threshold) => stateCode >= threshold).length}`;
}

function paintMap(frame) {
  arcs.forEach((arc, index) => {
    const stateCode = frame.arcs[index];
    arc.setAttribute("class", arcCssClass(stateCode));
    const state = stateCode < 0 ? arcCssClass(stateCode) : `${stateCode}%`;
    arc.firstChild.textContent = `${arc.dataset.name}: ${state}`;
  });
  const off = new Set(frame.off);
  nodes.forEach((node, index) => node.classList.toggle("off", off.has(index)));
}
