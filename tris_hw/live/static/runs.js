// The list of runs, which opens one or compares several. It uses the helpers of page.js.
"use strict";

const REFRESH_MS = 3000;
const ticked = new Set();
let latestAsked = 0;

const addressOf = (runs) => `#${new URLSearchParams(runs.map((run) => ["run", run]))}`;

function runRow(run) {
  const box = Object.assign(element("input"), { type: "checkbox", checked: ticked.has(run.run_dir) });
  box.setAttribute("aria-label", `Compare ${run.run_dir}`);
  box.onchange = () => {
    ticked[box.checked ? "add" : "delete"](run.run_dir);
    byId("compare").disabled = ticked.size < 2;
  };
  const link = Object.assign(element("a", run.label || run.run_dir), { href: addressOf([run.run_dir]) });
  const outcome = element("span", run.outcome, "badge");
  outcome.dataset.verdict = run.outcome;
  const facts = [run.started, run.command, run.simulated && run.feed && "simulated", run.label && run.run_dir];
  return element("li", [
    box,
    element("div", [link, " ", outcome, element("p", facts.filter(Boolean).join(" · "), "quiet")]),
    element("div", [element("p", run.figures), element("p", run.note, "quiet")]),
  ]);
}

async function listRuns() {
  const asked = ++latestAsked;
  if (byId("list").hidden) return;
  try {
    const { runs, count } = await (await fetch(`runs?${new URLSearchParams({ search: byId("search").value })}`)).json();
    if (asked !== latestAsked) return;
    fill("rows", runs, (all) => all.map(runRow));
    const shown = runs.length < count ? `The newest ${runs.length} of ` : "";
    byId("count").textContent = `${shown}${count} run${count === 1 ? "" : "s"}`;
  } catch {
    // The page says that the server is lost.
  }
  setTimeout(() => asked === latestAsked && listRuns(), REFRESH_MS);
}

function showView() {
  const listing = fragment().has("list");
  byId("list").hidden = !listing;
  byId("run").hidden = listing;
  byId("to-list").ariaCurrent = listing ? "page" : null;
  byId("to-newest").ariaCurrent = listing || fragment().has("run") ? null : "page";
  listRuns();
}

byId("search").oninput = listRuns;
byId("compare").onclick = () => (location.hash = addressOf([...ticked]));
addEventListener("hashchange", showView);
showView();
