// The recorded signals over the whole run.

class RecordingCharts {
  constructor(parent, { times, signals }) {
    const view = new View(times[0], times.at(-1), 4 * (times[1] - times[0]));
    view.addToolbar(parent, () => `${formatTime(view.from, 6)} to ${formatTime(view.to, 6)}`, []);
    const grid = element(element(parent, "figure", { className: "signals" }), "div", { className: "rows" });
    for (const [name, band] of signals) {
      addSignalChart(element(grid, "div"), { view, times, name, remark: "recorded", traces: [{ band, ink: "sensor", name }] });
    }
  }
}
