// Draws what the server sends. Text enters the page only through textContent.
"use strict";

const QUIET_S = 10;
const RETRY_MS = 1000;
const DARK = matchMedia("(prefers-color-scheme: dark)");
const FEED_ADVICE = {
  "held on": "The feed is held on. 'tris-hw safe' switches it off.",
  "not known": "Nothing has confirmed that the feed is off. Take it to be on, and run 'tris-hw safe'.",
};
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
  byId("status").textContent = byId("status").dataset.verdict = status;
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

// Swaps the colours that a dark page would hide. Those of a colour scale are in lists, and stay.
function themed(plot, shades) {
  if (!DARK.matches) return plot;
  const swap = (key, value) => (key.endsWith("color") && shades[value]) || value;
  return JSON.parse(JSON.stringify(plot), swap);
}

async function showCharts(charts, run, shades) {
  const { color, backgroundColor } = getComputedStyle(document.body);
  const section = () => element("section", [element("h2"), element("p"), element("div", [], "plots")]);
  // All sections first: each plot takes the width that the others leave it.
  const plots = resize(byId("charts"), charts.length, section).flatMap((shown, at) => {
    const [chart, [heading, caption, grid]] = [charts[at], shown.children];
    shown.className = chart.wide ? "wide" : "";
    shown.style.setProperty("--columns", chart.columns);
    heading.textContent = chart.heading;
    caption.textContent = chart.caption;
    const boxes = resize(grid, chart.plots.length, () => element("div"));
    return boxes.map((box, n) => [box, themed(chart.plots[n], shades), `${run} ${chart.heading}`]);
  });
  for (const [box, plot, uirevision] of plots) {
    const key = JSON.stringify([uirevision, plot, box.clientWidth, color]);
    if (box.shown === key) continue;
    box.shown = key;
    const { height, ...layout } = {
      margin: { l: 55, r: 10, t: 28, b: 10 },
      font: { family: "system-ui, sans-serif", color },
      paper_bgcolor: backgroundColor,
      plot_bgcolor: backgroundColor,
      legend: { orientation: "h", yref: "container", y: 0, yanchor: "bottom", traceorder: "normal" },
      hoverlabel: { namelength: -1, bgcolor: backgroundColor, font: { color } },
      uirevision, // the reader's zoom outlasts new data
      ...plot.layout,
    };
    box.style.height = `${height}px`;
    await Plotly.react(box, plot.traces, { ...layout, autosize: true }, PLOT_SETTINGS);
  }
}

function showFeed(feed, running) {
  const badge = byId("feed");
  badge.hidden = !feed;
  badge.dataset.feed = feed?.state ?? "";
  badge.textContent = feed ? `feed ${feed.state}${feed.simulated ? " (simulated)" : ""}` : "";
  const news = [
    feed?.off_by && `The feed was switched off by ${feed.off_by}.`,
    !running && FEED_ADVICE[feed?.state],
  ].filter(Boolean);
  if (feed?.run && feed.state !== "off") news.push(`This news of the feed is from ${feed.run}.`);
  byId("feed-news").textContent = news.join(" ");
}

async function show(state) {
  const view = state.view ?? {};
  const progress = view.progress ?? {};
  const waiting = state.status === "waiting" ? "No run has begun here yet." : "";
  const prompt = state.prompt ? [`Waiting for an answer at the terminal: ${state.prompt}`] : [];
  byId("command").textContent = `tris-hw ${state.command ?? ""}`.trim();
  showStatus(state.status === "done" ? (state.verdict ?? "done") : state.status);
  showFeed(state.feed, state.status === "running");
  byId("folder").textContent = state.folder;
  byId("label").textContent = [state.label, state.note].filter(Boolean).join(": ");
  byId("report").hidden = !state.has_report;
  byId("report").href = `report.html?${chosenRuns()}`;
  byId("progress").textContent = progress.text ?? waiting;
  byId("left").textContent = state.time_left ?? "";
  byId("bar").hidden = typeof progress.share_done !== "number";
  byId("bar").value = progress.share_done ?? 0;
  fill("notices", [...prompt, ...state.notices], (all) => all.map((text) => element("p", text, "notice")));
  fill("readouts", Object.entries(progress.readouts ?? {}), (all) =>
    all.map(([label, value]) => element("div", [element("dt", label), element("dd", value)])),
  );
  fill("parts", view.parts ?? [], (all) => all.map(part));
  await showCharts(view.charts ?? [], `${state.folder} ${state.started}`, view.dark_shades);
}

function showSilence(state, now_s) {
  const quiet_s = state.status === "running" && !state.prompt ? now_s - state.written_s : 0;
  const span = quiet_s < 120 ? `${Math.round(quiet_s)} s` : `${Math.round(quiet_s / 60)} min`;
  byId("quiet").textContent = quiet_s > QUIET_S ? `Nothing new for ${span}.` : "";
}

// What could have changed since the last answer is no longer claimed.
function showLoss(state, cause, report) {
  const going = ["running", "waiting", undefined].includes(state.status);
  if (going) showStatus("not followed");
  if (going && state.feed) showFeed({ ...state.feed, state: "not known", off_by: null }, true);
  const watch = `tris-hw watch ${state.folder ?? ""} --port ${location.port}`;
  byId("ended").textContent = `${cause}. This page shows the last that it heard, and reconnects to: ${watch}`;
  byId("ended").hidden = false;
  byId("quiet").textContent = byId("left").textContent = "";
  byId("report").hidden = !report;
  if (report) byId("report").href = URL.createObjectURL(new Blob([report], { type: "text/html" }));
}

// The address's fragment holds the view: nothing, "list", one "run" or several.
const fragment = () => new URLSearchParams(location.hash.slice(1));
const chosenRuns = () => new URLSearchParams(fragment().getAll("run").map((run) => ["run", run]));

async function follow() {
  const page = crypto.randomUUID();
  let [state, whole, lost, asking] = [{}, true, false, new AbortController()];
  const askAgain = () => ((whole = true), asking.abort());
  addEventListener("hashchange", askAgain);
  DARK.addEventListener("change", askAgain);
  addEventListener("pagehide", () => fetch(`closed?page=${page}`, { keepalive: true }).catch(() => {}));
  for (;;) {
    const { signal } = (asking = new AbortController());
    const compares = fragment().getAll("run").length > 1;
    const address = `${compares ? "comparison" : "state"}?page=${page}&${chosenRuns()}${whole ? "&whole" : ""}`;
    let answer = null;
    try {
      answer = await (await fetch(address, { signal })).json();
    } catch {
      if (signal.aborted) continue;
      if (!lost) showLoss(state, "The server does not answer");
    }
    if (signal.aborted) continue;
    if (answer && !(lost && answer.last && state.final)) {
      whole = false;
      byId("ended").hidden = true;
      if (answer.status) await show((state = answer));
      showSilence(state, answer.now_s);
      state.final = answer.last;
      if (answer.last) showLoss(state, "The command has ended", answer.report);
    }
    lost = !answer || answer.last;
    whole ||= lost;
    if ((lost || compares) && !signal.aborted) {
      await new Promise((go) => {
        signal.addEventListener("abort", go);
        if (lost) setTimeout(go, RETRY_MS);
      });
    }
  }
}

follow().catch((error) => showLoss({}, `Drawing failed (${error.message}). Load the page again`));
