// Sets uPlot up for the page. uPlot has the scales, axes, lines, bars, cursor and drag selection.
// This file gives it the page's colours, ties it to a View, and adds a tooltip and annotations.

const FONT = "11px system-ui, sans-serif";
const WHOLE_STEPS = Array.from({ length: 48 }, (_, at) => [1, 2, 5][at % 3] * 10 ** Math.floor(at / 3));

const rootStyle = getComputedStyle(document.documentElement);
/** One of the style sheet's colours, in the current colour scheme. */
const colour = (name) => rootStyle.getPropertyValue(`--${name}`) || rootStyle.getPropertyValue("--muted");

const tooltip = element(document.body, "div", { className: "tooltip", hidden: true });
addEventListener("scroll", () => (tooltip.hidden = true));

// Paper has the light colours.
const redraws = [];
for (const query of ["(prefers-color-scheme: dark)", "print"]) {
  matchMedia(query).addEventListener("change", () => redraws.forEach((redraw) => redraw()));
}

/** uPlot's options for an axis that takes `size` pixels, and whose labels `format` spells. */
function axis(size, format, more = {}) {
  return {
    size,
    font: FONT,
    gap: 5,
    stroke: () => colour("muted"),
    grid: { stroke: () => colour("grid"), width: 1 },
    ticks: { show: false },
    values: (_, ticks) => ticks.map((value) => (value === null ? "" : format(value))),
    ...more,
  };
}

function horizontalAxis(format, more) {
  return axis(22, format, { space: 70, border: { show: true, stroke: () => colour("rule"), width: 1 }, ...more });
}

/**
 * Adds a chart, and returns a function that draws it again.
 *
 * `options` are uPlot's, and `data()` gives its columns whenever the `view` changes. `annotate(pen)`
 * draws over them. `describe(x, y, plot)` gives the tooltip's lines for a value and a height in pixels.
 */
function addChart(parent, { view, label, height, options, data, annotate, describe, zoomable = true }) {
  const frame = element(parent, "div", { className: zoomable ? "chart zoomable" : "chart" });
  const zoomToSelection = (plot) => {
    const { left, width } = plot.select;
    plot.setSelect({ width: 0, height: 0 }, false);
    if (width > 4) view.show(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
  };
  const settings = {
    ...options,
    width: frame.clientWidth || 600,
    height,
    legend: { show: false },
    scales: { ...options.scales, x: { time: false, range: () => [view.from, view.to] } },
    cursor: {
      y: false,
      points: { show: false },
      drag: { x: zoomable, y: false, setScale: false },
      sync: { key: (view.key ??= `view${redraws.length}`) },
      bind: { dblclick: () => () => view.reset() },
    },
    hooks: { setSelect: [zoomToSelection], draw: [(plot) => withPen(plot, annotate)] },
  };
  const plot = new uPlot(settings, data(), frame);
  Object.assign(plot.ctx.canvas, { role: "img", ariaLabel: label });
  listenForTooltip(plot, describe);
  if (zoomable) listenForGestures(plot, view);

  const redraw = () => {
    if (frame.clientWidth === 0) return;
    plot.batch(() => {
      plot.setSize({ width: frame.clientWidth, height });
      plot.setData(data());
    });
  };
  let request;
  view.listeners.push(() => {
    cancelAnimationFrame(request);
    request = requestAnimationFrame(redraw);
  });
  new ResizeObserver(redraw).observe(frame);
  redraws.push(redraw);
  return redraw;
}

function listenForTooltip(plot, describe) {
  plot.over.onmouseleave = () => (tooltip.hidden = true);
  plot.over.onmousemove = (event) => {
    const lines = describe(plot.posToVal(event.offsetX, "x"), event.offsetY + plot.over.offsetTop, plot);
    tooltip.hidden = lines.length === 0;
    tooltip.replaceChildren();
    lines.forEach((textContent) => element(tooltip, "div", { textContent }));
    const beside = (at, size, room) => Math.max(0, at + 14 + size < room ? at + 14 : at - 14 - size);
    tooltip.style.left = `${beside(event.clientX, tooltip.offsetWidth, document.documentElement.clientWidth)}px`;
    tooltip.style.top = `${beside(event.clientY, tooltip.offsetHeight, innerHeight)}px`;
  };
}

/** uPlot listens only to a mouse's buttons, so this adds the wheel and a finger's drag. */
function listenForGestures(plot, view) {
  const valueAt = (event) => plot.posToVal(event.offsetX, "x");
  plot.over.onwheel = (event) => {
    if (event.ctrlKey || event.metaKey) {
      view.zoom(Math.exp(clamp(event.deltaY, -40, 40) / 100), valueAt(event));
    } else if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) {
      view.move(event.deltaX / plot.over.clientWidth);
    } else {
      // A plain wheel must go on scrolling the page.
      return;
    }
    event.preventDefault();
  };
  plot.over.onpointerdown = (down) => {
    const [x, value] = [down.offsetX, valueAt(down)];
    plot.over.onpointerup = (up) => {
      if (up.pointerType !== "touch" || Math.abs(up.offsetX - x) <= 4) return;
      view.show(Math.min(value, valueAt(up)), Math.max(value, valueAt(up)));
    };
  };
}

/** Calls `annotate` with a pen that draws on a plot's canvas, in CSS pixels from its corner. */
function withPen(plot, annotate) {
  const { ctx: context, bbox } = plot;
  const [left, top, width, height] = [bbox.left, bbox.top, bbox.width, bbox.height].map((it) => it / uPlot.pxRatio);
  context.save();
  context.scale(uPlot.pxRatio, uPlot.pxRatio);
  Object.assign(context, { font: FONT, textBaseline: "middle", lineWidth: 1 });
  annotate({
    left,
    top,
    right: left + width,
    bottom: top + height,
    x: (value) => left + plot.valToPos(value, "x"),
    y: (value) => top + plot.valToPos(value, "y"),
    measure: (text) => context.measureText(text).width,
    box: (ink, ...place) => Object.assign(context, { fillStyle: colour(ink) }).fillRect(...place),
    text: (ink, text, x, y, textAlign = "left") =>
      Object.assign(context, { fillStyle: colour(ink), textAlign }).fillText(text, x, y),
    dashes(ink, x1, y1, x2, y2) {
      context.setLineDash([6, 4]);
      Object.assign(context, { strokeStyle: colour(ink) }).stroke(new Path2D(`M${x1} ${y1}L${x2} ${y2}`));
    },
  });
  context.restore();
}
