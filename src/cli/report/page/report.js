// Puts the page together.

const data = JSON.parse(document.getElementById("data").textContent);
document.title = `${data.replay?.trace ?? data.profile?.files[0] ?? "Statistics"}: devalloc report`;
document.querySelector("main").replaceChildren(
  note(`devalloc ${data.version}`),
  ...data.notes.map((text) => note(text)),
  ...[...data.alerts].reverse().map(findingsSection),
  ...(data.profile ? profilePage(data.profile) : []),
  ...(data.replay ? tracePage(readTrace(data)) : []),
  ...(data.ranks ? ranksPage(data.ranks) : []));
drawCharts();
addEventListener("resize", drawCharts);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawCharts);
