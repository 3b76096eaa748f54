// The flame graph of a profile. A function is as wide as the bytes that it and its callees held.

const ROW_HEIGHT = 20;
const THINNEST = 1 / 1000; // of the graph's width; a thinner frame shows once its caller is opened
const FOLDED = "[library frames]";

// The frames, with each run of other frames as one. A lone last frame, CUDA's function, stays.
function foldedFrames({ frames, own }) {
  const stays = (frame, i) => own.has(frame) || (i === frames.length - 1 && own.has(frames[i - 1]));
  return frames.map((frame, i) => (stays(frame, i) ? frame : { name: FOLDED, short: FOLDED }))
    .filter((frame, i, all) => frame.name !== FOLDED || all[i - 1]?.name !== FOLDED);
}

// A profile's stacks at the peak, each with its frames outermost first.
function readStacks(profile) {
  const frames = profile.names.map((name, i) => ({ name, short: profile.short_names[i] }));
  const at = (positions) => positions.map((position) => frames[position]);
  return profile.stacks.map(([bytes, ...positions], i) =>
    ({ bytes, frames: at(positions), own: new Set(at(profile.own[i])) }));
}

function callTree(stacks, unfolded) {
  const node = ({ name, short }, caller) => ({
    name, label: unfolded ? name : short, caller, depth: caller ? caller.depth + 1 : 0, bytes: 0,
    callees: new Map(),
  });
  const root = node({ name: "all", short: "all" }, null);
  for (const stack of stacks) {
    let here = root;
    root.bytes += stack.bytes;
    for (const frame of unfolded ? stack.frames : foldedFrames(stack)) {
      if (!here.callees.has(frame.name)) here.callees.set(frame.name, node(frame, here));
      here = here.callees.get(frame.name);
      here.bytes += stack.bytes;
    }
  }
  return root;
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
  return name === FOLDED ? "var(--held)" : `hsl(${175 + (hash % 50)} 58% var(--frame))`;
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
    }, element("span", {}, frame.label), element("small", {}, size(frame.bytes)));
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

function flameSection(stacks) {
  const graph = element("div", {}, flameGraph(callTree(stacks, false)));
  const unfold = element("input", { type: "checkbox", id: "unfold" });
  unfold.onchange = () => graph.replaceChildren(flameGraph(callTree(stacks, unfold.checked)));
  return section("flame", "Call stacks at the peak",
    note("Each function is above those that it calls, and as wide as the memory allocated " +
      "beneath it. Click one to open it, and the top row to go back."),
    note(element("label", {}, unfold, " Show library frames and whole names")), graph);
}
