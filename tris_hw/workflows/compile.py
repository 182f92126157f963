"""The switching table alone, as files for a lab's own firmware."""

from collections.abc import Sequence
from pathlib import Path

from tris_hw.model.decibels import to_dbm
from tris_hw.planning.plan import Plan
from tris_hw.results.compilation import Compilation
from tris_hw.results.publishing import publish
from tris_hw.runs.exports import FORMATS, export_table
from tris_hw.workflows.session import Session


def compile_table(
    session: Session, plan: Plan, formats: Sequence[str], out: Path | None
) -> Compilation:
    board = plan.setup.board
    table = plan.frame.table(board)
    files = dict(export_table(table, board, name) for name in formats or FORMATS)
    with session.new_run(Compilation.command, out, plan) as run:
        for name, data in files.items():
            run.publish(name, data)
        compilation = Compilation(
            run=run.record(),
            map=board.name,
            slots=len(table.levels),
            slot_rate_hz=table.slot_rate_hz,
            period_slots=table.period_slots,
            repeats=table.repeats,
            feed_power_dbm=to_dbm(plan.feed_power_w),
            streams=plan.streams,
            files=list(files),
            warnings=plan.warnings,
        )
        return publish(run, compilation)
