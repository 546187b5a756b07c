// A loop over the run: its steps' lengths, their histogram, and its signals.

class LoopCharts {
  constructor(parent, { series, landmarks }) {
    Object.assign(this, series);
    const [start, end] = [this.time[0], this.time.at(-1)];
    this.period = (end - start) / this.step.at(-1);
    this.view = new View(start, end, 4 * this.period);
    const jumps = landmarks.map(([name, step]) => [name, () => this.visit(locate(this.step, step))]);
    if (this.misses.filter(Boolean).length > 1) jumps.push(["Next miss", () => this.visitNextMiss()]);
    this.view.addToolbar(parent, () => this.describeView(), jumps);

    const pair = element(parent, "div", { className: "pair" });
    this.addLengths(element(pair, "figure", { className: "lengths" }));
    this.addHistogram(element(pair, "figure", { className: "histogram" }));
    if (this.signals.length > 0) this.addSignals(element(parent, "figure", { className: "signals" }));
  }

  bucketAt(time) {
    return bucketAt(this.time, time);
  }

  /** The first and the last bucket in view. */
  visible() {
    return [this.bucketAt(this.view.from), this.bucketAt(this.view.to - this.period / 1e3)];
  }

  visit(bucket) {
    const [from, to] = [this.time[bucket], this.time[bucket + 1]];
    const room = Math.max(20 * this.period, to - from);
    this.visited = bucket;
    this.view.show(from - room, to + room);
  }

  visitNextMiss() {
    const [first, last] = this.visible();
    const isInView = this.visited >= first && this.visited <= last;
    const next = this.misses.findIndex((count, bucket) => count && bucket > (isInView ? this.visited : first - 1));
    this.visit(next < 0 ? this.misses.findIndex(Boolean) : next);
  }

  nameSteps(first, last) {
    const [from, to] = [this.step[first], this.step[last + 1] - 1];
    return from === to ? `step ${from}` : `steps ${from} to ${to}`;
  }

  describeView() {
    const [first, last] = this.visible();
    const misses = this.misses.slice(first, last + 1).reduce((sum, count) => sum + count, 0);
    return `${this.nameSteps(first, last)}: ${counted(misses, "miss", "misses")}`;
  }

  /** Marks each bucket that has a count. A mark is never too narrow to see. */
  drawMarks(pen, counts, ink, y, height) {
    const [first, last] = this.visible();
    for (let bucket = first, covered = 0; bucket <= last; bucket++) {
      if (!counts[bucket]) continue;
      const [left, right] = [bucket, bucket + 1].map((at) => clamp(pen.x(this.time[at]), pen.left, pen.right));
      const from = Math.max(covered, Math.round(left) - (right - left < 3 ? 1 : 0));
      covered = Math.max(Math.round(right), Math.round(left) + 2);
      pen.box(ink, from, y, covered - from, height);
    }
  }

  /** The bucket under the pointer, or one with a count if that is a few pixels away. */
  bucketNear(plot, time, counts) {
    const [here, reach] = [this.bucketAt(time), (4 * this.view.span) / plot.over.clientWidth];
    if (counts[here] || reach < this.period) return here;
    for (let bucket = this.bucketAt(time - reach); bucket <= this.bucketAt(time + reach); bucket++) {
      if (counts[bucket]) return bucket;
    }
    return here;
  }

  describeBucket(bucket) {
    return `${this.nameSteps(bucket, bucket)}, at ${formatTime(this.time[bucket], 9)}`;
  }

  formatLength(length) {
    if (this.inSeconds) return formatTime(length);
    return counted(length, "cycle") + (this.clockHz ? ` (${formatTime(length / this.clockHz)})` : "");
  }

  formatLengthTick(length) {
    return this.inSeconds ? formatTime(length, 6) : formatNumber(length, 12);
  }

