// Fills each element that holds data with its charts.

for (const [selector, Charts] of [[".charts", LoopCharts], [".timeline", TimelineChart], [".recording", RecordingCharts]]) {
  for (const parent of document.querySelectorAll(selector)) {
    new Charts(parent, JSON.parse(parent.removeChild(parent.firstChild).textContent));
  }
}

// A link to a step that is folded away opens it.
for (const link of document.querySelectorAll("nav a")) {
  link.onclick = () => document.querySelector(`${link.hash} > details`)?.setAttribute("open", "");
}
