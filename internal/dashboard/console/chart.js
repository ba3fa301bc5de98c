// Scales, and the chart over time.

// A scale's at() maps a value to the range 0 to 1.
function logScale(values) {
  const low = Math.floor(Math.log10(values.reduce((a, b) => Math.min(a, b))));
  const high = Math.max(low + 1, Math.ceil(Math.log10(values.reduce((a, b) => Math.max(a, b)))));
  const stride = Math.ceil((high - low) / 9);
  const ticks = [];
  for (let power = low; power <= high; power += stride) ticks.push(10 ** power);
  return { ticks, at: (value) => (Math.log10(value) - low) / (high - low) };
}

// Ticks are round in the unit that they are shown in: whole for counts, and powers of two for bytes.
function linearScale(values, unit) {
  const top = values.reduce((a, b) => Math.max(a, b), ["short", "locale"].includes(unit) ? 4 : 0);
  const power = 10 ** Math.floor(Math.log10(top / 4));
  const stride = unit === "binBps"
    ? 2 ** Math.ceil(Math.log2(top / 4))
    : power * [1, 2, 5, 10].find((multiple) => multiple * power * 4 >= top * 0.999);
  const steps = Math.ceil(top / stride);
  return { ticks: Array.from({ length: steps + 1 }, (_, i) => i * stride), at: (value) => value / (steps * stride) };
}

function timeTicks({ start, end }, most) {
  const stride = [60, 120, 300, 600, 1800, 3600, 7200, 21600, 43200, 86400, 172800, 345600]
    .find((seconds) => (end - start) / seconds <= most) ?? end - start;
  const zone = new Date().getTimezoneOffset() * 60;
  const ticks = [];
  for (let time = Math.ceil((start - zone) / stride) * stride + zone; time <= end; time += stride) {
    const day = new Date(time * 1000).toLocaleDateString("en-GB", { day: "numeric", month: "short" });
    ticks.push([time, stride < 86400 ? clock(time) : day]);
  }
  return ticks;
}

// runs splits points where some are missing, so that no line bridges a gap.
function runs(points, step) {
  const all = [];
  points.forEach((point, i) => {
    if (i === 0 || point[0] - points[i - 1][0] > 1.5 * step) all.push([]);
    all.at(-1).push(point);
  });
  return all;
}

function timeChart(series, { unit, log, filled, period, width, height }) {
  const values = series.flatMap((s) => s.points.map(([, value]) => value));
  const scale = log ? logScale(values) : linearScale(values, unit);
  const labels = scale.ticks.map((tick) => format(tick, unit));
  const left = 10 + 6.2 * Math.max(...labels.map((label) => label.length));
  const [right, top, bottom] = [width - 4, 8, height - 22];
  const x = (time) => left + ((right - left) * (time - period.start)) / (period.end - period.start);
  const y = (value) => bottom - (bottom - top) * scale.at(value);

  const chart = svg("svg", { width, height, role: "img", "aria-label": series.map((s) => titleOf(s.name)).join(", ") });
  scale.ticks.forEach((tick, i) => chart.append(
    svg("line", { x1: left, x2: right, y1: y(tick), y2: y(tick) }),
    svg("text", { x: left - 8, y: y(tick) + 4, "text-anchor": "end" }, labels[i])));
  for (const [time, label] of timeTicks(period, (right - left) / 60)) {
    if (x(time) < right - 14) chart.append(svg("text", { x: x(time), y: height - 5, "text-anchor": "middle" }, label));
  }
  for (const { name, points } of series) {
    for (const run of runs(points, period.step)) {
      const d = "M" + run.map(([time, value]) => x(time).toFixed(1) + " " + y(value).toFixed(1)).join("L") + "h0";
      if (filled) chart.append(svg("path", { class: "area", style: colorOf(name), d: d + "V" + bottom + "H" + x(run[0][0]) + "Z" }));
      chart.append(svg("path", { d, style: colorOf(name), "data-series": name }));
    }
  }

  const cursor = svg("line", { class: "cursor", y1: top, y2: bottom });
  const tip = html("div", { class: "tip" });
  chart.addEventListener("pointermove", (event) => {
    const share = Math.min(1, Math.max(0, (event.clientX - chart.getBoundingClientRect().left - left) / (right - left)));
    const time = period.start + Math.round((share * (period.end - period.start)) / period.step) * period.step;
    const at = (s) => s.points.find((point) => point[0] === time)?.[1];
    tip.replaceChildren(html("b", {}, clock(time, { second: "2-digit" })),
      ...series.map((s) => html("div", { class: "pair" }, key(s.name), format(at(s), unit))));
    chart.append(fill(cursor, { x1: x(time), x2: x(time) }, []));
    chart.after(tip);
    tip.style.left = Math.max(0, x(time) + (share > 0.5 ? -12 - tip.offsetWidth : 12)) + "px";
  });
  chart.addEventListener("pointerleave", () => [cursor, tip].forEach((element) => element.remove()));
  return chart;
}
