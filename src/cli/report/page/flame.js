// The flame graph of a profile. A function is as wide as the bytes that it and its callees held.

const ROW_HEIGHT = 20;
const THINNEST = 1 / 1000; // of the graph's width; a thinner frame shows once its caller is opened
const MOST_HOLDERS = 20;
const LONGEST_NAME = 72; // in the table of holders; the graph's tips have whole names

function callTree({ names, stacks }) {
  const frame = (name, caller) =>
    ({ name, caller, depth: caller ? caller.depth + 1 : 0, bytes: 0, own: 0, callees: new Map() });
  const root = frame("all", null);
  const holders = new Set();
  for (const [bytes, ...positions] of stacks.filter(([bytes]) => bytes)) {
    let here = root;
    root.bytes += bytes;
    for (const name of positions.map((position) => names[position])) {
      if (!here.callees.has(name)) here.callees.set(name, frame(name, here));
      here = here.callees.get(name);
      here.bytes += bytes;
    }
    here.own += bytes;
    holders.add(here);
  }
  return { root, holders: [...holders].sort((a, b) => b.own - a.own) };
}

// From the outermost down to `frame` itself.
function callersOf(frame) {
  const frames = [];
  for (let here = frame; here; here = here.caller) frames.push(here);
  return frames.reverse();
}

// Where each frame goes when `opened` fills the width. Lengths are shares of that width.
function layOut(opened) {
  const boxes = callersOf(opened).map((frame) => ({ frame, left: 0, width: 1 }));
  for (let i = boxes.length - 1; i < boxes.length; i++) {
    let { left } = boxes[i];
    for (const frame of [...boxes[i].frame.callees.values()].sort((a, b) => b.bytes - a.bytes)) {
      const width = frame.bytes / opened.bytes;
      if (width >= THINNEST) boxes.push({ frame, left, width });
      left += width;
    }
  }
  return boxes;
}

// One function has one colour wherever it appears.
function shadeOf(name) {
  const hash = [...name].reduce((sum, letter) => (sum * 31 + letter.codePointAt(0)) % 1009, 7);
  return `hsl(${175 + (hash % 50)} 58% var(--frame))`;
}

function flameGraph(root) {
  const graph = element("div", { className: "flame" });
  function box({ frame, left, width }, opened) {
    const across = `left: ${100 * left}%; width: ${100 * width}%`;
    const down = `top: ${ROW_HEIGHT * frame.depth}px; height: ${ROW_HEIGHT}px`;
    const tip = [frame.name, `${size(frame.bytes)} (${counted(frame.bytes, "byte")})`,
      `${percent(frame.bytes / root.bytes)} of the peak`];
    return element("button", {
      className: frame.depth < opened.depth ? "caller" : "",
      style: `${across}; ${down}; background: ${shadeOf(frame.name)}`,
      ariaLabel: tip.join(", "),
      onclick: () => open(frame),
      onpointermove: (pointer) => showTip(tip, pointer),
    }, element("span", {}, frame.name), element("small", {}, size(frame.bytes)));
  }
  function open(opened) {
    const boxes = layOut(opened);
    graph.style.height = `${ROW_HEIGHT * (1 + largest(boxes.map(({ frame }) => frame.depth)))}px`;
    graph.replaceChildren();
    boxes.forEach((place) => graph.append(box(place, opened)));
  }
  graph.onpointerleave = () => showTip(null);
  open(root);
  return graph;
}

function holdersTable(root, holders) {
  const shorten = ({ name }) =>
    (name.length > LONGEST_NAME ? `${name.slice(0, LONGEST_NAME)}…` : name);
  const stack = (holder) => element("div", { className: "stack" },
    callersOf(holder).slice(1).reverse().map(shorten).join("  ←  "));
  return table(holders.slice(0, MOST_HOLDERS), [
    ["call stack, innermost first", stack],
    ["live", (holder) => size(holder.own)],
    ["share", (holder) => percent(holder.own / root.bytes)],
  ]);
}

function profilePage(profile) {
  const { root, holders } = callTree(profile);
  const heading = element("h1", {},
    profile.files.length === 1 ? profile.files[0] : counted(profile.files.length, "profile"));
  if (!root.bytes) return [heading, note("The profile is empty: no memory was live.")];
  const sum = profile.files.length === 1 ? "" : " The profiles are added up, though their peaks " +
    "need not have coincided.";
  return [
    heading,
    note(`${size(root.bytes)} live at the peak, from ${counted(holders.length, "call stack")}.`,
      sum),
    section("flame", "Who holds the memory",
      note("Each function is above those that it calls, and as wide as the memory allocated " +
        "beneath it. Click one to open it, and the top row to go back."),
      flameGraph(root)),
    section("holders", "Largest holders", holdersTable(root, holders)),
  ];
}
