// The sections on lines of code: the chart over time, and the tables that the text has too.

const BAND_COLOURS = ["#3b7dd8", "#3aa6a0", "#8a6fc9", "#7fb24a", "#6fb8e6", "#c98bb9", "#4c5fa8"];
const GROWING_COLOURS = ["#e8702a", "#f0b03c", "#c9432f"];
const OTHER_COLOUR = "#a9b2bf";

const withCallers = ({ line, callers = [] }, most = Infinity) =>
  [line, ...callers.slice(0, most)].join("  ←  ");

// A line has one colour in every rank's chart. The warm ones are for lines that are growing.
function bandColours() {
  const known = new Map();
  const used = [0, 0];
  return (band) => {
    const key = `${band.growing} ${withCallers(band)}`;
    const palette = band.growing ? GROWING_COLOURS : BAND_COLOURS;
    if (!band.callers) return OTHER_COLOUR;
    if (!known.has(key)) known.set(key, palette[used[+band.growing]++ % palette.length]);
    return known.get(key);
  };
}

// A band's line, with as many callers as tell it from the others.
function bandName(band, bands) {
  const isShared = (most) =>
    bands.some((other) => other !== band && withCallers(other, most) === withCallers(band, most));
  let most = 0;
  while (most < band.callers?.length && isShared(most)) most++;
  return withCallers(band, most) + (band.growing ? ", still growing" : "");
}

// The bands that are fullest for longest lie lowest, so that the shape of each above can be seen.
function stackingOrder(bands, ends) {
  const fullness = ({ bytes }) =>
    ends.reduce((sum, end, i) => sum + bytes[i] * (end - (ends[i - 1] ?? 0)), 0) / largest(bytes);
  return [...bands].sort((a, b) => !!a.growing - !!b.growing || fullness(b) - fullness(a));
}

// The chart ends when the last block does.
function linesChart({ process, columns, bands: unordered }, colourOf, isAlone) {
  const used = 1 + largest(unordered.map(({ bytes }) => bytes.findLastIndex(Boolean)));
  const timed = columns[used - 1][0] > 0;
  let calls = 0;
  const ends = columns.slice(0, used).map(([time, allocations]) => (timed ? time : (calls += allocations)));
  const bands = stackingOrder(unordered, ends);
  const tops = bands.reduce((below, { bytes }) =>
    [...below, bytes.map((own, column) => own + (below.at(-1)?.[column] ?? 0))], []);
  const place = (at) => (timed ? roundDuration(at) : count(Math.round(at)));
  const axis = { span: ends.at(-1) || 1, labels: (at) => [at ? place(at) : timed ? "time" : "allocations"] };
  const canvas = chart(axis, {
    title: `Memory by line over time, ${process}`,
    height: isAlone ? 300 : 220,
    top: 1.05 * largest(tops.at(-1)),
    paint(pen, frame) {
      for (let i = bands.length - 1; i >= 0; i--) {
        pen.beginPath();
        pen.moveTo(frame.x(0), frame.y(0));
        let left = frame.x(0);
        ends.forEach((end, column) => {
          // A spike gets two pixels, however short it was.
          const [level, before, after] = [0, -1, 1].map((step) => tops.at(-1)[column + step] ?? 0);
          const right = Math.max(frame.x(end), left + (level > Math.max(before, after) ? 2 : 0));
          pen.lineTo(left, frame.y(tops[i][column]));
          pen.lineTo(right, frame.y(tops[i][column]));
          left = right;
        });
        pen.lineTo(left, frame.y(0));
        pen.fillStyle = colourOf(bands[i]);
        pen.fill();
      }
    },
    describe(at, bytes) {
      const column = Math.max(0, ends.findIndex((end) => end > at));
      const band = bands[tops.findIndex((top) => top[column] > bytes)];
      return [`${place(at)}: ${size(tops.at(-1)[column])} live`,
        ...(band ? [`${size(band.bytes[column])} at ${withCallers(band, 4)}`] : [])];
    },
  });
  const keys = [...bands].reverse().map((band) => [bandName(band, bands), colourOf(band)]);
  return element("div", {}, isAlone ? null : element("h3", {}, process), canvas,
    legend(Object.fromEntries(keys)));
}

function linesChartSection(charts) {
  const drawn = charts.filter(({ bands }) => bands.length)
    .sort((a, b) => a.process.localeCompare(b.process, "en", { numeric: true }));
  const colourOf = bandColours();
  return drawn.length ? [section("history", "Memory by line, over time",
    element("div", { className: "charts" },
      drawn.map((one) => linesChart(one, colourOf, charts.length === 1))))] : [];
}

// A row with a stack opens to show all of it.
function findingsSection({ id, title, summary, headings, rows, more }) {
  const describe = ({ line, callers, stack }) => (!stack.length
    ? element("div", { className: "stack" }, element("b", {}, line))
    : element("details", { className: "stack" },
      element("summary", {}, element("b", {}, line), callers.map((name) => `  ←  ${name}`)),
      stack.join("\n")));
  const hasLines = rows.some(({ stack }) => stack.length);
  const columns = [[hasLines ? "line, and its callers" : "", describe],
    ...headings.map((heading, i) => [heading, (row) => row.cells[i]])];
  return section(id, `${title}: ${summary}`, rows.length ? table(rows, columns) : null,
    more ? note(more) : null);
}

// What is growing comes straight after the chart, and the flame graph after the peak.
function lineSections(view) {
  const [peak, growing, unfreed, calls] = view.sections.map(findingsSection);
  const stacks = readStacks(view);
  const charts = linesChartSection(view.charts);
  const atPeak = [peak, ...(stacks.length ? [flameSection(stacks)] : [])];
  return [...view.notes.map((text) => note(text)), ...charts,
    ...(charts.length ? [growing, ...atPeak] : [...atPeak, growing]), unfreed, calls];
}

function profilePage(profile) {
  const { files, stacks } = profile;
  return [element("h1", {}, files.length === 1 ? files[0] : counted(files.length, "profile")),
    ...(stacks.length ? lineSections(profile) : [note("The profile is empty: no memory was live.")])];
}
