"""Write a result into its run folder, as result.json and as report.html."""

import math
from collections.abc import Sequence
from typing import TypeVar

from tris_hw.model.decibels import to_db, to_dbm
from tris_hw.report.chart import TextTable
from tris_hw.report.page import Section, render_html
from tris_hw.results.base import Result
from tris_hw.runs.folder import RunFolder, RunRecord

AnyResult = TypeVar("AnyResult", bound=Result)


def publish(run: RunFolder, result: AnyResult) -> AnyResult:
    run.publish_result(result.summary)
    publish_report(run, result)
    return result


def publish_report(
    run: RunFolder,
    result: Result,
    title: str = "",
    settings: Section | None = None,
    file_formats: Sequence[str] = (),
) -> None:
    """Write report.html, and beside it the main charts as PNG and in any other `file_formats`."""
    from tris_hw.report.static_figure import file_bytes, static_figure

    sections: list[Section] = [("Result", result.parts())]
    for chart in result.charts():
        png = file_bytes(figure := static_figure(chart))
        sections.append((chart.heading, [chart.caption, png, chart.table]))
        if chart.file:
            run.publish(f"{chart.file}.png", png)
            for ending in file_formats:
                run.publish(f"{chart.file}.{ending}", file_bytes(figure, ending))
    sections.append(settings or ("Set-up", [_setup_table(result.run)]))
    title = title or f"tris-hw {run.manifest['command']}"
    page = render_html(result.notices(), sections, title, result.verdict)
    run.publish("report.html", page.encode(errors="replace"))


def _setup_table(run: RunRecord) -> TextTable:
    manifest = run.manifest
    facts = {
        "started": manifest.get("started"),
        "config": manifest.get("config_path"),
        "map": manifest.get("map", {}).get("name"),
        **(_radio_facts(run) if "config" in manifest else {}),
        "calibration": manifest.get("calibration", {}).get("run_dir"),
        **manifest.get("devices", {}),
        "tris-hw": manifest.get("versions", {}).get("tris-hw"),
    }
    return TextTable([], [[name, str(value)] for name, value in facts.items() if value])


def _radio_facts(run: RunRecord) -> dict[str, str]:
    settings, plan = run.manifest["config"], run.arrays.get("plan")
    feed, scene = settings["feed"], settings["scene"]
    used = f"{to_dbm(float(plan['feed_power_w'])):z.2f} dBm, of " if plan else ""
    return {
        "carrier": f"{settings['carrier_hz'] / 1e9:.9g} GHz",
        "feed power": f"{used}at most {to_dbm(feed['max_power_w']):z.2f} dBm",
        "horn": f"{to_db(feed['gain']):.3g} dBi, {feed['distance_m']:g} m from the surface, at "
        f"azimuth {math.degrees(feed['azimuth_rad']):g} deg and "
        f"elevation {math.degrees(feed.get('elevation_rad', 0)):g} deg",
        "antenna at each place": f"{to_db(scene['antenna_gain']):z.3g} dBi",
        "noise at a user": f"{to_dbm(scene['noise_w']):.4g} dBm",
    }
