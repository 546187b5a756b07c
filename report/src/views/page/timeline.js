// An explained step, cycle by cycle: a track for the critical path, and for each core and bus.

const TRACK = { height: 17, pitch: 19, heading: 20 };
const NAME_COLOURS = 6;

class TimelineChart {
  constructor(parent, { cycles, deadline, causes, labels, tracks }) {
    this.deadline = deadline;
    let names = 0;
    this.labels = labels.map(([text, cause]) => ({ text, ink: cause ?? `name${names++ % NAME_COLOURS}` }));
    let y = 12;
    this.tracks = tracks.map(([owner, name, spans], index) => {
      const isFirst = owner !== tracks[index - 1]?.[0];
      const top = y + (isFirst ? TRACK.heading : 0);
      y = top + TRACK.pitch;
      return { owner, name, spans, isFirst, top, starts: spans.map(([from]) => from) };
    });
    // A deadline far beyond the end would leave the step no room.
    const view = new View(0, Math.max(1, cycles, deadline < 1.25 * cycles ? deadline : 0), 8);
    view.addToolbar(parent, () => `cycles ${Math.floor(view.from)} to ${Math.ceil(view.to)}`);
    this.view = view;
    addChart(parent, {
      view,
      label: "What the critical path, each core and each bus did in the step",
      height: y + 26,
      // uPlot has no series of labelled spans, so it draws only the axis, and the spans are annotations.
      data: () => [[view.start, view.end], [null, null]],
      options: {
        series: [{}, {}],
        padding: [18, 16, 0, 70],
        scales: { y: { range: [0, 1] } },
        axes: [horizontalAxis(String, { incrs: WHOLE_STEPS }), { show: false }],
      },
      annotate: (pen) => this.paint(pen),
      describe: (cycle, y) => this.describe(cycle, y),
    });
    addLegend(parent, causes);
  }

  paint(pen) {
    for (const track of this.tracks) {
      if (track.isFirst) pen.text("text", track.owner, 0, track.top - 8);
      pen.text("muted", track.name, pen.left - 6, track.top + TRACK.height / 2, "right");
      this.paintTrack(pen, track);
    }
    const x = pen.x(this.deadline);
    if (x >= pen.left && x <= pen.right + 1) {
      pen.dashes("fail", x, 14, x, pen.bottom);
      pen.text("fail", "deadline", Math.min(x + 23, pen.right + 16), 7, "right");
    }
  }

  paintTrack(pen, { spans, starts, top }) {
    // Spans that are narrower than a pixel share it, each colour by its part of the time.
    const pixels = new Map();
    for (let index = locate(starts, this.view.from); index < spans.length && starts[index] < this.view.to; index++) {
      const [from, to, label] = spans[index];
      const { text, ink } = this.labels[label];
      const [left, right] = [from, to].map((cycle) => clamp(pen.x(cycle), pen.left, pen.right));
      const width = right - left;
      if (width >= 1) {
        pen.box(ink, left, top, width - (width > 12 ? 0.5 : 0), TRACK.height);
        if (width > 30) pen.text("on-span", this.shorten(pen, text, width - 6), left + 3, top + TRACK.height / 2 + 0.5);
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
      let y = top + TRACK.height;
      for (const ink of Object.keys(shares).sort()) {
        const height = shares[ink] * TRACK.height;
        pen.box(ink, x, (y -= height), 1, height);
      }
    }
  }

  shorten(pen, text, room) {
    const width = pen.measure(text);
    return width <= room ? text : `${text.slice(0, Math.floor((text.length * room) / width) - 2)}…`;
  }

  describe(cycle, y) {
    const track = this.tracks.find(({ top }) => y >= top && y < top + TRACK.pitch);
    const [from, to, label] = track?.spans[locate(track.starts, cycle)] ?? [];
    if (!(cycle >= from && cycle < to)) return [];
    return [this.labels[label].text, `${track.owner}: ${counted(to - from, "cycle")}, from ${from} to ${to}`];
  }
}
