// The sections on a trace.

function peakColumn(rows) {
  const most = largest(rows.map((row) => row.peak_held_bytes));
  return ["", (row) => bar(most, row.peak_live_bytes, row.peak_held_bytes - row.peak_live_bytes)];
}

const liveAndHeld = (view) => legend({
  live: "var(--live)",
  "held, not live": "var(--held)",
  ...(view.reserved && { "the most that PyTorch reserved": "var(--alert)" }),
});

// PyTorch cannot have reserved less than was live. If it seems so, the snapshot lacks segments.
const isReservedWhole = ({ pytorch }, result) => pytorch?.peak_reserved_bytes > 0 &&
  result.arenas.every(({ device, peak_live_bytes: live }) =>
    live <= (pytorch.devices.find((row) => row.device === device)?.peak_reserved_bytes ?? 0));

function readTrace({ replay, charts, holders }) {
  const { kinds } = charts;
  const place = (arena) =>
    ({ arena, device: Math.floor(arena / kinds.length), kind: kinds[arena % kinds.length] });
  const block = ([arena, first, last, size, offset, microseconds, pointer]) =>
    ({ ...place(arena), first, last, size, offset, microseconds, pointer });
  const result = replay.results.find(({ strategy }) => strategy === charts.strategy);
  const totals = [result, ...Object.values(result.kinds)];
  const onDevice = (rows, device) => rows?.find((row) => row.device === device);
  const views = charts.views.map((view) => {
    const { device, kind } = place(view.arena);
    const { allocations } = onDevice(result.kinds[kind]?.devices ?? result.arenas, device);
    const reserved = kind === "device" && isReservedWhole(replay, result) &&
      onDevice(replay.pytorch.devices, device)?.peak_reserved_bytes;
    return { ...view, device, kind, allocations, reserved };
  });
  return {
    ...replay,
    ...charts,
    holders,
    result,
    totals,
    views,
    hasKinds: totals.length > 1,
    blocks: charts.blocks.map(block),
    unfreed: charts.unfreed.map(block),
    timed: charts.microseconds.at(-1) > 0,
    everyBlock: charts.blocks.length === sumOf(views, "allocations"),
  };
}

function traceWarnings({ warnings, result, totals }) {
  const unmatched = counted(warnings.unmatched_frees, "free");
  const recorded = sumOf(totals, "failures") - result.unserved;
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
      liveAndHeld(view), timeline(trace, view)),
    section("map", "Addresses over time",
      note(`The arena's memory, with separate regions packed together. ${detail} ` +
        "Point at the map for details."),
      legend({
        "small to large": "linear-gradient(90deg, var(--small), var(--large))",
        "never freed": "var(--alert)",
        "held, and free": "var(--held)",
      }),
      addressMap(trace, view)),
  ];
}

function devices(trace) {
  const views = [...trace.views].sort((a, b) => a.arena - b.arena);
  const shown = element("div", {}, deviceSections(trace, views[0]));
  const all = trace.totals.flatMap((total) => total.arenas ?? total.devices).length;
  if (all === 1 && !trace.hasKinds) return [shown];
  const choice = element("select", { ariaLabel: "Device" },
    views.map((view) => element("option", {},
      view.kind === "device" ? `device ${view.device}` : `${view.kind}, device ${view.device}`)));
  choice.onchange = () => {
    shown.replaceChildren(...deviceSections(trace, views[choice.selectedIndex]));
    drawCharts();
  };
  const some = views.length < all ? ` (the ${views.length} fullest can be drawn)` : "";
  const sum = trace.hasKinds
    ? `The trace has ${counted(all, "arena")}`
    : `The figures add up ${all} devices`;
  return [note(`${sum}${some}. The two charts show `, choice), shown];
}

