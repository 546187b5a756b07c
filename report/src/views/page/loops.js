// A loop over the run: its steps' lengths, their histogram, and its signals.

class LoopCharts {
  constructor(parent, { series, landmarks }) {
    Object.assign(this, series);
    this.buckets = this.time.length - 1;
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
    return Math.min(locate(this.time, time), this.buckets - 1);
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

  range(band, bucket) {
    return [band.low[bucket], (band.high.length > 0 ? band.high : band.low)[bucket]];
  }

  /** The buckets in view, with those that share a pixel merged. */
  columns(chart, band) {
    const [first, last] = this.visible();
    const columns = [];
    for (let bucket = first, column; bucket <= last; bucket++) {
      const [low, high] = this.range(band, bucket);
      const [left, right] = [chart.x(this.time[bucket]), chart.x(this.time[bucket + 1])];
      if (low === null) {
        column = undefined;
      } else if (column && right - column.left < 1.5) {
        Object.assign(column, { right, low: Math.min(column.low, low), high: Math.max(column.high, high) });
      } else {
        columns.push((column = { left, right, low, high, followsGap: !column }));
      }
    }
    return columns;
  }

  /** Draws held values, as a band where a column has several. */
  drawColumns(chart, columns, ink, lineWidth) {
    const [outline, band] = [new Path2D(), new Path2D()];
    for (const edge of ["low", "high"]) {
      for (const column of columns) {
        const y = chart.y(column[edge]);
        outline[column.followsGap ? "moveTo" : "lineTo"](Math.max(column.left, 0), y);
        outline.lineTo(Math.min(Math.max(column.right, column.left + 1), chart.width), y);
      }
    }
    for (const { left, right, low, high } of columns) {
      band.rect(left, chart.y(high), right - left, chart.y(low) - chart.y(high));
    }
    chart.clipped(() => {
      chart.ink(ink);
      Object.assign(chart.context, { lineWidth, lineJoin: "bevel" }).stroke(outline);
      Object.assign(chart.context, { globalAlpha: 0.4 }).fill(band);
    });
  }

  /** Marks each bucket that has a count. A mark is never too narrow to see. */
  drawMarks(chart, counts, ink, y, height) {
    const [first, last] = this.visible();
    chart.ink(ink);
    for (let bucket = first, covered = 0; bucket <= last; bucket++) {
      if (!counts[bucket]) continue;
      const [left, right] = [bucket, bucket + 1].map((at) => clamp(chart.x(this.time[at]), chart.left, chart.right));
      const from = Math.max(covered, Math.round(left) - (right - left < 3 ? 1 : 0));
      covered = Math.max(Math.round(right), Math.round(left) + 2);
      chart.context.fillRect(from, y, covered - from, height);
    }
  }

  timeAxis(chart, hasLabels) {
    chart.horizontalAxis(hasLabels && ((time) => formatTime(time, 12, this.view.to)));
  }

  /** The bucket under the pointer, or one with a count if that is a few pixels away. */
  bucketNear(chart, time, counts) {
    const [here, reach] = [this.bucketAt(time), (4 * this.view.span) / (chart.right - chart.left)];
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
    const withDeadline = element(label, "input", { type: "checkbox", checked: true, onchange: () => chart.draw() });
    label.append(" fit the deadline");
    const chart = new Chart(figure, {
      view: this.view,
      label: "The length of each step against the deadline, over plant time",
      height: 250,
      margins: [24, 62, 22, 62],
      paint: () => this.paintLengths(chart, withDeadline.checked),
      describe: (time) => this.describeLength(this.bucketNear(chart, time, this.misses)),
    });
  }

  paintLengths(chart, withDeadline) {
    const columns = this.columns(chart, this.length);
    const values = [...columns.flatMap(({ low, high }) => [low, high]), ...(withDeadline ? [this.deadline] : [])];
    chart.fit(Math.min(...values), Math.max(...values), this.inSeconds ? 1e-9 : 1);
    // From zero, heights compare as the times do.
    if (chart.low < (withDeadline ? chart.high / 2 : 0)) chart.low = 0;
    this.timeAxis(chart, true);
    chart.verticalAxis((value) => this.formatLengthTick(value), ticks(chart.low, chart.high, 6, this.inSeconds ? 0 : 1));
    if (!this.inSeconds) chart.text("muted", "cycles", chart.left - 6, 8, "right");
    for (const time of this.clockHz ? ticks(chart.low / this.clockHz, chart.high / this.clockHz, 6) : []) {
      chart.text("muted", formatTime(time, 7), chart.right + 6, chart.y(time * this.clockHz), "left", 56);
    }
    this.drawColumns(chart, columns, "line", 1.25);

    // Whatever is above the deadline turns red.
    const y = clamp(chart.y(this.deadline), chart.top - 2, chart.bottom + 2);
    chart.clipped(() => {
      chart.context.beginPath();
      chart.context.rect(0, 0, chart.width, y - 1);
      chart.context.clip();
      this.drawColumns(chart, columns, "fail", 1.25);
    });
    if (y >= chart.top && y <= chart.bottom) {
      chart.dashes("text", chart.left, y, chart.right, y);
      chart.text("text", "deadline", chart.right - 4, y - 8, "right");
    }
    this.drawMarks(chart, this.misses, "fail", 2, 10);
    this.drawMarks(chart, this.skipped, "warn", 13, 5);
  }

  describeLength(bucket) {
    const [low, high] = this.range(this.length, bucket);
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
    const paint = (chart) => {
      const highest = Math.log10(Math.max(...late.map((_, bin) => total(bin))));
      [chart.low, chart.high] = [-0.4, Math.max(highest, 1) + 0.1];
      chart.horizontalAxis((value) => this.formatLengthTick(value), 2 * shift);
      chart.verticalAxis((power) => formatNumber(10 ** power), ticks(0, chart.high, 8, 1));
      chart.text("muted", "steps", chart.left - 6, 8, "right");
      if (!this.inSeconds) chart.text("muted", "cycles", chart.right, 8, "right");
      late.forEach((count, bin) => {
        if (!total(bin)) return;
        const [left, right, y] = [chart.x(edge(bin)), chart.x(edge(bin + 1)), chart.y(Math.log10(total(bin)))];
        chart.box(count ? "fail" : "line", left, y, Math.max(right - left - 0.5, 2), chart.bottom - y);
      });
      const name = isNear ? "deadline" : `deadline at ${this.formatLengthTick(this.deadline)}`;
      const x = isNear ? chart.x(deadline) : (chart.left + chart.right) / 2;
      if (isNear) chart.dashes("text", x, chart.top - 6, x, chart.bottom);
      chart.text("text", name, clamp(x, chart.left + 26, chart.right - 66), 8, "center");
    };
    const describe = (length) => {
      const bin = Math.floor((length - edge(0)) / width);
      if (!(bin in late)) return [];
      const [from, to] = [edge(bin) + shift, edge(bin + 1) - shift].map((it) => this.formatLengthTick(it));
      return [(from === to ? to : `${from} to ${to}`) + (this.inSeconds ? "" : " cycles"), counted(total(bin), "step")];
    };
    const view = new View(Math.min(...ends) - room, Math.max(...ends) + room, 0);
    const label = "The number of steps of each length, on a logarithmic scale";
    new Chart(figure, { view, label, height: 250, margins: [24, 8, 22, 62], paint, describe, fixed: true });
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
        this.addSignal(cell, name, roles[role], [[value, role === "actuators" ? "line" : "sensor", name]]);
        continue;
      }
      const remark = error ? roles[role] : "actuator, equal to the reference";
      this.addSignal(cell, name, remark, [[reference, "reference", "reference", 4], [value, "line", name]], error);
      if (error) this.addSignal(element(grid, "div"), name, "less the reference", [[error, "difference", "difference"]], error);
    }
  }

  addSignal(parent, name, remark, traces, showsMismatches) {
    element(element(parent, "h4", { textContent: `${name} ` }), "small", { textContent: remark });
    const paint = (chart) => {
      const columns = traces.map(([band]) => this.columns(chart, band));
      const all = columns.flat();
      chart.fit(Math.min(...all.map(({ low }) => low)), Math.max(...all.map(({ high }) => high)));
      this.timeAxis(chart, true);
      chart.verticalAxis((value) => formatNumber(value, 13));
      traces.forEach(([, ink, , width = 1.25], index) => this.drawColumns(chart, columns[index], ink, width));
      if (all.length === 0) chart.text("muted", "not finite", chart.width / 2, chart.bottom / 2, "center");
      if (showsMismatches) this.drawMarks(chart, this.mismatches, "fail", 0, 5);
    };
    const describe = (time) => {
      const bucket = this.bucketNear(chart, time, showsMismatches ? this.mismatches : []);
      const values = traces.map(([band, , name]) => {
        const [low, high] = this.range(band, bucket).map((value) => formatNumber(value, 9));
        return `${name}: ${low === high ? low : `${low} to ${high}`}`;
      });
      const wrong = showsMismatches && this.mismatches[bucket];
      const verdict = wrong ? [`${counted(wrong, "step")} with an output outside the tolerance`] : [];
      return [this.describeBucket(bucket), ...values.reverse(), ...verdict];
    };
    const label = `${name}, ${remark}, over plant time`;
    const chart = new Chart(parent, { view: this.view, label, height: 112, margins: [7, 8, 22, 62], paint, describe });
  }
}
