"""The switching table alone, as files for a lab's own firmware."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tris_hw.config.lab import Config
from tris_hw.errors import InputError
from tris_hw.formats import read_beams
from tris_hw.model.decibels import to_dbm
from tris_hw.model.progress import Progress
from tris_hw.report.run import publish_report
from tris_hw.runs.calibration import load_calibration
from tris_hw.runs.details import run_details
from tris_hw.runs.exports import FORMATS, export_table
from tris_hw.runs.folder import RunFolder, require_unused
from tris_hw.workflows.channels import Channels
from tris_hw.workflows.planning import make_plan, plan_of_beams


def compile_table(
    config: Config,
    formats: Sequence[str],
    design: Path | None,
    calibration: Path | None,
    out: Path | None,
    progress: Progress,
) -> dict[str, Any]:
    """The table that `deploy` would play, or that of the beams in the file `design`."""
    if design and calibration:
        raise InputError("a calibration is used in making a design. Give one or the other.")
    require_unused(out)
    channels = Channels(config, load_calibration(calibration, config) if calibration else None)
    plan = plan_of_beams(channels, *read_beams(design)) if design else make_plan(channels, progress)
    table = plan.frame.table(config.board)
    files = dict(export_table(table, config.board, name) for name in formats or FORMATS)
    with RunFolder.start("compile", out, run_details(config, channels.calibration)) as run:
        run.publish_arrays("plan", plan.arrays())
        for name, data in files.items():
            run.publish(name, data)
        summary = {
            "run_dir": str(run.path),
            "map": config.board.name,
            "slots": len(table.levels),
            "slot_rate_hz": table.slot_rate_hz,
            "period_slots": table.period_slots,
            "repeats": table.repeats,
            "feed_power_dbm": to_dbm(plan.feed_power_w),
            "streams": plan.streams,
            "files": list(files),
            "warnings": channels.warnings(),
        }
        run.publish_result(summary)
        publish_report(run)
    return summary
