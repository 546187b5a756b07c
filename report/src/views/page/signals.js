// Charts of signals over time.
//
// A signal is held from each of the ascending `times` to the next. Its `band` has the lowest value
// of each such bucket in `low`, and the highest in `high` unless they are the same. A value that is
// not finite is null.

const bandAt = (band, bucket) => [band.low[bucket], (band.high?.length > 0 ? band.high : band.low)[bucket]];

function formatBand(band, bucket) {
  const [low, high] = bandAt(band, bucket).map((value) => formatNumber(value, 9));
  return low === high ? low : `${low} to ${high}`;
}

const bucketAt = (times, time) => Math.min(locate(times, time), times.length - 2);

/** A vertical range that holds `low` and `high` with some room. */
function withRoom(low, high, minRoom = 0) {
  if (!(low <= high)) [low, high] = [0, 0];
  const isFlat = high - low <= 1e-12 * Math.abs(high);
  const room = Math.max(minRoom, isFlat ? Math.abs(high) / 100 || 1 : (high - low) / 12);
  return [low - room, high + room];
}

/** uPlot's columns for the buckets in view: the times, then each band's highest and lowest values. */
function columnsInView(view, times, bands) {
  const [first, last] = [bucketAt(times, view.from), bucketAt(times, view.to - view.span / 1e6)];
  const held = (values) => [...values.slice(first, last + 1), values[last]];
  const edges = ({ low, high }) => [held(high?.length > 0 ? high : low), held(low)];
  return [times.slice(first, last + 2), ...bands.flatMap(edges)];
}

/** The lowest and the highest value in some columns. */
function extremes(columns) {
  const values = columns.flat().filter((value) => value !== null);
  return [values.reduce((a, b) => Math.min(a, b), Infinity), values.reduce((a, b) => Math.max(a, b), -Infinity)];
}

/** uPlot's series and bands for those columns. Each line has a `stroke(plot)`, a `fill()` and a `width`. */
function heldLines(lines) {
  const paths = uPlot.paths.stepped({ align: 1, alignGaps: 1 });
  const series = lines.map(({ stroke, width = 1.25 }) => ({ stroke, width, paths, points: { show: false } }));
  return {
    series: [{}, ...series.flatMap((it) => [{ ...it }, { ...it }])],
    bands: lines.map(({ fill }, index) => ({ series: [2 * index + 1, 2 * index + 2], fill })),
  };
}

const translucent = (ink) => () => `color-mix(in srgb, ${colour(ink)} 40%, transparent)`;

const timeAxis = (view) => horizontalAxis((time) => formatTime(time, 12, view.to));

/**
 * Adds a titled chart of `traces`, each `{ band, ink, name, width }`, where `ink` names a colour of
 * the style sheet. Charts with the same `view` zoom together.
 *
 * By default the tooltip has the time and each trace's value. `describe` and `annotate` are as for
 * `addChart`.
 */
function addSignalChart(parent, { view, times, name, remark = "", traces, describe, annotate }) {
  element(element(parent, "h4", { textContent: `${name} ` }), "small", { textContent: remark });
  // uPlot finds ticks only for numbers of moderate size, and an unstable loop has any size.
  let [low, high, unit] = [0, 0, 1];
  const data = () => {
    const [x, ...columns] = columnsInView(view, times, traces.map(({ band }) => band));
    [low, high] = extremes(columns);
    unit = 10 ** clamp(Math.floor(Math.log10(Math.max(-low, high, 0) || 1)), -300, 300);
    return [x, ...columns.map((column) => column.map((value) => value && value / unit))];
  };
  const describeValues = (time) => {
    const bucket = bucketAt(times, time);
    return [formatTime(times[bucket], 9), ...traces.map(({ band, name }) => `${name}: ${formatBand(band, bucket)}`)];
  };
  addChart(parent, {
    view,
    label: `${name}, ${remark}, over plant time`,
    height: 112,
    data,
    options: {
      ...heldLines(traces.map(({ ink, width }) => ({ stroke: () => colour(ink), fill: translucent(ink), width }))),
      padding: [7, 16, 0, 0],
      scales: { y: { range: () => withRoom(low / unit, high / unit) } },
      axes: [timeAxis(view), axis(62, (value) => formatNumber(value * unit, 13), { space: 16 })],
    },
    annotate: (pen) => {
      if (!(low <= high)) pen.text("muted", "not finite", (pen.left + pen.right) / 2, pen.bottom / 2, "center");
      annotate?.(pen);
    },
    describe: describe ?? describeValues,
  });
}
