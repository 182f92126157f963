"""Write a result into its run folder, as result.json and as report.html."""

from collections.abc import Sequence
from typing import Any, TypeVar

from tris_hw.report.page import Listing, Picture, Section, render_html
from tris_hw.results.base import Result
from tris_hw.results.provenance import INTRODUCTION, run_table, setup_table
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.labels import read_label

AnyResult = TypeVar("AnyResult", bound=Result)


def publish(run: RunFolder, result: AnyResult) -> AnyResult:
    run.publish_result(result.summary)
    run.note(summary=short_summary(result))
    publish_report(run, result)
    return result


def short_summary(result: Result) -> dict[str, Any]:
    """Give what a list of runs shows of a result. The manifest keeps it, for a quick listing."""
    return {
        "verdict": result.verdict,
        "headline": result.headline(),
        "figures": result.key_figures(),
    }


def publish_report(
    run: RunFolder,
    result: Result,
    title: str = "",
    settings: Section | None = None,
    file_formats: Sequence[str] = (),
) -> None:
    """Write report.html, and beside it the main charts as PNG and in any other `file_formats`."""
    from tris_hw.report.static_figure import file_bytes, static_figure

    label = read_label(run.path)
    sections: list[Section] = [
        ("Result", [*result.parts(), *result.history_lines()]),
        ("This run", [run_table(result, label["note"])]),
    ]
    for chart in result.charts():
        png = file_bytes(figure := static_figure(chart))
        picture = Picture(png, has_colour_scale=any(panel.map for panel in chart.panels))
        sections.append((chart.heading, [chart.caption, picture, chart.table]))
        if chart.file:
            run.publish(f"{chart.file}.png", png)
            for ending in file_formats:
                run.publish(f"{chart.file}.{ending}", file_bytes(figure, ending))
    config = run.manifest.get("config_text")
    listing = Listing("Every setting, as a lab.yaml", config) if config else None
    sections.append(settings or ("Set-up", [setup_table(result.run), listing]))
    title = title or f"tris-hw {run.manifest['command']}"
    title += f": {label['label']}" if label["label"] else ""
    page = render_html(result.notices(), sections, title, result.verdict, INTRODUCTION)
    run.publish("report.html", page.encode(errors="replace"))
