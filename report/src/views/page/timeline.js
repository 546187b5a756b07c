// An explained step, cycle by cycle: a lane for the critical path, and for each core and bus.

const LANE = { height: 17, pitch: 19, heading: 20 };
const NAME_COLOURS = 6;

class Timeline {
  constructor(parent, { cycles, deadline, causes, labels, lanes }) {
    this.deadline = deadline;
    let names = 0;
    this.labels = labels.map(([text, cause]) => ({ text, ink: cause ?? `name${names++ % NAME_COLOURS}` }));
    let y = 12;
    this.lanes = lanes.map(([owner, name, spans], index) => {
      const isFirst = owner !== lanes[index - 1]?.[0];
      const top = y + (isFirst ? LANE.heading : 0);
      y = top + LANE.pitch;
      return { owner, name, spans, isFirst, top, starts: spans.map(([from]) => from) };
    });
    // A deadline far beyond the end would leave the step no room.
    const view = new View(0, Math.max(1, cycles, deadline < 1.25 * cycles ? deadline : 0), 8);
    view.addToolbar(parent, () => `cycles ${Math.floor(view.from)} to ${Math.ceil(view.to)}`);
    new Chart(parent, {
      view,
      label: "What the critical path, each core and each bus did in the step",
      height: y + 26,
      margins: [18, 8, 22, 70],
      paint: (chart) => this.paint(chart),
      describe: (cycle, y) => this.describe(cycle, y),
    });
    addLegend(parent, causes);
  }

  paint(chart) {
    chart.horizontalAxis(String, 1);
    for (const lane of this.lanes) {
      if (lane.isFirst) chart.text("text", lane.owner, 0, lane.top - 8);
      chart.text("muted", lane.name, chart.left - 6, lane.top + LANE.height / 2, "right");
      chart.clipped(() => this.paintLane(chart, lane));
    }
    const x = chart.x(this.deadline);
    if (x >= chart.left && x <= chart.right + 1) {
      chart.dashes("fail", x, 14, x, chart.bottom);
      chart.text("fail", "deadline", Math.min(x + 23, chart.width), 7, "right");
    }
  }

  paintLane(chart, { spans, starts, top }) {
    // Spans that are narrower than a pixel share it, each colour by its part of the time.
    const pixels = new Map();
    for (let index = locate(starts, chart.view.from); index < spans.length && starts[index] < chart.view.to; index++) {
      const [from, to, label] = spans[index];
      const { text, ink } = this.labels[label];
      const [left, right] = [from, to].map((cycle) => clamp(chart.x(cycle), chart.left, chart.right));
      const width = right - left;
      if (width >= 1) {
        chart.box(ink, left, top, width - (width > 12 ? 0.5 : 0), LANE.height);
        if (width > 30) chart.text("on-span", this.shorten(chart, text, width - 6), left + 3, top + LANE.height / 2 + 0.5);
        continue;
      }
      const pixel = Math.floor(left);
      const inFirst = Math.min(width, pixel + 1 - left);
      for (const [x, share] of [[pixel, inFirst], [pixel + 1, width - inFirst]]) {
        const shares = pixels.get(x) ?? pixels.set(x, {}).get(x);
        shares[ink] = (shares[ink] ?? 0) + share;
      }
    }
    for (const [x, shares] of pixels) {
      let y = top + LANE.height;
      for (const ink of Object.keys(shares).sort()) {
        const height = shares[ink] * LANE.height;
        chart.box(ink, x, (y -= height), 1, height);
      }
    }
  }

  shorten(chart, text, room) {
    const width = chart.context.measureText(text).width;
    return width <= room ? text : `${text.slice(0, Math.floor((text.length * room) / width) - 2)}…`;
  }

  describe(cycle, y) {
    const lane = this.lanes.find(({ top }) => y >= top && y < top + LANE.pitch);
    const [from, to, label] = lane?.spans[locate(lane.starts, cycle)] ?? [];
    if (!(cycle >= from && cycle < to)) return [];
    return [this.labels[label].text, `${lane.owner}: ${counted(to - from, "cycle")}, from ${from} to ${to}`];
  }
}
