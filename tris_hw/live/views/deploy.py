"""A deployment: the rounds of a refinement, the steps of a search, or else its journal."""

import math
from typing import Any

from tris_hw.live import charts
from tris_hw.live.charts import Chart, View
from tris_hw.live.reading import WatchedRun
from tris_hw.live.views import journal
from tris_hw.model.levels import levels_dbm
from tris_hw.report.style import colour
from tris_hw.results.base import count_of, number

MOST_ENTRIES = None

_MOST_READINGS = 2000
_VERDICTS = {True: "met", False: "missed", None: "not confirmed"}

Entry = dict[str, Any]


def view(run: WatchedRun) -> View:
    entries, label = run.journal(), charts.measured_label(run.manifest)
    if rounds := [entry for entry in entries if "refine_round" in entry]:
        required = run.manifest.get("required") or (run.result() or {}).get("required", {})
        return _refinement(rounds, required, label)
    if steps := [entry for entry in entries if "search_step" in entry]:
        return _search(steps, bool(run.manifest.get("absolute_power")), label)
    return journal.view(run)


def _refinement(rounds: list[Entry], required: dict[str, Any], label: str) -> View:
    best = [each for each in rounds if each["best_so_far"]][-1]
    users = [f"user {k + 1}" for k in range(len(best["user_sinr_db"]))]

    def by_user(key: str) -> dict[str, list[float | None]]:
        return {user: [each[key][k] for each in rounds] for k, user in enumerate(users)}

    power_dbm = {name: [each["power_dbm"][name] for each in rounds] for name in best["power_dbm"]}
    least_sinr_db = dict(zip(users, required.get("user_sinr_db", []), strict=False))
    limits_dbm = required.get("min_power_dbm", {}) | required.get("max_power_dbm", {})
    panels = [
        ("SINR", "dB", by_user("user_sinr_db"), least_sinr_db),
        ("Leak from other streams", "dB", by_user("leak_db"), {}),
        ("Power", "dBm", power_dbm, limits_dbm),
    ]
    numbers = [each["refine_round"] for each in rounds]
    drawn = [
        Chart(
            heading,
            f"{label.capitalize()}. The best round is shaded.",
            [
                charts.line(name, numbers, values, colour(at)) | {"mode": "lines+markers"}
                for at, (name, values) in enumerate(curves.items())
            ],
            {
                "xaxis": charts.axis("round", tickvals=numbers, hoverformat="d"),
                "yaxis": charts.axis(f"{heading} ({unit})"),
                "shapes": [
                    charts.stretch(best["refine_round"] - 0.2, best["refine_round"] + 0.2),
                    *(
                        charts.limit(f"{name}, limit", limits[name], colour(at))
                        for at, name in enumerate(curves)
                        if limits.get(name) is not None
                    ),
                ],
                "height": 380,
            },
            wide=False,
        )
        for heading, unit, curves, limits in panels
        if any(value is not None for values in curves.values() for value in values)
    ]
    readouts = [
        ("best round", str(best["refine_round"])),
        ("its requirements", _VERDICTS[best["requirements_met"]]),
        ("its feed power (dBm)", number(best["feed_power_dbm"])),
    ]
    progress = f"Round {numbers[-1]} is measured. Round 0 is the table before any correction."
    return View(progress, readouts=readouts, charts=drawn)


def _search(steps: list[Entry], absolute: bool, label: str) -> View:
    stride = math.ceil(len(steps) / _MOST_READINGS)
    shown = steps[:-1:stride] + steps[-1:]
    at = [step["search_step"] for step in shown]
    tried, best = (
        levels_dbm(charts.numbers([step[key] for step in shown])) for key in ("power_w", "best_w")
    )
    chart = Chart(
        "Search over the air",
        f"{label.capitalize()}." + (f" One reading in {stride} is drawn." if stride > 1 else ""),
        [
            charts.dots("each pattern tried", at, tried, charts.INK, size=4),
            charts.line("best so far", at, best, colour(0)),
        ],
        {
            "xaxis": charts.axis("reading", hoverformat="d"),
            "yaxis": charts.axis(f"power at the probe ({'dBm' if absolute else 'relative dB'})"),
            "height": 420,
        },
    )
    return View(count_of(at[-1], "reading"), charts=[chart])
