// The page's sections.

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

function peakColumn(rows) {
  const most = largest(rows.map((row) => row.peak_held_bytes));
  return ["", (row) => bar(most, row.peak_live_bytes, row.peak_held_bytes - row.peak_live_bytes)];
}

const liveAndHeld = () => legend({ live: "var(--live)", "held, not live": "var(--held)" });

function readTrace({ replay, charts }) {
  const block = ([device, first, last, size, offset, microseconds, pointer]) =>
    ({ device, first, last, size, offset, microseconds, pointer });
  const result = replay.results.find(({ strategy }) => strategy === charts.strategy);
  const drawn = result.arenas.filter((arena) =>
    charts.views.some((view) => view.device === arena.device));
  return {
    ...replay,
    ...charts,
    result,
    blocks: charts.blocks.map(block),
    unfreed: charts.unfreed.map(block),
    timed: charts.microseconds.at(-1) > 0,
    everyBlock: charts.blocks.length === drawn.reduce((sum, arena) => sum + arena.allocations, 0),
  };
}

function traceWarnings({ warnings, result }) {
  const unmatched = counted(warnings.unmatched_frees, "free");
  const recorded = result.failures - result.unserved;
  return [
    [warnings.unmatched_frees, `Ignored ${unmatched} of blocks from before the recording.`],
    [warnings.cut_off_lines, "Ignored 1 cut-off last line."],
    [recorded, `${counted(recorded, "allocation")} failed in the recorded run.`],
    [result.unserved, `${counted(result.unserved, "allocation")} did not fit these settings.`],
  ].filter(([number]) => number).map(([, text]) => warning(text));
}

function deviceSections(trace, view) {
  const detail = trace.everyBlock
    ? "Each rectangle is a block."
    : `Shading shows how much is live; the ${count(trace.blocks.length)} largest and ` +
      "longest-lived blocks are kept one by one.";
  return [
    section("timeline", "Live and held memory",
      note("Live is what the program has asked for and not freed. Held is what devalloc has " +
        "taken from the driver."),
      liveAndHeld(), timeline(trace, view)),
    section("map", "Addresses over time",
      note(`The arena's memory, with separate regions packed together. ${detail} Point at the map for details.`),
      legend({
        "small to large": "linear-gradient(90deg, var(--small), var(--large))",
        "never freed": "var(--alert)",
        "held, and free": "var(--held)",
      }),
      addressMap(trace, view)),
  ];
}

function devices(trace) {
  const views = [...trace.views].sort((a, b) => a.device - b.device);
  const shown = element("div", {}, deviceSections(trace, views[0]));
  const all = trace.result.arenas.length;
  if (all === 1) return [shown];
  const choice = element("select", { ariaLabel: "Device" },
    views.map((view) => element("option", {}, `device ${view.device}`)));
  choice.onchange = () => {
    shown.replaceChildren(...deviceSections(trace, views[choice.selectedIndex]));
    drawCharts();
  };
  const some = views.length < all ? ` (the ${views.length} fullest can be drawn)` : "";
  return [note(`The figures add up ${all} devices${some}. The two charts show `, choice), shown];
}

function sizesSection({ sizes }) {
  const classes = [];
  for (let power = sizes[0].power; power <= sizes.at(-1).power; power++)
    classes.push(sizes.find((row) => row.power === power) ?? { power, count: 0, bytes: 0 });
  const most = (key) => largest(classes.map((row) => row[key]));
  return section("sizes", "Sizes asked for", table(classes, [
    ["size", ({ power }) => `${roundSize(2 ** power)} to under ${roundSize(2 ** (power + 1))}`],
    ["allocations", (row) => count(row.count)],
    ["", (row) => bar(most("count"), row.count)],
    ["bytes in all", (row) => size(row.bytes)],
    ["", (row) => bar(most("bytes"), row.bytes)],
  ]));
}

function advice(recommendation) {
  if (!recommendation) return [];
  const lines = [note("Recommended:"), element("pre", {}, recommendation.settings)];
  if (recommendation.fixed_settings) {
    const step = roundSize(recommendation.fixed_arena_step_bytes);
    lines.push(note(`The smallest fixed arena that served this trace, to within ${step}:`),
      element("pre", {}, recommendation.fixed_settings));
  }
  return lines;
}

