// Text, elements and counters. Every string becomes a text node, so no data is read as markup.

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.flat().filter((child) => child != null));
  return node;
}

const count = (number) => number.toLocaleString("en-US");
const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
const percent = (share) => `${(100 * share).toFixed(1)}%`;
const sumOf = (rows, key) => rows.reduce((sum, row) => sum + row[key], 0);
const largest = (numbers) => numbers.reduce((a, b) => Math.max(a, b), 0);

function size(bytes) {
  const power = bytes < 1024 ? 0 : Math.floor(Math.log2(bytes) / 10);
  return power ? `${(bytes / 1024 ** power).toFixed(2)} ${" KMGTPEZ"[power]}iB` : `${bytes} B`;
}

const roundSize = (bytes) => size(bytes).replace(/\.?0+ (?=.iB)/, " ");

function duration(microseconds) {
  const [unit, name] = microseconds < 1e6 ? [1e3, "ms"] : [1e6, "s"];
  return `${(microseconds / unit).toFixed(2)} ${name}`;
}

function roundDuration(microseconds) {
  const [unit, name] = microseconds < 1e6 ? [1e3, "ms"] : [1e6, "s"];
  return `${count(Number((microseconds / unit).toPrecision(4)))} ${name}`;
}

const note = (...text) => element("p", {}, text);
const warning = (text) => element("p", { className: "warning" }, text);
const alarming = (text) => element("span", { className: "alert" }, text);

function section(id, title, ...children) {
  return element("section", { id }, element("h2", {}, title), ...children);
}

function figures(values) {
  const card = ([label, value]) => element("div", {}, element("b", {}, value), label);
  return element("div", { className: "figures" }, Object.entries(values).map(card));
}

function legend(colours) {
  const key = ([label, colour]) =>
    element("span", {}, element("i", { style: `background: ${colour}` }), label);
  return element("div", { className: "legend" }, Object.entries(colours).map(key));
}

// Lengths side by side, of which `most` fills the cell.
function bar(most, ...lengths) {
  const part = (length) => element("i", { style: `width: ${(100 * length) / (most || 1)}%` });
  return element("div", { className: "bar" }, lengths.map(part));
}

// `columns` is a list of [heading, function from a row to its cell].
function table(rows, columns, isChosen = () => false) {
  const head = element("tr", {}, columns.map(([heading]) => element("th", {}, heading)));
  const body = element("tbody", {});
  for (const row of rows) {
    const cells = columns.map(([, cell]) => element("td", {}, cell(row)));
    body.append(element("tr", { className: isChosen(row) ? "chosen" : "" }, cells));
  }
  return element("div", { className: "scroll" },
    element("table", {}, element("thead", {}, head), body));
}

const kindName = (kind) => kind.replace("_", "-");
const driverCalls = (counters) => counters.driver_allocations + counters.driver_frees;
const unfreedBytes = (counters) => counters.live_bytes + counters.dropped_bytes;
const unfreedBlocks = (counters) => counters.live_blocks + counters.dropped_blocks;

function headline(counters) {
  return figures({
    "peak live": size(counters.peak_live_bytes),
    "peak held": size(counters.peak_held_bytes),
    allocations: count(counters.allocations),
    "driver calls": count(driverCalls(counters)),
    [`unfreed: ${counted(unfreedBlocks(counters), "block")}`]: size(unfreedBytes(counters)),
  });
}

// The other kinds of memory beside the device's. Only a pooled kind holds any.
function kindsSection(kinds) {
  const rows = Object.entries(kinds).map(([kind, counters]) => ({ kind, ...counters }));
  const ifPooled = (show) => (row) => (row.peak_held_bytes ? show(row) : "not pooled");
  return rows.length ? [section("kinds", "Other kinds of memory", table(rows, [
    ["kind", (row) => kindName(row.kind)],
    ["allocations", (row) => count(row.allocations)],
    ["peak live", (row) => size(row.peak_live_bytes)],
    ["peak held", ifPooled((row) => size(row.peak_held_bytes))],
    ["driver calls", ifPooled((row) => count(driverCalls(row)))],
    ["unfreed", (row) => size(unfreedBytes(row))],
  ]))] : [];
}
