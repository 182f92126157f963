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

function tableRows(table) {
  const row = (tag, cells) => element("tr", cells.map((cell) => element(tag, cell)));
  return table ? [row("th", table.header), ...table.rows.map((cells) => row("td", cells))] : [];
}

async function showCharts(charts, run) {
  const main = byId("charts");
  while (main.children.length > charts.length) {
    Plotly.purge(main.lastChild.lastChild);
    main.lastChild.remove();
  }
  // All sections first: each plot takes the width that the grid leaves it.
  const plots = charts.map((chart, at) => {
    if (at === main.children.length) {
      main.append(element("section", [element("h2"), element("p"), element("div")]));
    }
    const [heading, caption, plot] = main.children[at].children;
    main.children[at].className = chart.wide ? "wide" : "";
    heading.textContent = chart.heading;
    caption.textContent = chart.caption;
    return plot;
  });
  for (const [at, chart] of charts.entries()) {
    const plot = plots[at];
    const key = JSON.stringify([run, chart, plot.clientWidth]);
    if (plot.shown === key) continue;
    plot.shown = key;
    const layout = {
      height: 270,
      margin: { l: 55, r: 10, t: 28, b: 10 },
      font: { family: "system-ui, sans-serif", color: "#1c1c1c" },
      showlegend: true,
      legend: { orientation: "h", yref: "container", y: 0, yanchor: "bottom" },
      hoverlabel: { namelength: -1 },
      uirevision: `${run} ${chart.heading}`, // the reader's zoom outlasts new data
      ...chart.layout,
    };
    plot.style.height = `${layout.height}px`;
    delete layout.height;
    await Plotly.react(plot, chart.traces, { ...layout, autosize: true }, PLOT_SETTINGS);
  }
}

async function show(state) {
  const view = state.view ?? {};
  const waiting = state.status === "waiting" ? "No run has begun here yet." : "";
  byId("command").textContent = `tris-hw ${state.command ?? ""}`.trim();
  showStatus(state.status);
  byId("folder").textContent = state.folder;
  byId("report").hidden = !state.has_report;
  byId("progress").textContent = view.progress ?? waiting;
  byId("bar").hidden = typeof view.share_done !== "number";
  byId("bar").value = view.share_done ?? 0;
  fill("notices", state.notices, (all) => all.map((text) => element("p", text, "notice")));
  fill("readouts", view.readouts ?? [], (all) =>
    all.map(([label, value]) => element("div", [element("dt", label), element("dd", value)])),
  );
  fill("table", view.table ?? null, tableRows);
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
