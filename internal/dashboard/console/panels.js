// One function for each kind of panel. It gets a list of series for each of the
// panel's queries, and returns the elements to show, or nothing if it has no data.

const number = (series) => Number(series?.value[1]);
const single = (answer) => number(answer[0]);
const find = (answer, labels) =>
  number(answer.find(({ metric }) => Object.entries(labels).every(([name, value]) => metric[name] === value)));
const phasesOf = (answer) => [...new Set(answer.map(({ metric }) => metric.phase ?? ""))].sort(bySeries);
const percent = (share) => (100 * share).toFixed(1) + "%";

function track(name, from, to) {
  const bar = to > 0 && html("i", { style: { ...colorOf(name), left: percent(from), width: percent(to - from) } });
  return html("div", { class: "track" }, bar);
}

const row = (name, bar, text) =>
  html("div", { class: "row", "data-series": name }, html("span", {}, titleOf(name)), bar, text);

function grid(attributes, headings, nodes, cells) {
  return html("div", { class: "scroll" }, html("table", attributes,
    html("thead", {}, html("tr", {}, headings.map((heading) => html("th", { scope: "col" }, heading)))),
    html("tbody", {}, nodes.map((node) => html("tr", { "data-node": node }, html("th", { scope: "row" }, node), cells(node))))));
}

function rowsByNode(answer) {
  const rows = new Map();
  for (const series of answer) rows.set(series.metric.node, [...(rows.get(series.metric.node) ?? []), series]);
  return (node) => rows.get(node) ?? [];
}

const alarms = ({ alarming }, name, value) => value > 0 && alarming?.includes(name);
const toneOf = (panel, name, value) => (alarms(panel, name, value) ? "bad" : value > 0 ? "" : "dim");

