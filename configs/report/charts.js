// Gives the charts over time one zoom and one cursor. report/chart.py has drawn them.
const timeCharts = (() => {
  const LAYER_SIZE = 1000;
  const MIN_DRAG_PX = 6;
  const MIN_SPAN_S = 0.5;
  const TIME_STEPS_S = [15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, DAY_S];
  const FORMATS = { watts: formatWatts, share: formatShare, seconds: formatDelay };
  const unzoom = element("button", { id: "unzoom", type: "button", class: "primary", hidden: "" }, "Reset zoom");
  const api = { refresh, setPlayhead, onSeek: null };
  let charts = [];
  let zoom = null;
  let cursor = null;
  let playhead = null;
  let drag = null;

  // A chart that the zoom does not touch keeps its whole range.
  function viewOf({ time: [low, high] }) {
    const view = zoom ? [Math.max(low, zoom[0]), Math.min(high, zoom[1])] : [];
    return view[0] < view[1] ? view : [low, high];
  }

  function roundStep(minimum) {
    const power = 10 ** Math.floor(Math.log10(minimum));
    return power * [1, 2, 5, 10].find((step) => power * step >= minimum * (1 - 1e-9));
  }

  // As `time_axis` in report/chart_axes.py.
  function ticksFor([low, high], width, hasClock) {
    const stretches = hasClock ? clockStretches(low, high) : [[low, high, low, 1]];
    const realLength = stretches.reduce((sum, [from, until, , speedUp]) => sum + (until - from) * speedUp, 0);
    for (let count = clamp(Math.floor(width / 48), 2, 12); ; count--) {
      const minimum = Math.max(realLength / count, hasClock ? 1 : 0.01);
      const usual = minimum <= 10 ? roundStep(minimum) : TIME_STEPS_S.find((step) => step >= minimum * (1 - 1e-9));
      const step = usual ?? DAY_S * roundStep(minimum / DAY_S);
      const ticks = [];
      for (const [from, until, realStart, speedUp] of stretches) {
        const last = (realStart + (until - from) * speedUp) / step + (until === high ? 1e-6 : -1e-6);
        for (let number = Math.ceil(realStart / step - 1e-6); number <= last; number++) {
          const time = from + (number * step - realStart) / speedUp;
          if (time - ticks.at(-1)?.[0] < (0.9 * step * (high - low)) / realLength) continue;
          ticks.push([time, hasClock ? clockTick(number * step, step < 60) : formatElapsed(time, high)]);
        }
      }
      const room = (width * step) / realLength;
      if (count === 2 || ticks.every(([, text]) => 7 * text.length + 12 < room)) return ticks;
    }
  }

  function clockTick(real, showsSeconds) {
    const [day, hour] = dayAndHour(real);
    return day && hour === "00:00:00" ? day : hour.slice(0, showsSeconds ? 8 : 5);
  }

  function drawView(chart) {
    const [start, end] = (chart.view = viewOf(chart));
    const box = chart.plot.querySelector(".layer").viewBox.baseVal;
    box.x = layerX(chart, start);
    box.width = layerX(chart, end) - layerX(chart, start);
    const ticks = ticksFor(chart.view, chart.width, chart.has_clock).map(([time, text]) =>
      element("text", { x: `${percent(chart, time)}%`, y: chart.rows[1] + 15, "text-anchor": "middle" }, text),
    );
    chart.plot.querySelector(".ticks").replaceChildren(...ticks);
  }

  const layerX = ({ time: [low, high] }, time) => (LAYER_SIZE * (time - low)) / (high - low);
  const percent = ({ view: [start, end] }, time) => (100 * (time - start)) / (end - start);

  // Returns the value of the last point at or before this time, or null outside the line.
  function valueAt(chart, { points }, time) {
    const x = layerX(chart, time);
    let [first, last] = [0, points.length - 1];
    if (last < 0 || x < points[0].x || x > points[last].x) return null;
    while (first < last) {
      const middle = Math.ceil((first + last) / 2);
      if (points[middle].x <= x) first = middle;
      else last = middle - 1;
    }
    const fraction = points[first].y / LAYER_SIZE;
    const [low, high] = chart.values;
    return chart.log ? low * (high / low) ** fraction : low + fraction * (high - low);
  }

  function readout(chart) {
    const rows = [...chart.plot.querySelectorAll("polyline")].flatMap((line) => {
      const value = valueAt(chart, line, cursor);
      if (value === null) return [];
      const key = element("span", { class: line.getAttribute("class").replace("line", "key") }, line.dataset.name);
      return element("div", {}, key, element("b", {}, FORMATS[chart.unit](value)));
    });
    const x = layerX(chart, cursor);
    const events = [...chart.plot.querySelectorAll("polygon.event")]
      .filter(({ points }) => points[0].x <= x && x <= points[2].x)
      .map(({ textContent }) => element("div", { class: "event" }, textContent));
    const at = percent(chart, cursor);
    const style = at < 50 ? `left:${at}%` : `right:${100 - at}%`;
    return element("div", { class: "readout", style }, element("div", {}, formatTime(cursor)), ...rows, ...events);
  }

  function drawOverlays() {
    for (const chart of charts) {
      const [top, bottom] = chart.rows;
      const isInView = (time) => time !== null && chart.view[0] <= time && time <= chart.view[1];
      const band = (name, start, end = start) => {
        const [left, right] = [start, end].map((time) => clamp(percent(chart, time), 0, 100)).sort((a, b) => a - b);
        const style = `top:${top}px;height:${bottom - top}px;left:${left}%;width:${right - left}%`;
        return element("div", { class: name, style });
      };
      chart.overlay.replaceChildren(
        ...(isInView(playhead) ? [band("playhead", playhead)] : []),
        ...(drag?.isSelecting ? [band("selection", drag.time, cursor)] : []),
        ...(isInView(cursor) ? [band("cursor", cursor), readout(chart)] : []),
      );
    }
  }

  function setZoom(range) {
    zoom = range;
    const isWhole = (chart) => String(viewOf(chart)) === String(chart.time);
    if (charts.every(isWhole)) zoom = null;
    unzoom.hidden = !zoom;
    charts.forEach(drawView);
    drawOverlays();
  }

  function zoomBy(chart, factor, centre) {
    const [start, end] = chart.view;
    const [low, high] = chart.time;
    const span = Math.max(MIN_SPAN_S, (end - start) / factor);
    const first = clamp(centre - (span * (centre - start)) / (end - start), low, high - span);
    setZoom(span < high - low ? [first, first + span] : null);
  }

  function setPlayhead(time) {
    playhead = time;
    drawOverlays();
  }

  // Call this after charts have been replaced.
  function refresh() {
    charts = [...document.querySelectorAll("[data-scales]")].map((figure) => {
      const plot = figure.querySelector(".plot");
      const overlay = plot.querySelector("div") ?? plot.appendChild(element("div"));
      figure.parentNode.tabIndex = 0;
      return { ...JSON.parse(figure.dataset.scales), plot, overlay, width: plot.clientWidth };
    });
    setZoom(zoom);
  }

  function timeAt(index, { clientX }) {
    const { plot, view: [start, end] } = charts[index];
    const { left, width } = plot.getBoundingClientRect();
    return start + (end - start) * clamp((clientX - left) / width, 0, 1);
  }
  const indexAt = ({ target }) => charts.findIndex(({ plot }) => plot.contains(target));

  // The live page replaces its charts twice a second, so their container has the listeners.
  for (const group of document.querySelectorAll(".charts")) {
    group.addEventListener("pointerdown", (event) => {
      const index = indexAt(event);
      if (index < 0 || event.button) return;
      drag = { index, x: event.clientX, time: timeAt(index, event) };
      cursor = drag.time;
      group.setPointerCapture(event.pointerId);
      drawOverlays();
    });
    group.addEventListener("pointermove", (event) => {
      const index = drag?.index ?? indexAt(event);
      cursor = index < 0 ? null : timeAt(index, event);
      if (drag) drag.isSelecting = Math.abs(event.clientX - drag.x) > MIN_DRAG_PX;
      drawOverlays();
    });
    group.addEventListener("pointerup", () => {
      if (!drag) return;
      const { isSelecting, time } = drag;
      drag = null;
      if (!isSelecting) return api.onSeek?.(time);
      const start = Math.min(time, cursor);
      setZoom([start, Math.max(time, cursor, start + MIN_SPAN_S)]);
    });
    for (const type of ["pointercancel", "pointerleave", "blur"]) {
      group.addEventListener(type, (event) => {
        // A finger leaves as soon as it lifts, and its owner has yet to read the values.
        if (type === "pointerleave" && event.pointerType === "touch") return;
        if (type === "blur" && drag) return;
        drag = cursor = null;
        drawOverlays();
      });
    }
    group.addEventListener("dblclick", () => setZoom(null));
    group.addEventListener("wheel", (event) => {
      const index = indexAt(event);
      if (index < 0 || !(event.ctrlKey || event.metaKey)) return;
      event.preventDefault();
      zoomBy(charts[index], Math.exp(-clamp(event.deltaY, -40, 40) / 100), timeAt(index, event));
    }, { passive: false });
    group.addEventListener("keydown", (event) => {
      const chart = charts.find(({ plot }) => group.contains(plot));
      if (!chart || event.ctrlKey || event.metaKey || event.altKey) return;
      const [start, end] = chart.view;
      const time = cursor ?? (start + end) / 2;
      const move = (direction) => {
        cursor = clamp(time + (direction * (end - start)) / 50, ...chart.time);
        const beyond = cursor - clamp(cursor, start, end);
        setZoom(zoom && [start + beyond, end + beyond]);
      };
      const action = {
        ArrowLeft: () => move(-1),
        ArrowRight: () => move(1),
        "+": () => zoomBy(chart, 2, time),
        "=": () => zoomBy(chart, 2, time),
        "-": () => zoomBy(chart, 0.5, time),
        0: () => setZoom(null),
        Enter: () => api.onSeek?.(time),
      }[event.key];
      if (action) event.preventDefault();
      action?.();
    });
  }
  unzoom.addEventListener("click", () => setZoom(null));
  document.body.append(unzoom);
  addEventListener("resize", refresh);
  refresh();
  return api;
})();
