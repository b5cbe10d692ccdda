// Pans and zooms the map, by mouse, touch and keyboard, and shows the labels that have room.
const mapView = (() => {
  const { svg, nodes, links, arcs } = weathermap;
  const [WIDTH, HEIGHT] = data.map.size;
  const MAX_ZOOM = 40;
  const MIN_DRAG_PX = 5;
  const MAX_ITEMS_AT_ONCE = 200;
  const REST_MS = 120;
  const LABEL_HEIGHT = 14;
  const RATE_CHARACTER_WIDTH = 6.8;
  const items = [...nodes, ...links];
  const pointers = new Map();
  const api = { onChoose: null, placeLabels, toPixels, reveal };
  let centre = [WIDTH / 2, HEIGHT / 2];
  let zoom = 1;
  // The map's size on the screen, and the pixels for one unit of the map, a symbol and a label.
  let size, scale, symbolScale, textScale;
  let restTimer = null;
  let hasDragged = false;
  let tabStop = nodes[0];

  for (const node of nodes) node.width = node.label.firstChild.getComputedTextLength() + 4;
  // Changing the view must not change the picture's own size.
  svg.style.aspectRatio = `${WIDTH} / ${HEIGHT}`;

  function toPixels(point) {
    return point.map((value, axis) => (value - centre[axis]) * scale + size[axis] / 2);
  }

  function draw() {
    size = [svg.clientWidth || WIDTH, svg.clientHeight || HEIGHT];
    zoom = clamp(zoom, 1, MAX_ZOOM);
    scale = zoom * Math.min(size[0] / WIDTH, size[1] / HEIGHT);
    const extent = size.map((pixels) => pixels / scale);
    centre = data.map.size.map((length, axis) => {
      const slack = zoom > 1 ? Math.max(0, length - 0.6 * extent[axis]) / 2 : 0;
      return clamp(centre[axis], length / 2 - slack, length / 2 + slack);
    });
    // Symbols grow more slowly than distances, so zooming in makes room between them.
    symbolScale = Math.min(1.2, data.map.symbol_scale * scale ** (scale < 1 ? 0.55 : 0.7));
    textScale = clamp(0.6 + 0.4 * symbolScale, 0.8, 1.1);
    svg.setAttribute("viewBox", [centre[0] - extent[0] / 2, centre[1] - extent[1] / 2, ...extent].join(" "));
    svg.classList.toggle("zoomed", zoom > 1);
    // Resizing every symbol of a large map is slow, so that waits until the view comes to rest.
    clearTimeout(restTimer);
    if (restTimer !== null && items.length > MAX_ITEMS_AT_ONCE) restTimer = setTimeout(resizeSymbols, REST_MS);
    else resizeSymbols();
  }

  function resizeSymbols() {
    restTimer = 0;
    svg.style.setProperty("--s", symbolScale / scale);
    svg.style.setProperty("--t", textScale / scale);
    placeLabels();
  }

  // As report/map_labels.py: names come first, then rates, and a label without room is hidden.
  function placeLabels() {
    const taken = [];
    const isInside = ([x, y], width, height) =>
      Math.min(x - width / 2, y - height / 2, size[0] - x - width / 2, size[1] - y - height / 2) >= 0;
    const takeIfFree = ([x, y], width, height, gap = 0) =>
      isInside([x, y], width, height) &&
      !taken.some((box) => 2 * Math.abs(box[0] - x) < box[2] + width && 2 * Math.abs(box[1] - y) < box[3] + height) &&
      taken.push([x, y, width + 2 * gap, height + 2 * gap]);
    // In the overview of a large network, the links matter more than their labels.
    const isOverview = symbolScale < data.map.overview_below;
    const showsPaths = svg.classList.contains("shows-paths");
    const isOnPath = (item) => Number(showsPaths && item.label.classList.contains("on-path"));
    const radius = data.map.node_radius * symbolScale;
    const height = LABEL_HEIGHT * textScale;
    for (const node of nodes) taken.push([...toPixels(node.at), 2 * radius, 2 * radius]);
    for (const link of links) {
      if (["awake", "asleep"].includes(link.element.dataset.mark)) continue;
      taken.push([...toPixels(link.at), ...link.size.map((length) => length * symbolScale)]);
    }

    for (const node of nodes.toSorted((a, b) => isOnPath(b) - isOnPath(a) || b.arcs.length - a.arcs.length)) {
      const [x, y] = toPixels(node.at);
      const width = node.width * textScale;
      const offsets = node.sides.map((side) => {
        const [cos, sin] = [Math.cos, Math.sin].map((turn) => turn((side * Math.PI) / 4));
        const distance = 1.42 * radius + 0.5;
        return [cos * distance + (Math.round(cos) * width) / 2, sin * distance + (Math.round(sin) * height) / 2];
      });
      const gap = isOverview && !isOnPath(node) ? data.map.overview_gap : 0;
      const offset = offsets.find(([right, down]) => takeIfFree([x + right, y + down], width, height, gap));
      node.label.classList.toggle("crowded", !offset);
      offset?.forEach((pixels, axis) => node.label.firstChild.setAttribute("xy"[axis], pixels / textScale));
    }

    const rank = (arc) => 2 * isOnPath(arc) + data.map.busy_styles.includes(arc.style);
    for (const arc of arcs.toSorted((a, b) => rank(b) - rank(a))) {
      const text = arc.rate && arc.style !== "load0" && (!isOverview || rank(arc)) ? shortRate(arc.rate) : "";
      const width = RATE_CHARACTER_WIDTH * text.length + 7;
      const toMiddle = scale * Math.hypot(arc.at[0] - arc.link.at[0], arc.at[1] - arc.link.at[1]);
      const isClearOfHead = toMiddle > (width * textScale) / 2 + 10;
      const isShown = text && isClearOfHead && takeIfFree(toPixels(arc.at), width * textScale, height);
      arc.label.classList.toggle("crowded", !isShown);
      const [plate, label] = arc.label.firstChild.children;
      if (!isShown || label.textContent === text) continue;
      label.textContent = text;
      plate.setAttribute("x", -width / 2);
      plate.setAttribute("width", width);
    }
  }

  // The point under `pixel` stays where it is.
  function zoomBy(factor, pixel = size.map((length) => length / 2)) {
    factor = clamp(zoom * factor, 1, MAX_ZOOM) / zoom;
    centre = centre.map((value, axis) => value + ((pixel[axis] - size[axis] / 2) / scale) * (1 - 1 / factor));
    zoom *= factor;
    draw();
  }

  function panBy(pixels) {
    centre = centre.map((value, axis) => value - pixels[axis] / scale);
    draw();
  }

  function reveal(item) {
    panBy(toPixels(item.at).map((pixel, axis) => clamp(pixel, 40, size[axis] - 40) - pixel));
  }

  function pixelOf({ clientX, clientY }) {
    const { left, top } = svg.getBoundingClientRect();
    return [clientX - left, clientY - top];
  }

  // The map is one stop for the Tab key, and the arrow keys move within it.
  function setTabStop(item) {
    tabStop.element.setAttribute("tabindex", -1);
    tabStop = item;
    item.element.setAttribute("tabindex", 0);
  }

  function focusTowards([right, down]) {
    const effort = ({ at }) => {
      const [x, y] = [at[0] - tabStop.at[0], at[1] - tabStop.at[1]];
      const ahead = x * right + y * down;
      return ahead > 0 ? ahead + 2 * Math.abs(x * down - y * right) : Infinity;
    };
    const next = items.reduce((best, item) => (effort(item) < effort(best) ? item : best), tabStop);
    setTabStop(next);
    reveal(next);
    next.element.focus({ preventScroll: true });
  }

  for (const item of items) item.element.setAttribute("role", "button");
  setTabStop(tabStop);

  svg.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    if (event.isPrimary) pointers.clear();
    pointers.set(event.pointerId, pixelOf(event));
    hasDragged = pointers.size > 1;
  });
  addEventListener("pointermove", (event) => {
    const before = pointers.get(event.pointerId);
    if (!before) return;
    const now = pixelOf(event);
    const moved = now.map((pixel, axis) => pixel - before[axis]);
    hasDragged ||= Math.hypot(...moved) > MIN_DRAG_PX;
    if (!hasDragged) return;
    pointers.set(event.pointerId, now);
    const [, other] = [...pointers].find(([id]) => id !== event.pointerId) ?? [];
    if (!other) return panBy(moved);
    const spread = ([x, y]) => Math.hypot(x - other[0], y - other[1]) || 1;
    zoomBy(spread(now) / spread(before), other);
  });
  for (const type of ["pointerup", "pointercancel"]) {
    addEventListener(type, (event) => pointers.delete(event.pointerId));
  }
  svg.addEventListener("wheel", (event) => {
    // The wheel scrolls a page that can scroll, unless the reader has already zoomed in.
    const canScroll = document.documentElement.scrollHeight > innerHeight;
    if (canScroll && zoom === 1 && !event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    zoomBy(Math.exp(-clamp(event.deltaY * (event.deltaMode ? 15 : 1), -30, 30) / 100), pixelOf(event));
  }, { passive: false });
  svg.addEventListener("click", (event) => {
    if (hasDragged) return;
    const hit = ({ element: drawn }) => drawn.contains(event.target);
    // A finger is wider than the symbols of a large network.
    const [x, y] = pixelOf(event);
    const distance = ({ at }) => Math.hypot(toPixels(at)[0] - x, toPixels(at)[1] - y);
    const nearest = items.reduce((best, item) => (distance(item) < distance(best) ? item : best));
    const item = items.find(hit) ?? arcs.find(hit)?.link ?? (distance(nearest) < 20 ? nearest : null);
    if (item) setTabStop(item);
    // A hollow mark is not the target of a click into it.
    const member = item?.members?.find(({ mark }) => {
      const { left, right, top, bottom } = mark.getBoundingClientRect();
      return left - 1 <= event.clientX && event.clientX <= right + 1 && top - 1 <= event.clientY && event.clientY <= bottom + 1;
    });
    api.onChoose(item, member, false);
  });
  svg.parentNode.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const direction = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    const factor = { "+": 1.6, "=": 1.6, "-": 1 / 1.6, 0: 1 / MAX_ZOOM }[event.key];
    if (direction && event.shiftKey) panBy(direction.map((step) => -80 * step));
    else if (direction) focusTowards(direction);
    else if (factor) zoomBy(factor, toPixels(tabStop.at));
    else if (event.key === "Enter" || event.key === " ") api.onChoose(tabStop, undefined, true);
    else return;
    event.preventDefault();
  });
  for (const button of document.querySelectorAll("[data-zoom]")) {
    button.addEventListener("click", () => zoomBy({ in: 1.6, out: 1 / 1.6, fit: 1 / MAX_ZOOM }[button.dataset.zoom]));
  }
  new ResizeObserver(draw).observe(svg.parentNode);
  draw();
  return api;
})();
