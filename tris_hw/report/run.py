"""A run's HTML page, from whatever its folder holds."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tris_hw.model.decibels import to_dbm
from tris_hw.report import beams, surface, traces
from tris_hw.report.page import Block, TextTable, render_page
from tris_hw.report.summary import SIMULATED, measured_label, summary, warnings
from tris_hw.runs.folder import RunFolder

_PANELS_A_ROW = 3


def publish_report(run: RunFolder) -> None:
    """Writes report.html, and the run's main picture beside it."""
    result, command = run.result(), run.manifest["command"]
    parts = summary(command, result) if result else []
    lines = " ".join(part for part in parts if isinstance(part, str))
    table = next((part for part in parts if isinstance(part, TextTable)), None)
    blocks = [Block("Result", lines, table)] if parts else []
    for section in (_beam, _pattern, _link, _calibration, _walk, _plan, _convergence, _setup):
        blocks += section(run, result or {})
    run.publish("report.html", render_page(f"tris-hw {command}", _notices(run, result), blocks))


def _notices(run: RunFolder, result: dict[str, Any] | None) -> list[str]:
    manifest, notices = run.manifest, []
    if manifest["status"] in ("failed", "interrupted"):
        ending = "failed" if manifest["status"] == "failed" else "was interrupted"
        notices.append(f"This run {ending}: {manifest.get('error', '')}")
    elif result is None:
        notices.append("This run has not finished: it is still going, or it was killed.")
    if not manifest.get("devices"):
        notices.append("No device was used: every figure here is a prediction.")
    elif manifest["simulated"]:
        notices.append(SIMULATED)
    return notices + warnings(result or {})


def _beam(run: RunFolder, result: dict[str, Any]) -> Iterator[Block]:
    if result and (cut := run.arrays("predicted_pattern")):
        png = beams.beam_plot(result, cut)
        run.publish("beam.png", png)
        yield Block("Beam", "The curves are at the probe's distance and elevation.", png=png)
        if result["harmonics"]:
            text = "The signal is on +1. The rest is the price of switching a passive surface."
            yield Block("Harmonic spectrum", text, png=beams.harmonics_plot(result))


def _pattern(run: RunFolder, result: dict[str, Any]) -> Iterator[Block]:
    sweep, plan = run.manifest.get("sweep"), run.arrays("plan")
    if not sweep or not plan:
        return
    names, predicted = np.array(sweep["traces"]), plan["predicted_dbm"]
    measured = np.full_like(predicted, np.nan)
    for entry in run.journal():
        measured[entry["point"]] = entry["measured_db"]
    streams = np.isin(names, plan["streams"])
    for heading, chosen in (("Pattern of each stream", streams), ("Total and harmonics", ~streams)):
        levels = np.array(sweep["azimuth_deg"]), predicted[:, chosen], measured[:, chosen]
        png = beams.pattern_plot(heading, names[chosen].tolist(), *levels, run.manifest)
        if chosen is streams:
            run.publish("pattern.png", png)
        yield Block(heading, png=png)


def _link(run: RunFolder, result: dict[str, Any]) -> Iterator[Block]:
    if link := run.arrays("link"):
        heard = np.flatnonzero(~np.isnan(link["received"][0]))
        title = f"Dots: symbols as {measured_label(run.manifest['simulated'])}. Crosses: as sent."
        for first in range(0, len(heard), _PANELS_A_ROW):
            users = heard[first : first + _PANELS_A_ROW]
            names = [f"user {k + 1}" for k in users]
            png = traces.constellation_plot(
                title, names, link["received"][:, users], link["points"]
            )
            yield Block("Constellations", png=png)


def _calibration(run: RunFolder, result: dict[str, Any]) -> Iterator[Block]:
    if found := run.arrays("calibration"):
        faults = {health: found[f"{health}_units"] for health in ("stuck", "miswired", "faint")}
        title = f"Each unit over its model, {measured_label(run.manifest['simulated'])}"
        png = surface.units_plot(title, run.manifest["map"], found["unit_errors"], faults)
        run.publish("units.png", png)
        yield Block("Unit errors and health", "As seen from the users' side.", png=png)


def _walk(run: RunFolder, result: dict[str, Any]) -> Iterator[Block]:
    if result.get("silent_units") is not None:
        board = run.manifest["map"]
        level_db = np.full(len(board["cells"]), np.inf)
        for entry in run.journal():
            excess_db = entry["measured_db"] - entry["predicted_dbm"]
            level_db[entry["unit"]] = min(level_db[entry["unit"]], excess_db)
        faults = {health: result[f"{health}_units"] for health in ("silent", "faint")}
        title = (
            f"Each unit's weakest pin over its model (dB), {measured_label(result['simulated'])}"
        )
        yield Block("Unit health", png=surface.levels_plot(title, board, level_db, faults))


def _plan(run: RunFolder, result: dict[str, Any]) -> Iterator[Block]:
    if plan := run.arrays("plan"):
        board, idle = run.manifest["map"], np.flatnonzero(plan["illumination"] == 0)
        title = f"Each unit's designed weight for {plan['streams'][0]}"
        text = "As seen from the users' side. plan.npz holds the weights of every stream."
        png = surface.units_plot(title, board, plan["weights"][:, 0], {"stuck": idle.tolist()})
        yield Block("Units", text, png=png)
        if plan["indices"].shape[1] > 1:
            yield Block("Switching diagram", png=surface.switching_plot(board, plan["indices"]))


def _convergence(run: RunFolder, result: dict[str, Any]) -> Iterator[Block]:
    history = (run.arrays("plan") or result).get("history", [])
    if len(history):
        title = "The optimiser's best design so far (a prediction)"
        yield Block("Convergence", png=traces.steps_plot(title, "iteration", "bit/J/Hz", history))
    if kept := [to_dbm(entry["best_w"]) for entry in run.journal() if "search_step" in entry]:
        title = f"The best pattern so far, {measured_label(run.manifest['simulated'])}"
        unit = "dBm" if run.manifest["absolute_power"] else "dB, relative"
        yield Block("Search", png=traces.steps_plot(title, "reading", f"power ({unit})", kept))


def _setup(run: RunFolder, result: dict[str, Any]) -> Iterator[Block]:
    manifest = run.manifest
    facts = {
        "started": manifest.get("started"),
        "config": manifest.get("config_path"),
        "map": manifest.get("map", {}).get("name"),
        "calibration": manifest.get("calibration", {}).get("run_dir"),
        **manifest.get("devices", {}),
        "tris-hw": manifest.get("versions", {}).get("tris-hw"),
    }
    rows = [[name, str(value)] for name, value in facts.items() if value]
    yield Block("Set-up", table=TextTable([], rows))
