// Canvas charts that share a zoomable horizontal axis.

function element(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const counted = (count, noun, plural = `${noun}s`) => `${count} ${count === 1 ? noun : plural}`;

function formatNumber(value, digits = 7) {
  if (value === null) return "not finite";
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  return size !== 0 && (size < 1e-4 || size >= 1e10) ? rounded.toExponential() : String(rounded);
}

/** In the unit that suits `scale`. */
function formatTime(seconds, digits = 4, scale = seconds) {
  const units = [["s", 1], ["ms", 1e-3], ["µs", 1e-6]];
  const [unit, size] = units.find(([, size]) => scale === 0 || Math.abs(scale) >= size) ?? ["ns", 1e-9];
  return `${formatNumber(seconds / size, digits)} ${unit}`;
}

/** At most about `count` round numbers from `low` to `high`, at least `least` apart. */
function ticks(low, high, count, least = 0) {
  const rough = Math.max(high / count - low / count, least);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const first = Math.ceil(low / step);
  const length = clamp(Math.floor(high / step) - first + 1, 0, 50) || 0;
  return Array.from({ length }, (_, index) => (first + index) * step + 0);
}

/** The last index at which the ascending `values` do not exceed `value`, or 0. */
function locate(values, value) {
  let [low, high] = [0, values.length - 1];
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (values[middle] <= value) low = middle;
    else high = middle - 1;
  }
  return low;
}

/** The stretch of an axis that some charts show. */
class View {
  listeners = [];
  charts = [];

  constructor(start, end, narrowest) {
    Object.assign(this, { start, end, from: start, to: end, narrowest: Math.min(narrowest, end - start) });
  }

  get span() {
    return this.to - this.from;
  }

  show(from, to) {
    const span = clamp(to - from, this.narrowest, this.end - this.start);
    this.from = Math.max(this.start, Math.min((from + to - span) / 2, this.end - span));
    this.to = this.from + span;
    this.charts.forEach((chart) => chart.invalidate());
    this.listeners.forEach((listener) => listener());
  }

  zoom(factor, around = (this.from + this.to) / 2) {
    if (factor < 1 && this.span <= this.narrowest * 1.001) return;
    this.show(around - (around - this.from) * factor, around + (this.to - around) * factor);
  }

  move(share) {
    this.show(this.from + share * this.span, this.to + share * this.span);
  }

  reset() {
    this.show(this.start, this.end);
  }

  /** Adds the buttons, and a line in which `describe` says what is shown. */
  addToolbar(parent, describe, jumps = []) {
    const bar = element(parent, "div", { className: "toolbar" });
    for (const [textContent, onclick, title = textContent] of [
      ["+", () => this.zoom(1 / 3), "Zoom in"],
      ["−", () => this.zoom(3), "Zoom out"],
      ["←", () => this.move(-0.5), "Earlier"],
      ["→", () => this.move(0.5), "Later"],
      ["All", () => this.reset(), "Show all"],
      ...jumps,
    ]) {
      element(bar, "button", { textContent, onclick, title, ariaLabel: title });
    }
    const output = element(bar, "output");
    const update = () => (output.textContent = describe());
    this.listeners.push(update);
    update();
    return bar;
  }
}

const tooltip = element(document.body, "div", { className: "tooltip", hidden: true });
const allCharts = [];
const repaint = () => allCharts.forEach((chart) => chart.invalidate());
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", repaint);
addEventListener("scroll", () => (tooltip.hidden = true));

/** `paint(chart)` draws it, and `describe(x, y)` gives the lines of its tooltip. */
class Chart {
  constructor(parent, { view, label, height, margins, paint, describe, fixed = false }) {
    Object.assign(this, { view, height, margins, paint, describe });
    this.frame = element(parent, "div", { className: fixed ? "chart" : "chart zoomable" });
    this.canvas = element(this.frame, "canvas", { role: "img", ariaLabel: label });
    this.canvas.style.height = `${height}px`;
    this.context = this.canvas.getContext("2d");
    this.cursor = element(this.frame, "div", { className: "cursor", hidden: true });
    view.charts.push(this);
    allCharts.push(this);
    new ResizeObserver(() => this.draw()).observe(this.frame);
    this.canvas.onpointermove = (event) => this.point(event);
    this.canvas.onpointerleave = () => this.leave();
    if (!fixed) this.listenForZoom();
  }

  listenForZoom() {
    const { canvas, view } = this;
    canvas.onpointerdown = (event) => {
      if (event.button !== 0) return;
      this.anchor = this.place(event);
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointerup = (event) => {
      const ends = [this.anchor ?? this.place(event), this.place(event)].sort((a, b) => a - b);
      this.leave();
      if (ends[1] - ends[0] > 4) view.show(...ends.map((x) => this.valueAt(x)));
      else this.point(event);
    };
    canvas.onpointercancel = () => this.leave();
    canvas.ondblclick = () => view.reset();
    // A plain wheel must go on scrolling the page.
    canvas.onwheel = (event) => {
      if (event.ctrlKey || event.metaKey) {
        view.zoom(Math.exp(clamp(event.deltaY, -40, 40) / 100), this.valueAt(this.place(event)));
      } else if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) {
        view.move(event.deltaX / (this.right - this.left));
      } else {
        return;
      }
      event.preventDefault();
    };
  }