function sizesSection({ sizes }) {
  const most = (key) => largest(sizes.map((row) => row[key]));
  return section("sizes", "Sizes asked for", table(sizes, [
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

// What PyTorch's own allocator did in the recording, as a row beside the strategies.
function pytorchRow({ pytorch, result }) {
  return {
    strategy: "PyTorch (recorded)",
    peak_held_bytes: pytorch.peak_reserved_bytes,
    peak_live_bytes: result.peak_live_bytes,
    fragmentation: pytorch.fragmentation,
  };
}

const pytorchHeldLeast = ({ pytorch, results }) => results.every(
  (row) => row.strategy === "native" || pytorch.peak_reserved_bytes < row.peak_held_bytes);

function strategiesSection(trace) {
  const { recommendation } = trace;
  const hasReserved = isReservedWhole(trace, trace.result);
  const rows = [...trace.results, ...(hasReserved ? [pytorchRow(trace)] : [])];
  const ifReplayed = (cell) => (row) => ("seconds" in row ? cell(row) : "");
  const unserved = (row) => (row.unserved ? alarming(count(row.unserved)) : "0");
  const heldOfKind = (kind) => [`${kind} held`, ifReplayed((row) => size(row.kinds[kind].peak_held_bytes))];
  return section("strategies", "Strategies side by side",
    note("Fragmentation is the share of the peak held that the peak live did not need."),
    table(rows, [
      ["strategy", (row) => row.strategy],
      ["peak held", (row) => size(row.peak_held_bytes)],
      peakColumn(rows),
      ["fragmentation", (row) => (row.fragmentation === null ? "" : percent(row.fragmentation))],
      ["driver calls", ifReplayed((row) => count(driverCalls(row)))],
      ...Object.keys(trace.result.kinds).map(heldOfKind),
      ...(rows.some((row) => row.unserved) ? [["not served", ifReplayed(unserved)]] : []),
    ], (row) => row.strategy === recommendation?.strategy),
    trace.pytorch && !hasReserved && trace.result.allocations
      ? note("The snapshot shows less reserved than live, so PyTorch's own figure is left out.")
      : null,
    hasReserved && pytorchHeldLeast(trace)
      ? note("PyTorch itself held less than any strategy, so there is nothing to gain.")
      : advice(recommendation));
}

// A trace has only the kinds of memory that were pooled, so it cannot speak for the others.
function allFreed({ result }) {
  const kinds = [...(result.allocations ? ["device"] : []), ...Object.keys(result.kinds)];
  return note(kinds.length
    ? `The trace frees all of its ${kinds.join(" and ")} memory. It records no other kind.`
    : "The trace has no blocks.");
}

function unfreedSection(trace) {
  const { unfreed, totals, timed, hasKinds, pytorch } = trace;
  const title = pytorch ? "Blocks live at the snapshot" : "Blocks never freed";
  if (!unfreed.length) return section("unfreed", title, allFreed(trace));
  const blocks = sumOf(totals, "live_blocks");
  const some = unfreed.length < blocks ? ` These are the ${unfreed.length} largest.` : "";
  return section("unfreed", title,
    note(`${counted(blocks, "block")}, ${size(sumOf(totals, "live_bytes"))} in all.${some}` +
      (pytorch ? "" : " DEVALLOC_CHECK=leaks shows where a program allocates them.")),
    table(unfreed, [
      ["recorded pointer", (block) => block.pointer],
      ["device", (block) => block.device],
      ...(hasKinds ? [["kind", (block) => block.kind]] : []),
      ["size", (block) => size(block.size)],
      ["allocated at event", (block) => count(block.first + 1)],
      ...(timed ? [["time", (block) => duration(block.microseconds)]] : []),
    ]));
}

function tracePage(trace) {
  const earlier = trace.pytorch?.earlier_blocks;
  const span = trace.timed ? ` over ${duration(trace.microseconds.at(-1))}` : "";
  return [
    element("h1", {}, trace.trace),
    note(`${counted(trace.events, "event")}${span}, replayed with ${trace.strategy}. ` +
      "Held memory and the map come from the replay."),
    ...traceWarnings(trace),
    ...(earlier ? [note(`It starts with the ${counted(earlier, "block")} from before ` +
      "PyTorch's recording.")] : []),
    ...(trace.holders ? lineSections(trace.holders.peak) : []),
    ...(trace.holders ? [element("h2", {}, "The replay")] : []),
    headline(trace.result),
    ...kindsSection(trace.result.kinds),
    ...(trace.views.length ? [...devices(trace), sizesSection(trace)] : []),
    strategiesSection(trace),
    unfreedSection(trace),
  ];
}
