// The report's time slider, which selects the map's frame and marks that time in each chart.
const PLAY_DURATION_MS = 15000;
const MAX_STEP_MS = 250;
const HALF_SAMPLE_S = 0.25;
const { animation } = data;
const slider = byId("time");
const playButton = byId("play");
const lastFrame = animation.frames.length - 1;
let timer = null;

function describeMoment([time, watts, baseline]) {
  const saved = baseline ? Math.round(1000 * (1 - watts / baseline)) / 10 : 0;
  const events = animation.events.filter(
    ([start, end]) => start < time + HALF_SAMPLE_S && time < end - HALF_SAMPLE_S,
  );
  const saving = saved < 0 ? `${-saved}% more` : `${saved + 0}% saved`;
  const power = `${formatWatts(watts)} against ${formatWatts(baseline)}, ${saving}`;
  return [formatTime(time), power, ...events.map(([, , name]) => name)].join(" · ");
}

function showFrame(frameIndex) {
  const figures = animation.figures[frameIndex];
  slider.value = frameIndex;
  // A frame has the link states at its end.
  paths.time = (animation.figures[frameIndex + 1]?.[0] ?? animation.end_s) - 0.001;
  weathermap.paint(animation.frames[frameIndex]);
  byId("moment").textContent = describeMoment(figures);
  timeCharts.setPlayhead(figures[0]);
}

function pause() {
  clearInterval(timer);
  timer = null;
  playButton.textContent = "Play";
}

function play() {
  const step = () => (slider.valueAsNumber < lastFrame ? showFrame(slider.valueAsNumber + 1) : pause());
  // The page may open on any frame, so the first play starts from the beginning.
  if (slider.valueAsNumber === lastFrame || !playButton.dataset.used) showFrame(0);
  playButton.dataset.used = "yes";
  playButton.textContent = "Pause";
  timer = setInterval(step, Math.min(MAX_STEP_MS, PLAY_DURATION_MS / (lastFrame + 1)));
}

function seek(frameIndex) {
  pause();
  playButton.dataset.used = "yes";
  showFrame(frameIndex);
}

function seekTime(time) {
  seek(Math.max(0, animation.figures.findLastIndex(([start]) => start <= time)));
}

playButton.addEventListener("click", () => (timer ? pause() : play()));
slider.addEventListener("input", () => seek(slider.valueAsNumber));
timeCharts.onSeek = seekTime;
byId("log")?.classList.add("seekable");
byId("log")?.addEventListener("click", ({ target }) => {
  const row = target.closest("[data-time]");
  if (!row || !getSelection().isCollapsed) return;
  seekTime(Number(row.dataset.time));
  weathermap.svg.scrollIntoView({ block: "center" });
});
showFrame(slider.valueAsNumber);
