// What all scripts of the page share: elements, formats, and the zoom state of an axis.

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

/** The range of a horizontal axis that a group of charts shows, and zooms together. */
class View {
  listeners = [];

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

function addLegend(parent, entries) {
  const legend = element(parent, "div", { className: "legend" });
  for (const [ink, textContent] of entries) {
    element(legend, "span", { textContent }).style.setProperty("--key", `var(--${ink}, var(--muted))`);
  }
  return legend;
}
