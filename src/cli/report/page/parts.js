// Text and elements. Every string becomes a text node, so nothing in the data is read as markup.

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.flat().filter((child) => child != null));
  return node;
}

const count = (number) => number.toLocaleString("en-US");
const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
const percent = (share) => `${(100 * share).toFixed(1)}%`;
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
