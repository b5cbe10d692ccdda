// The report's time slider, which selects the map's frame and moves the cursor of each chart.
const PLAY_DURATION_MS = 15000;
const MAX_STEP_MS = 250;
const HALF_SAMPLE_S = 0.25;
const animation = JSON.parse(document.getElementById("animation").textContent);
const slider = document.getElementById("time");
const button = document.getElementById("play");
const cursors = document.querySelectorAll(".cursor");
const lastFrame = animation.frames.length - 1;
let timer = null;

function describe([time, watts, baseline]) {
  const format = (value) => value.toLocaleString("en", { maximumSignificantDigits: 4 });
  // Adding 0 turns -0 into 0.
  const saved = baseline ? Math.round(1000 * (1 - watts / baseline)) / 10 + 0 : 0;
  const events = animation.events.filter(
    ([start, end]) => start < time + HALF_SAMPLE_S && time < end - HALF_SAMPLE_S,
  );
  const power = `${format(watts)} W against ${format(baseline)} W, ${saved}% saved`;
  return [`${time.toFixed(1)} s`, power, ...events.map(([, , name]) => name)].join(" · ");
}

function showFrame(frameIndex) {
  const figures = animation.figures[frameIndex];
  slider.value = frameIndex;
  paintMap(animation.frames[frameIndex]);
  document.getElementById("moment").textContent = describe(figures);
  for (const cursor of cursors) {
    const left = Number(cursor.dataset.left);
    const x = left + ((cursor.dataset.right - left) * figures[0]) / (animation.end_s || 1);
    cursor.setAttribute("x1", x);
    cursor.setAttribute("x2", x);
  }
}

function pause() {
  clearInterval(timer);
  timer = null;
  button.textContent = "Play";
}

function play() {
  const step = () => (slider.valueAsNumber < lastFrame ? showFrame(slider.valueAsNumber + 1) : pause());
  // The page may open on any frame, so the first play starts from the beginning.
  if (slider.valueAsNumber === lastFrame || !button.dataset.used) showFrame(0);
  button.dataset.used = "yes";
  button.textContent = "Pause";
  timer = setInterval(step, Math.min(MAX_STEP_MS, PLAY_DURATION_MS / (lastFrame + 1)));
}

function seek(frameIndex) {
  pause();
  button.dataset.used = "yes";
  showFrame(frameIndex);
}

button.addEventListener("click", () => (timer ? pause() : play()));
slider.addEventListener("input", () => seek(slider.valueAsNumber));
for (const cursor of cursors) {
  const chart = cursor.ownerSVGElement;
  chart.addEventListener("click", (click) => {
    const point = new DOMPoint(click.clientX, click.clientY);
    const { x } = point.matrixTransform(chart.getScreenCTM().inverse());
    const { left, right } = cursor.dataset;
    const time = (animation.end_s * (x - left)) / (right - left);
    seek(Math.max(0, animation.figures.findLastIndex(([start]) => start <= time)));
  });
}
document.querySelector(".player").hidden = false;
showFrame(slider.valueAsNumber);
