// Asks Prometheus, and keeps the page up to date.

// The seconds that each range spans, and that its rates are averaged over.
const RANGES = new Map([
  ["5m", [300, 30]], ["15m", [900, 30]], ["1h", [3600, 60]],
  ["6h", [21600, 300]], ["24h", [86400, 900]], ["7d", [604800, 7200]],
]);
const asked = new URLSearchParams(location.search).get("range");
const range = RANGES.has(asked) ? asked : "15m";
const [span, averaged] = RANGES.get(range);

const byId = (id) => document.getElementById(id);

async function ask(path, parameters) {
  const body = new URLSearchParams(parameters);
  const response = await fetch("../api/v1/" + path, { method: "POST", body, signal: AbortSignal.timeout(30000) });
  const answer = await response.json().catch(() => ({}));
  if (answer.status !== "success") throw new Error(answer.error ?? "HTTP status " + response.status);
  return answer.data.result;
}

function askPanel(panel, period) {
  return Promise.all(panel.queries.map(({ expr }) => {
    const query = expr.replaceAll("${__range_s}", span).replaceAll("$__rate_interval", averaged + "s");
    return panel.kind === "lines" ? ask("query_range", { query, ...period }) : ask("query", { query, time: period.now });
  }));
}

async function askCluster(time) {
  const [targets, facts, alerts] = await Promise.all([
    'up{job="cool"}',
    '{job="cool",__name__=~"cool_cluster_.+|cool_node_info|cool_ready"}',
    'ALERTS{alertname=~"Cool.+",alertstate="firing"}',
  ].map((query) => ask("query", { query, time })));
  const all = (name) => facts.filter(({ metric }) => metric.__name__ === name);
  const labels = (series, name) => [...new Set(series.map(({ metric }) => metric[name] ?? ""))].sort(byNumber);
  const info = all("cool_node_info");
  const members = new Set(labels(info.filter(({ metric }) => metric.role === "member"), "node"));
  const ready = labels(all("cool_ready").filter((series) => number(series) === 1), "node");
  const [n, m, t, k] = ["nodes", "members", "faults", "pieces"].map((name) => single(all("cool_cluster_" + name)));
  return {
    n, m, t, k, ready: ready.length, readyMembers: ready.filter((node) => members.has(node)).length,
    nodes: labels(targets, "node"), profiles: labels(info, "profile"), versions: labels(info, "version"),
    alerts: labels(alerts, "alertname").map((name) => [name, alerts.filter(({ metric }) => metric.alertname === name)]),
  };
}

function health({ nodes, n, m, t, ready, readyMembers }) {
  if (nodes.length === 0) return ["dim", "No nodes"];
  if (!n) return ["bad", "No node answers"];
  if (ready >= n) return ["good", "Healthy"];
  return readyMembers >= m - t ? ["warn", "Degraded"] : ["bad", "No quorum"];
}

const notice = (tone, title, text) => html("p", { class: "notice " + tone }, html("b", {}, title), html("span", {}, text));

function alertNotice([name, firing]) {
  const places = firing.map(({ metric }) => metric.peer ?? metric.member ?? metric.node).filter(Boolean);
  const nodes = [...new Set(places)].sort(byNumber);
  const where = nodes.length === 0 ? "" : (nodes.length === 1 ? " for node " : " for nodes ") + nodes.join(", ");
  return notice(firing[0].metric.severity === "critical" ? "bad" : "warn", name, "is firing" + where + ".");
}

function showHealth(tone, text, notices) {
  byId("health").className = "pill " + tone;
  byId("health").textContent = text;
  byId("notices").replaceChildren(...notices);
}

function showCluster(cluster) {
  const { nodes, n, m, t, k } = cluster;
  const notices = cluster.alerts.map(alertNotice);
  if (nodes.length === 0) {
    notices.push(notice("warn", "No node has been scraped", 'The first scrape takes a few seconds. This page reads the job "cool".'));
  } else if (nodes.includes("")) {
    notices.push(notice("warn", "A target has no id", 'Give each target of the job "cool" its id in the label "node".'));
  }
  showHealth(...health(cluster), notices);
  const shape = ["n = " + n, m < n && m + " members", "t = " + t, "k = " + k, cluster.profiles + " profile", cluster.versions.join(", ")];
  byId("shape").textContent = n ? shape.filter(Boolean).join(" · ") : "";
}

function showPanel(panel, answers, context) {
  const body = byId(panel.id).querySelector(".body");
  if (answers instanceof Error) {
    body.replaceChildren(html("p", { class: "empty bad" }, "The query failed: " + answers.message));
    return;
  }
  const nothing = answers.flat().length === 0 ? "No data." : (panel.empty ?? "No instances") + " in the last " + range + ".";
  const content = DRAW[panel.kind](panel, answers, { ...context, pixels: body.clientWidth });
  const scrolled = body.querySelector(".scroll");
  const position = { top: scrolled?.scrollTop, left: scrolled?.scrollLeft };
  body.replaceChildren(...[content ?? html("p", { class: "empty dim" }, nothing)].flat().filter(Boolean));
  body.querySelector(".scroll")?.scrollTo(position);
}

let redraw = () => {};

async function refresh() {
  // The server's clock decides, as the browser's may be off.
  const now = Number((await ask("query", { query: "time()" }))[1]);
  const step = Math.ceil(span / 300);
  const end = Math.floor(now / step) * step;
  const period = { now, start: end - span, end, step };
  const [cluster, ...answers] = await Promise.all([
    askCluster(now), ...PANELS.map((panel) => askPanel(panel, period).catch((error) => new Error(error.message))),
  ]);
  showCluster(cluster);
  byId("updated").textContent = "Updated " + clock(now, { second: "2-digit" });
  byId("panels").className = "";
  redraw = () => PANELS.forEach((panel, i) => showPanel(panel, answers[i], { cluster, period }));
  redraw();
}

async function keepFresh() {
  try {
    if (!document.hidden || !byId("updated").textContent) await refresh();
  } catch (error) {
    showHealth("bad", "Unknown", [notice("bad", "Prometheus does not answer", error.message + ". Trying again.")]);
    byId("panels").className = "stale";
  }
  setTimeout(keepFresh, span > 3600 ? 60000 : 5000);
}

byId("ranges").append(...[...RANGES.keys()].map((name) =>
  html("a", { href: "?range=" + name, ...(name === range && { "aria-current": "true" }) }, name)));
byId("panels").append(...PANELS.map(({ id, kind, width, title, note }) =>
  html("section", { id, class: kind, style: { "--width": width } },
    html("h2", {}, title), note && html("p", { class: "note" }, note), html("div", { class: "body" }))));
// A panel also narrows when the page gains a scroll bar, which is no resize of the window.
new ResizeObserver(() => redraw()).observe(byId("ranges").parentElement);
keepFresh();