  place(event) {
    return clamp(event.offsetX, this.left, this.right);
  }

  point(event) {
    const x = this.place(event);
    const anchor = this.anchor ?? x;
    for (const { cursor } of this.view.charts) {
      cursor.hidden = false;
      Object.assign(cursor.style, { left: `${Math.min(x, anchor)}px`, width: `${Math.abs(x - anchor)}px` });
    }
    const lines = this.describe(this.valueAt(x), event.offsetY);
    tooltip.hidden = lines.length === 0;
    tooltip.replaceChildren();
    lines.forEach((textContent) => element(tooltip, "div", { textContent }));
    const beside = (at, size, room) => Math.max(0, at + 14 + size < room ? at + 14 : at - 14 - size);
    tooltip.style.left = `${beside(event.clientX, tooltip.offsetWidth, document.documentElement.clientWidth)}px`;
    tooltip.style.top = `${beside(event.clientY, tooltip.offsetHeight, innerHeight)}px`;
  }

  leave() {
    this.anchor = undefined;
    tooltip.hidden = true;
    this.view.charts.forEach(({ cursor }) => (cursor.hidden = true));
  }

  invalidate() {
    this.request ??= requestAnimationFrame(() => {
      this.request = undefined;
      this.draw();
    });
  }

  draw() {
    const { canvas, context, height } = this;
    const width = this.frame.clientWidth;
    if (width === 0) return;
    const [top, right, bottom, left] = this.margins;
    Object.assign(this, { width, top, left, right: width - right, bottom: height - bottom });
    this.style = getComputedStyle(canvas);
    canvas.width = Math.round(width * devicePixelRatio);
    canvas.height = Math.round(height * devicePixelRatio);
    context.scale(devicePixelRatio, devicePixelRatio);
    context.font = `11px ${this.style.fontFamily}`;
    context.textBaseline = "middle";
    this.paint(this);
  }

  x(value) {
    return this.left + ((value - this.view.from) / this.view.span) * (this.right - this.left);
  }

  valueAt(x) {
    return this.view.from + ((x - this.left) / (this.right - this.left)) * this.view.span;
  }

  // Halves, so that the span of the largest numbers stays finite.
  y(value) {
    return this.bottom - ((value / 2 - this.low / 2) / (this.high / 2 - this.low / 2)) * (this.bottom - this.top);
  }

  /** Makes the vertical axis hold these values, with some room. */
  fit(low, high, leastRoom = 0) {
    if (!(low <= high)) [low, high] = [0, 0];
    const isFlat = high - low <= 1e-12 * Math.abs(high);
    const room = Math.max(leastRoom, isFlat ? Math.abs(high) / 100 || 1 : high / 12 - low / 12);
    [this.low, this.high] = [Math.max(low - room, -Number.MAX_VALUE), Math.min(high + room, Number.MAX_VALUE)];
  }

  /** Chooses one of the style sheet's colours. */
  ink(name) {
    const colour = this.style.getPropertyValue(`--${name}`) || this.style.getPropertyValue("--muted");
    this.context.fillStyle = this.context.strokeStyle = colour;
  }

  box(ink, x, y, width, height) {
    this.ink(ink);
    this.context.fillRect(x, y, width, height);
  }

  text(ink, text, x, y, align = "left", room) {
    this.ink(ink);
    this.context.textAlign = align;
    this.context.fillText(text, x, y, room);
  }

  dashes(ink, ...[x1, y1, x2, y2]) {
    const { context } = this;
    this.ink(ink);
    context.setLineDash([6, 4]);
    context.beginPath();
    context.moveTo(x1, y1);
    context.lineTo(x2, y2);
    context.stroke();
    context.setLineDash([]);
  }

  /** Runs `paint` so that nothing spills over the sides. */
  clipped(paint) {
    this.context.save();
    this.context.beginPath();
    this.context.rect(this.left - 1, 0, this.right - this.left + 2, this.height);
    this.context.clip();
    paint();
    this.context.restore();
  }

  horizontalAxis(format, least) {
    const { from, to } = this.view;
    for (const value of ticks(from, to, Math.max(2.5, (this.right - this.left) / 80), least)) {
      const x = Math.round(this.x(value));
      this.box("grid", x, this.top, 1, this.bottom - this.top);
      if (!format) continue;
      const half = this.context.measureText(format(value)).width / 2;
      this.text("muted", format(value), clamp(x, half, this.width - half), this.bottom + 11, "center");
    }
    this.box("rule", this.left, this.bottom, this.right - this.left, 1);
  }

  verticalAxis(format, values = ticks(this.low, this.high, Math.max(4, (this.bottom - this.top) / 36))) {
    for (const value of values) {
      const y = Math.round(this.y(value));
      this.box("grid", this.left, y, this.right - this.left, 1);
      this.text("muted", format(value), this.left - 6, y, "right", this.left - 8);
    }
  }
}

function addLegend(parent, entries) {
  const legend = element(parent, "div", { className: "legend" });
  for (const [ink, textContent] of entries) {
    element(legend, "span", { textContent }).style.setProperty("--key", `var(--${ink}, var(--muted))`);
  }
  return legend;
}
