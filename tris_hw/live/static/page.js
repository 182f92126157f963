// Draws what the server sends. Text enters the page only through textContent.
"use strict";

const QUIET_S = 10;
const PLOT_SETTINGS = {
  responsive: true,
  displaylogo: false,
  typesetMath: false,
  // Named one by one, so that none that uploads a chart can appear.
  modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d"]],
};

const byId = (id) => document.getElementById(id);

function element(tag, content = [], className = "") {
  const made = Object.assign(document.createElement(tag), { className });
  if (Array.isArray(content)) made.append(...content);
  else made.textContent = content;
  return made;
}

function showStatus(status) {
  byId("status").textContent = byId("status").dataset.status = status;
  document.title = `${byId("command").textContent}: ${status}`;
}

// Only on a change, so that text that is selected stays selected.
function fill(id, content, build) {
  const key = JSON.stringify(content);
  if (byId(id).shown !== key) byId(id).replaceChildren(...build(content));
  byId(id).shown = key;
}

function part(content) {
  if (typeof content === "string") return element("p", content);
  const row = (tag, cells) => element("tr", cells.map((cell) => element(tag, cell)));
  return element("table", [row("th", content.header), ...content.rows.map((r) => row("td", r))]);
}

// Keeps the children that are there, and with them the reader's zoom.
function resize(parent, count, make) {
  while (parent.children.length < count) parent.append(make());
  for (const gone of [...parent.children].slice(count)) {
    [gone, ...gone.querySelectorAll(".js-plotly-plot")].forEach((plot) => Plotly.purge(plot));
    gone.remove();
  }
  return [...parent.children];
}

async function showCharts(charts, run) {
  const section = () => element("section", [element("h2"), element("p"), element("div", [], "plots")]);
  // All sections first: each plot takes the width that the others leave it.
  const plots = resize(byId("charts"), charts.length, section).flatMap((shown, at) => {
    const [chart, [heading, caption, grid]] = [charts[at], shown.children];
    shown.className = chart.wide ? "wide" : "";
    shown.style.setProperty("--columns", chart.columns);
    heading.textContent = chart.heading;
    caption.textContent = chart.caption;
    const boxes = resize(grid, chart.plots.length, () => element("div"));
    return boxes.map((box, n) => [box, chart.plots[n], `${run} ${chart.heading}`]);
  });
  for (const [box, plot, uirevision] of plots) {
    const key = JSON.stringify([uirevision, plot, box.clientWidth]);
    if (box.shown === key) continue;
    box.shown = key;
    const { height, ...layout } = {
      margin: { l: 55, r: 10, t: 28, b: 10 },
      font: { family: "system-ui, sans-serif", color: "#1c1c1c" },
      legend: { orientation: "h", yref: "container", y: 0, yanchor: "bottom", traceorder: "normal" },
      hoverlabel: { namelength: -1 },
      uirevision, // the reader's zoom outlasts new data
      ...plot.layout,
    };
    box.style.height = `${height}px`;
    await Plotly.react(box, plot.traces, { ...layout, autosize: true }, PLOT_SETTINGS);
  }
}

async function show(state) {
  const view = state.view ?? {};
  const progress = view.progress ?? {};
  const waiting = state.status === "waiting" ? "No run has begun here yet." : "";
  byId("command").textContent = `tris-hw ${state.command ?? ""}`.trim();
  showStatus(state.status === "done" ? (state.verdict ?? "done") : state.status);
  byId("folder").textContent = state.folder;
  byId("report").hidden = !state.has_report;
  byId("progress").textContent = progress.text ?? waiting;
  byId("bar").hidden = typeof progress.share_done !== "number";
  byId("bar").value = progress.share_done ?? 0;
  fill("notices", state.notices, (all) => all.map((text) => element("p", text, "notice")));
  fill("readouts", Object.entries(progress.readouts ?? {}), (all) =>
    all.map(([label, value]) => element("div", [element("dt", label), element("dd", value)])),
  );
  fill("parts", view.parts ?? [], (all) => all.map(part));
  await showCharts(view.charts ?? [], `${state.folder} ${state.started}`);
}

// A killed run says "running" for ever.
function showSilence(state, now_s) {
  const quiet_s = state.status === "running" ? now_s - state.written_s : 0;
  const span = quiet_s < 120 ? `${Math.round(quiet_s)} s` : `${Math.round(quiet_s / 60)} min`;
  byId("quiet").textContent =
    quiet_s > QUIET_S ? `Nothing new for ${span}: it is busy, is waiting, or was killed.` : "";
}

function showEnd(state, cause, report) {
  if (["running", "waiting", undefined].includes(state.status)) showStatus("not followed");
  const again = state.command ? ` To see the run again: tris-hw watch ${state.folder}` : "";
  byId("ended").textContent = `${cause}, so this page no longer changes.${again}`;
  byId("ended").hidden = false;
  byId("quiet").textContent = "";
  byId("report").hidden = !report;
  if (report) byId("report").href = URL.createObjectURL(new Blob([report], { type: "text/html" }));
}

async function follow() {
  const page = crypto.randomUUID();
  let state = {};
  for (;;) {
    let answer;
    try {
      answer = await (await fetch(`state?page=${page}`)).json();
    } catch {
      return showEnd(state, "The server does not answer");
    }
    if (answer.status) await show((state = answer));
    showSilence(state, answer.now_s);
    if (answer.last) return showEnd(state, "The command has ended", answer.report);
  }
}

follow().catch((error) => showEnd({}, `Drawing failed (${error.message})`));
