"""`compile` writes the switching table alone, as files for a lab's own firmware."""

from collections.abc import Sequence

from tris_hw.bench.bench import Bench
from tris_hw.bench.readers import PowerReader
from tris_hw.measurements.base import Measurement
from tris_hw.model.decibels import to_dbm
from tris_hw.planning.plan import Plan
from tris_hw.results.compilation import Compilation
from tris_hw.results.design_method import LINEAR_PART_ONLY
from tris_hw.runs.exports import FORMATS, export_table
from tris_hw.runs.folder import RunRecord
from tris_hw.runs.recorder import Recorder


class CompileTable(Measurement[PowerReader, Compilation]):
    result, needs = Compilation, None
    plan: Plan

    def __init__(self, plan: Plan, formats: Sequence[str]) -> None:
        self.plan, board = plan, plan.setup.board
        self._table = plan.frame.table(board)
        self._files = dict(export_table(self._table, board, name) for name in formats or FORMATS)

    def acquire(self, bench: Bench[PowerReader], run: Recorder) -> None:
        """Nothing is read."""

    def analyse(self, record: RunRecord) -> Compilation:
        plan, table = self.plan, self._table
        return Compilation(
            run=record,
            map=plan.setup.board.name,
            slots=len(table.levels),
            slot_rate_hz=table.slot_rate_hz,
            period_slots=table.period_slots,
            repeats=table.repeats,
            feed_power_dbm=to_dbm(plan.feed_power_w),
            streams=plan.streams,
            files=list(self._files),
            warnings=plan.warnings + [LINEAR_PART_ONLY] * bool(plan.symbol_level),
        )

    def files(self, result: Compilation) -> dict[str, bytes]:
        return self._files