  addLengths(figure) {
    const caption = element(figure, "figcaption");
    element(caption, "h3", { textContent: "Step time" });
    const has = (counts, entry) => (counts.some(Boolean) ? [entry] : []);
    addLegend(caption, [...has(this.misses, ["fail", "miss"]), ...has(this.skipped, ["warn", "skipped release"])]);
    const label = element(caption, "label");
    const withDeadline = element(label, "input", { type: "checkbox", checked: true, onchange: () => redraw() });
    label.append(" fit the deadline");
    const range = (plot) => {
      const [low, high] = withRoom(
        ...extremes([...plot.data.slice(1), withDeadline.checked ? [this.deadline] : []]),
        this.inSeconds ? 1e-9 : 1,
      );
      // From zero, heights compare as the times do.
      return [low < (withDeadline.checked ? high / 2 : 0) ? 0 : low, high];
    };
    const inTime = { from: "y", range: (_, low, high) => [low / this.clockHz, high / this.clockHz] };
    const timeScale = axis(62, (time) => formatTime(time, 7), { scale: "time", side: 1, grid: { show: false } });
    const redraw = addChart(figure, {
      view: this.view,
      label: "The length of each step against the deadline, over plant time",
      height: 250,
      data: () => columnsInView(this.view, this.time, [this.length]),
      options: {
        ...heldLines([{ stroke: (plot) => this.redAboveDeadline(plot), fill: translucent("line") }]),
        padding: [24, this.clockHz ? 0 : 62, 0, 0],
        scales: { y: { range }, ...(this.clockHz && { time: inTime }) },
        axes: [
          timeAxis(this.view),
          axis(62, (value) => this.formatLengthTick(value), this.lengthTicks()),
          ...(this.clockHz ? [timeScale] : []),
        ],
      },
      annotate: (pen) => this.annotateLengths(pen),
      describe: (time, _, plot) => this.describeLength(this.bucketNear(plot, time, this.misses)),
    });
  }

  /** Cycles have ticks only at whole numbers. */
  lengthTicks() {
    return this.inSeconds ? {} : { incrs: WHOLE_STEPS };
  }

  redAboveDeadline(plot) {
    const y = clamp(plot.valToPos(this.deadline, "y", true) || 0, 0, plot.ctx.canvas.height);
    const gradient = plot.ctx.createLinearGradient(0, y - 1.5, 0, y - 1);
    gradient.addColorStop(0, colour("fail"));
    gradient.addColorStop(1, colour("line"));
    return gradient;
  }

  annotateLengths(pen) {
    if (!this.inSeconds) pen.text("muted", "cycles", pen.left - 6, 8, "right");
    const y = pen.y(this.deadline);
    if (y >= pen.top && y <= pen.bottom) {
      pen.dashes("text", pen.left, y, pen.right, y);
      pen.text("text", "deadline", pen.right - 4, y - 8, "right");
    }
    this.drawMarks(pen, this.misses, "fail", 2, 10);
    this.drawMarks(pen, this.skipped, "warn", 13, 5);
  }

  describeLength(bucket) {
    const [low, high] = bandAt(this.length, bucket);
    const isOne = this.step[bucket + 1] - this.step[bucket] === 1;
    const lines = [this.describeBucket(bucket)];
    if (isOne) {
      const [word, sign] = this.misses[bucket] ? ["late by", 1] : ["slack", -1];
      lines.push(this.formatLength(high), `${word} ${this.formatLength(sign * (high - this.deadline))}`);
    } else {
      lines.push(`shortest ${this.formatLength(low)}`, `longest ${this.formatLength(high)}: step ${this.longest[bucket]}`);
      lines.push(counted(this.misses[bucket], "miss", "misses"));
    }
    if (this.skipped[bucket]) lines.push(`${counted(this.skipped[bucket], "release")} skipped`);
    return lines;
  }