const DRAW = {
  heading: () => [],

  stat(panel, answers) {
    const { queries } = panel;
    const tone = alarms(panel, queries[0].name, single(answers[0])) ? " bad" : "";
    const [main, under] = queries.map((query, i) => format(single(answers[i]), query.unit));
    return [html("p", { class: "figure" + tone }, main), html("p", { class: "under" }, under + " " + queries[1].name)];
  },

  lines({ queries, log, width, byNode }, answers, { period, pixels }) {
    const series = answers.flatMap((answer, i) => answer.map(({ metric, values }) => ({
      name: byNode ? nodeName(metric.node ?? "") : queries[i].name || (metric.phase ?? ""),
      points: values.map(([time, value]) => [time, Number(value)])
        .filter(([, value]) => Number.isFinite(value) && (!log || value > 0)),
    }))).filter(({ points }) => points.some(([, value]) => value > 0)).sort((a, b) => (byNode ? byNumber : bySeries)(a.name, b.name));
    if (series.length === 0) return null;
    return [
      timeChart(series, { unit: queries[0].unit, log, filled: !log && !byNode, period, width: pixels, height: width > 6 ? 250 : 160 }),
      html("div", { class: "legend" }, series.map(({ name }) => key(name))),
    ];
  },

  bars({ queries }, [answer]) {
    const top = Math.max(0, ...answer.map(number));
    if (top === 0) return null;
    return html("div", { class: "rows" }, phasesOf(answer).map((phase) => {
      const value = find(answer, { phase });
      return row(phase, track(phase, 0, Math.log1p(value) / Math.log1p(top)),
        html("span", { class: value > 0 ? "" : "dim", title: Math.round(value) + " bit" }, format(value, queries[0].unit)));
    }));
  },

  spread({ queries }, [medians, tails]) {
    const values = [...medians, ...tails].map(number).filter((value) => value > 0);
    if (values.length === 0) return null;
    const scale = logScale(values);
    return html("div", { class: "rows" }, phasesOf(medians).map((phase) => {
      const ends = [find(medians, { phase }), find(tails, { phase })];
      const text = ends[0] > 0 ? ends.map((end) => format(end, queries[0].unit)).join(" – ") : "no wait";
      return row(phase, track(phase, ...ends.map(scale.at)), html("span", { class: ends[0] > 0 ? "" : "dim" }, text));
    }));
  },

  versus({ queries }, answers, { cluster }) {
    const values = answers.map(single);
    const [coded, whole] = values;
    if (!(coded > 0 && whole > 0)) return null;
    const verdict = html("p", { class: "figure" }, Number((coded / whole).toPrecision(2)) + "× the bits");
    const symbols = cluster.profiles.includes("paper") ? 2 : 1;
    const reason = cluster.k && html("p", { class: "under" },
      "A link carries " + (symbols === 1 ? "one symbol" : "two symbols") + " of 1/k of a value, and k is " + cluster.k + " here. " +
      (cluster.k > symbols ? "Repairs, disagreements and small values cost more." : "Coding saves bits in larger clusters, from k = " + (symbols + 1) + "."));
    return [verdict, ...queries.map(({ name, unit }, i) => html("div", { "data-series": name },
      html("div", { class: "pair" }, html("span", {}, name), format(values[i], unit)),
      track(name, 0, values[i] / Math.max(coded, whole)))), reason];
  },

  heat({ queries }, [answer], { cluster }) {
    const top = answer.map(number).reduce((a, b) => Math.max(a, b), 0);
    if (top === 0) return null;
    const phases = phasesOf(answer);
    const sentBy = rowsByNode(answer);
    return grid({}, ["Node", ...phases.map(titleOf)], cluster.nodes, (node) => phases.map((phase) => {
      const value = find(sentBy(node), { phase });
      if (!(value > 0)) return html("td", { class: "dim" }, value === 0 ? "0" : "–");
      const style = { ...colorOf(phase), "--depth": percent(0.06 + (0.4 * Math.log1p(value)) / Math.log1p(top)) };
      return html("td", { style, title: Math.round(value) + " bit" }, format(value, queries[0].unit));
    }));
  },

  links(_, [answer], { cluster }) {
    if (answer.length === 0) return null;
    const peers = [...new Set(answer.map(({ metric }) => metric.peer ?? "").concat(cluster.nodes))].sort(byNumber);
    const saidBy = rowsByNode(answer);
    const colors = { up: "color-mix(in srgb, var(--good) 45%, transparent)", down: "var(--bad)", unknown: "var(--edge)" };
    const style = { "--cell": Math.max(8, Math.min(34, 190 / (peers.length + 1))) + "px" };
    const table = grid({ style, class: peers.length > 20 ? "dense" : "" }, ["", ...peers], cluster.nodes, (node) => peers.map((peer) => {
      const state = saidBy(node).length === 0 ? "unknown" : ["down", "up"][find(saidBy(node), { peer })];
      if (node === peer || !state) return html("td");
      return html("td", { style: { "--color": colors[state] }, title: node + " to " + peer + ": " + state }, state === "down" && "×");
    }));
    return [table, html("div", { class: "legend" }, Object.entries(colors).map(([state, color]) =>
      html("span", { class: "key", style: { "--color": color } }, state)))];
  },

  table(panel, answers, { cluster }) {
    const { queries } = panel;
    if (cluster.nodes.length === 0) return null;
    return grid({}, ["Node", ...queries.map(({ name }) => name)], cluster.nodes, (node) => queries.map(({ name, unit }, i) => {
      const value = find(answers[i], { node });
      if (name !== "Ready") return html("td", { class: toneOf(panel, name, value) }, format(value, unit));
      const [tone, text] = [["warn", "not ready"], ["good", "ready"]][value] ?? ["bad", "no answer"];
      return html("td", { class: tone }, text);
    }));
  },

  list(panel, answers) {
    if (answers.every((answer) => answer.length === 0)) return null;
    return panel.queries.map(({ name, unit }, i) => html("div", { class: "pair" }, html("span", {}, name),
      html("b", { class: toneOf(panel, name, single(answers[i])) }, format(single(answers[i]), unit))));
  },
};
