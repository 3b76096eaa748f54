// Which frames of a call stack are the program's own, and their names made short.

const LONGEST_ARGUMENTS = 28;
const FOLDED = "[library frames]";

// A profile has only names, so a library is known by its folder, its package or its namespace.
const LIBRARY_FILE = new RegExp([
  "^(<frozen |/usr/(include|lib|local/cuda)|/lib(64)?/)",
  "-packages/|/lib(64)?/python3|/include/(c\\+\\+|cccl|cuda_runtime)",
  "(^|/)(torch|torchvision|transformers|accelerate|lightning|triton|numpy|cupy|numba|jax|" +
    "tensorflow|pycuda|thrust|cub|asyncio|concurrent|ctypes|importlib|multiprocessing)/",
  "^(threading|runpy|contextlib|functools)\\.py$",
].join("|"));
const LIBRARY_FUNCTION = /^([\w:*& ]+ )?(std|__gnu_cxx|thrust|cub|rmm|c10|at|torch)::|^cu(da|Mem)[A-Z]/;

// Splits "function (file:line)". The line, or the file as well, may be missing.
function readFrame(name) {
  const [, label = name, file = "", line] =
    /^(.*) \((.*?):(\d+)\)$/s.exec(name) ?? /^(.*?) \((\/.*|\?\?)\)$/s.exec(name) ?? [];
  const library = file ? LIBRARY_FILE.test(file) : LIBRARY_FUNCTION.test(label);
  const place = line ? ` (${file.split("/").slice(library ? -2 : -1).join("/")}:${line})` : "";
  const python = /\.py$|^</.test(file);
  return { name, short: shortFunction(label) + place, line, python, library };
}

// Leaves out long template arguments and parameters.
function shortFunction(name) {
  let text = "";
  const starts = { "<": [], "(": [] };
  for (const letter of name) {
    const start = { ">": starts["<"], ")": starts["("] }[letter]?.pop();
    if (text.length - start > LONGEST_ARGUMENTS) text = `${text.slice(0, start + 1)}…`;
    starts[letter]?.push(text.length);
    text += letter;
  }
  return text;
}

// The program's own frames, or failing those Python's, or all. The library uses the same rule.
function ownFrames(frames) {
  const underPython = frames.some((frame) => frame.python);
  const rank = (frame) => (!frame.library && (frame.line || !underPython) ? 2 : +frame.python);
  const best = largest(frames.map(rank));
  return frames.filter((frame) => rank(frame) === best);
}

// The frames, with each run of other frames as one. A lone last frame, CUDA's function, stays.
function foldedFrames({ frames, own }) {
  const kept = new Set(own);
  const stays = (frame, i) => kept.has(frame) || (i === frames.length - 1 && kept.has(frames[i - 1]));
  return frames.map((frame, i) => (stays(frame, i) ? frame : { name: FOLDED, short: FOLDED }))
    .filter((frame, i, all) => frame.name !== FOLDED || all[i - 1]?.name !== FOLDED);
}

// A profile's stacks that hold memory, each with its frames outermost first.
function readStacks({ names, stacks }) {
  const known = new Map(names.map((name) => [name, readFrame(name)]));
  return stacks.filter(([bytes]) => bytes).map(([bytes, ...positions]) => {
    const frames = positions.map((position) => known.get(names[position]));
    return { bytes, frames, own: ownFrames(frames) };
  });
}
