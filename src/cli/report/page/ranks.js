// The sections on processes' statistics.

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
  const columns = ["file", "rank", "measure", "value", "median"]
    .map((heading, i) => [heading, (row) => row[i]]);
  const none = processes.length < 3 ? "It takes three files to tell." : "No process stands out.";
  return section("outliers", "Outliers",
    rows.length ? table(rows, columns) : note(none));
}

// Statistics of an earlier version may have no times.
function timesSection(processes) {
  const timed = processes.filter((process) => Number.isFinite(process.seconds?.elapsed));
  const time = (heading, key) => [heading, (row) => {
    const seconds = Number(row.seconds[key]);
    const share = (100 * seconds) / (row.seconds.elapsed || 1);
    return `${seconds.toFixed(3)} s` + (key === "elapsed" ? "" : ` (${share.toFixed(1)}%)`);
  }];
  const columns = [["file", (row) => row.file], time("elapsed", "elapsed"),
    time("in the driver's calls", "in_driver"), time("waiting in frees", "waiting")];
  return timed.length ? [section("times", "Time", table(timed, columns))] : [];
}

const endedEarly = (process) => (process.ending ?? "normal") !== "normal";

function ranksPage(ranks) {
  const processes = [...ranks.processes].sort((a, b) => (a.rank ?? 1e9) - (b.rank ?? 1e9));
  const simulated = processes.filter((process) => process.simulated).length;
  const cutShort = processes.filter(endedEarly).length;
  const measure = ([key, heading, show]) =>
    [heading, (row) => (row.outliers.includes(key) ? alarming(show(row[key])) : show(row[key]))];
  const ending = ["ending", (row) => (endedEarly(row) ? alarming(row.ending) : row.ending)];
  const peakOfKind = (kind) =>
    [`peak ${kindName(kind)}`, (row) => size(row.kinds[kind]?.peak_live_bytes ?? 0)];
  const labels = ["file", "rank", "host", "strategy"]
    .filter((key) => processes.some((process) => process[key] != null));
  return [
    element("h1", {}, `Statistics of ${count(processes.length)} ` +
      (processes.length === 1 ? "process" : "processes")),
    note("The figures are sums for device memory. Each peak is an arena's own, so they need " +
      "not have coincided."),
    ...(simulated ? [warning(`${count(simulated)} ran on the simulated device.`)] : []),
    ...(cutShort ? [warning(`${count(cutShort)} did not end normally, so what was live at the ` +
      "end need not be a leak.")] : []),
    headline(ranks.total),
    ...kindsSection(ranks.total.kinds),
    ...timesSection(processes),
    outliersSection(ranks),
    section("processes", "Each process", table(processes,
      [...labels.map((key) => [key, (row) => row[key]]), ...(cutShort ? [ending] : []),
        ...MEASURES.map(measure), ...Object.keys(ranks.total.kinds).map(peakOfKind)])),
  ];
}