function strategiesSection({ results, recommendation }) {
  const unserved = ["not served", (row) => (row.unserved ? alarming(count(row.unserved)) : "0")];
  return section("strategies", "Strategies side by side",
    note("Fragmentation is the share of the peak held that the peak live did not need. Time is " +
      "the replay's, on the host, where driver calls cost nothing."),
    table(results, [
      ["strategy", (row) => row.strategy],
      ["peak held", (row) => size(row.peak_held_bytes)],
      peakColumn(results),
      ["fragmentation", (row) => percent(row.fragmentation)],
      ["driver calls", (row) => count(driverCalls(row))],
      ["time", (row) => duration(1e6 * row.seconds)],
      ...(results.some((row) => row.unserved) ? [unserved] : []),
    ], (row) => row.strategy === recommendation?.strategy),
    advice(recommendation));
}

function unfreedSection({ unfreed, result, timed }) {
  const title = "Blocks never freed";
  if (!unfreed.length) return section("unfreed", title, note("Every block was freed."));
  const some = unfreed.length < result.live_blocks ? ` These are the ${unfreed.length} largest.` : "";
  return section("unfreed", title,
    note(`${counted(result.live_blocks, "block")}, ${size(result.live_bytes)} in all.${some} ` +
      "DEVALLOC_CHECK=leaks shows where a program allocates them."),
    table(unfreed, [
      ["recorded pointer", (block) => block.pointer],
      ["device", (block) => block.device],
      ["size", (block) => size(block.size)],
      ["allocated at event", (block) => count(block.first + 1)],
      ...(timed ? [["time", (block) => duration(block.microseconds)]] : []),
    ]));
}

function tracePage(trace) {
  const span = trace.timed ? ` over ${duration(trace.microseconds.at(-1))}` : "";
  return [
    element("h1", {}, trace.trace),
    note(`${counted(trace.events, "event")}${span}, replayed with ${trace.strategy}. ` +
      "Held memory and the map come from the replay."),
    ...traceWarnings(trace),
    headline(trace.result),
    ...(trace.views.length ? [...devices(trace), sizesSection(trace)] : []),
    strategiesSection(trace),
    unfreedSection(trace),
  ];
}

// What ranks are compared by: the counter, its heading and how to show it.
const MEASURES = [
  ["peak_held_bytes", "peak held", size],
  ["peak_live_bytes", "peak live", size],
  ["allocations", "allocations", count],
  ["driver_allocations", "driver allocations", count],
  ["live_bytes", "live at exit", size],
  ["failures", "out of memory", count],
];

function outliersSection({ processes, medians }) {
  const rows = processes.flatMap((process) => MEASURES
    .filter(([key]) => process.outliers.includes(key))
    .map(([key, heading, show]) =>
      [process.file, process.rank, heading, alarming(show(process[key])), show(medians[key])]));
  const headings = ["file", "rank", "measure", "value", "median"];
  const none = processes.length < 3 ? "It takes three files to tell." : "No process stands out.";
  return section("outliers", "Outliers",
    rows.length ? table(rows, headings.map((heading, i) => [heading, (row) => row[i]])) : note(none));
}

function ranksPage(ranks) {
  const processes = [...ranks.processes].sort((a, b) => (a.rank ?? 1e9) - (b.rank ?? 1e9));
  const simulated = processes.filter((process) => process.simulated).length;
  const measure = ([key, heading, show]) =>
    [heading, (row) => (row.outliers.includes(key) ? alarming(show(row[key])) : show(row[key]))];
  const labels = ["file", "rank", "host", "strategy"]
    .filter((key) => processes.some((process) => process[key] != null));
  return [
    element("h1", {}, `Statistics of ${count(processes.length)} ` +
      (processes.length === 1 ? "process" : "processes")),
    note("The figures are sums. Each peak is an arena's own, so they need not have coincided."),
    ...(simulated ? [warning(`${count(simulated)} ran on the simulated device.`)] : []),
    headline(ranks.total),
    outliersSection(ranks),
    section("processes", "Each process", table(processes,
      [...labels.map((key) => [key, (row) => row[key]]), ...MEASURES.map(measure)])),
  ];
}

const data = JSON.parse(document.getElementById("data").textContent);
document.title = `${data.replay?.trace ?? "Statistics"}: devalloc report`;
document.querySelector("main").replaceChildren(
  note(`devalloc ${data.version}`),
  ...(data.replay ? tracePage(readTrace(data)) : []),
  ...(data.ranks ? ranksPage(data.ranks) : []));
drawCharts();
addEventListener("resize", drawCharts);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawCharts);
