// Elements and numbers. Text only ever enters the page as text nodes.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "style") {
      for (const [property, setting] of Object.entries(value)) element.style.setProperty(property, setting);
    } else {
      element.setAttribute(name, value);
    }
  }
  element.append(...children.flat().filter(Boolean));
  return element;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// The names and colours of phases and series, in the order in which they are shown.
const SERIES = new Map([
  ["broadcast", ["Broadcast", "violet"]],
  ["input", ["Input", "slate"]],
  ["phase1", ["Phase 1", "blue"]],
  ["phase1_symbols", ["Phase 1 symbols", "blue"]],
  ["phase1_match", ["Phase 1 match", "cyan"]],
  ["phase1_success", ["Phase 1 success", "green"]],
  ["phase2", ["Phase 2", "lime"]],
  ["phase3", ["Phase 3", "amber"]],
  ["binary", ["One-bit", "orange"]],
  ["phase4", ["Phase 4", "pink"]],
  ["learners", ["Learners", "slate"]],
  ["value", ["Value", "green"]],
  ["no agreement", ["No agreement", "orange"]],
  ["median", ["Median", "blue"]],
  ["p99", ["p99", "pink"]],
  ["COOL", ["COOL", "blue"]],
  ["entries", ["Entries", "green"]],
  ["bytes", ["Bytes", "violet"]],
]);

const NODE_COLORS = ["blue", "orange", "green", "pink", "cyan", "amber", "violet", "lime"];
const nodeName = (node) => "Node " + node;
const nodeColor = (name) => NODE_COLORS[(name.match(/^Node (\d+)$/)?.[1] - 1) % NODE_COLORS.length];

const titleOf = (name) => SERIES.get(name)?.[0] ?? name;
const colorOf = (name) => ({ "--color": "var(--" + (SERIES.get(name)?.[1] ?? nodeColor(name) ?? "slate") + ")" });
const key = (name) => html("span", { class: "key", style: colorOf(name) }, titleOf(name));
const bySeries = (a, b) => [...SERIES.keys()].indexOf(a) - [...SERIES.keys()].indexOf(b);
const byNumber = (a, b) => a.localeCompare(b, "en", { numeric: true });

const digits = (value) => (value >= 1000 ? Math.round(value).toLocaleString("en") : String(Number(value.toPrecision(3))));

function scaled(value, base, units) {
  let index = 0;
  for (; Number(value.toPrecision(3)) >= base && index < units.length - 1; index++) value /= base;
  return digits(value) + " " + units[index];
}

const BITS = ["bit", "kbit", "Mbit", "Gbit", "Tbit", "Pbit"];
const BYTES = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
const UNITS = {
  short: digits,
  locale: digits,
  bool_yes_no: (value) => (value > 0 ? "yes" : "no"),
  ops: (value) => digits(value) + "/s",
  decbits: (value) => scaled(value, 1000, BITS),
  bps: (value) => scaled(value, 1000, BITS) + "/s",
  bytes: (value) => scaled(value, 1024, BYTES),
  binBps: (value) => scaled(value, 1024, BYTES) + "/s",
  s: (value) => scaled(value * 1e6, 1000, ["µs", "ms", "s"]),
};

const format = (value, unit) => (Number.isFinite(value) ? UNITS[unit](value) : "–");

function clock(time, options = {}) {
  return new Date(time * 1000).toLocaleString("en-GB", { hour: "2-digit", minute: "2-digit", ...options });
}