  addHistogram(figure) {
    element(element(figure, "figcaption"), "h3", { textContent: "Histogram of all steps" });
    const { start, width, onTime, late } = this.histogram;
    // A bar stands over the whole numbers that it counts.
    const shift = this.inSeconds ? 0 : 0.5;
    const edge = (bin) => start + bin * width + shift;
    const total = (bin) => onTime[bin] + late[bin];
    const deadline = this.deadline + shift;
    const spread = Math.max(late.length, 8) * width;
    const isNear = deadline > edge(0) - spread && deadline < edge(late.length) + spread;
    const ends = [edge(0), edge(late.length), ...(isNear ? [deadline] : [])];
    const room = Math.max(spread / 20, ((8 - late.length) * width) / 2);
    const starts = late.map((_, bin) => edge(bin));
    const column = (isLate) => late.map((count, bin) => (count > 0 === isLate && total(bin)) || null);
    const bars = uPlot.paths.bars({
      align: 1,
      size: [1, Infinity, 2],
      disp: { x0: { unit: 1, values: () => starts }, size: { unit: 1, values: () => [width] } },
    });
    const series = (ink) => ({ paths: bars, fill: () => colour(ink), width: 0, points: { show: false } });
    const highest = Math.max(10, ...late.map((_, bin) => total(bin)));
    const powersOfTen = Array.from({ length: Math.floor(Math.log10(highest)) + 1 }, (_, power) => 10 ** power);
    const options = {
      series: [{}, series("line"), series("fail")],
      padding: [24, 16, 0, 0],
      scales: { y: { distr: 3, range: () => [0.4, highest * 1.25] } },
      axes: [
        horizontalAxis((value) => this.formatLengthTick(value), { space: 50, ...this.lengthTicks() }),
        axis(62, formatNumber, { splits: powersOfTen, filter: (_, ticks) => ticks }),
      ],
    };
    const annotate = (pen) => {
      pen.text("muted", "steps", pen.left - 6, 8, "right");
      if (!this.inSeconds) pen.text("muted", "cycles", pen.right, 8, "right");
      const name = isNear ? "deadline" : `deadline at ${this.formatLengthTick(this.deadline)}`;
      const x = isNear ? pen.x(deadline) : (pen.left + pen.right) / 2;
      if (isNear) pen.dashes("text", x, pen.top - 6, x, pen.bottom);
      pen.text("text", name, clamp(x, pen.left + 26, pen.right - 66), 8, "center");
    };
    const describe = (length) => {
      const bin = Math.floor((length - edge(0)) / width);
      if (!(bin in late)) return [];
      const [from, to] = [edge(bin) + shift, edge(bin + 1) - shift].map((it) => this.formatLengthTick(it));
      return [(from === to ? to : `${from} to ${to}`) + (this.inSeconds ? "" : " cycles"), counted(total(bin), "step")];
    };
    const view = new View(Math.min(...ends) - room, Math.max(...ends) + room, 0);
    const label = "The number of steps of each length, on a logarithmic scale";
    const data = () => [starts, column(false), column(true)];
    addChart(figure, { view, label, height: 250, options, data, annotate, describe, zoomable: false });
  }

  addSignals(figure) {
    const caption = element(figure, "figcaption");
    element(caption, "h3", { textContent: "Signals" });
    if (this.signals.some((signal) => signal.reference)) {
      const wrong = this.mismatches.some(Boolean) ? [["fail", "step outside the tolerance"]] : [];
      addLegend(caption, [["line", "firmware"], ["reference", "reference"], ...wrong]);
    }
    const roles = { sensors: "sensor", plant: "plant output, at each release", actuators: "actuator" };
    const grid = element(figure, "div", { className: "rows" });
    for (const { name, role, value, reference, error } of this.signals) {
      const cell = element(grid, "div", { className: error ? "first" : "" });
      if (!reference) {
        this.addSignal(cell, name, roles[role], [{ band: value, ink: role === "actuators" ? "line" : "sensor", name }]);
        continue;
      }
      const traces = [{ band: reference, ink: "reference", name: "reference", width: 4 }, { band: value, ink: "line", name }];
      this.addSignal(cell, name, error ? roles[role] : "actuator, equal to the reference", traces, error);
      if (!error) continue;
      const difference = { band: error, ink: "difference", name: "difference" };
      this.addSignal(element(grid, "div"), name, "less the reference", [difference], true);
    }
  }

  addSignal(parent, name, remark, traces, showsMismatches) {
    const mismatches = showsMismatches ? this.mismatches : [];
    const annotate = (pen) => this.drawMarks(pen, mismatches, "fail", 0, 5);
    const describe = (time, _, plot) => {
      const bucket = this.bucketNear(plot, time, mismatches);
      const values = traces.map(({ band, name }) => `${name}: ${formatBand(band, bucket)}`);
      const wrong = mismatches[bucket];
      const verdict = wrong ? [`${counted(wrong, "step")} with an output outside the tolerance`] : [];
      return [this.describeBucket(bucket), ...values.reverse(), ...verdict];
    };
    addSignalChart(parent, { view: this.view, times: this.time, name, remark, traces, annotate, describe });
  }
}
