"""Improving a static pattern over the air, from power readings alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from tris_hw.bench.bench import Bench
from tris_hw.bench.readers import PowerReader
from tris_hw.errors import InputError
from tris_hw.model.arrays import Ints
from tris_hw.planning.plan import Plan
from tris_hw.planning.planner import static_plan
from tris_hw.runs.journal import Entry
from tris_hw.runs.recorder import Recorder


@dataclass(frozen=True, eq=False)
class SearchEntry(Entry):
    """The power that one trial pattern gave, and the best so far. Step 0 is the first pattern."""

    kind = "search"

    search_step: int
    power_w: float
    best_w: float


def search_pattern(bench: Bench[PowerReader], run: Recorder, plan: Plan, readings: int) -> Plan:
    """Keep each change that raises the power by more than the noise, and leave the best playing."""
    ((name, place),) = plan.setup.scene.places.items()
    if obstacle := bench.stage.obstacle(place):
        raise InputError(f"the search needs the probe at the {name}, but {obstacle}.")
    bench.go_to(place)
    earlier, best_w = run.entries(SearchEntry), -np.inf
    changes = chain([(np.arange(0), 0)], _changes(plan))
    for step, (units, shift) in zip(range(readings + 1), changes, strict=False):
        indices = plan.frame.indices[0, 0].copy()
        indices[units] = (indices[units] + shift) % len(plan.channels.states)
        trial = static_plan(plan.channels, indices)
        if step < len(earlier):
            entry = earlier[step]
        else:
            run.progress("Searching", step, readings)
            run.step = f"search {step}"
            bench.play(trial.frame)
            power_w, sigma_w = bench.reader.powers([trial.lines]).bands[0].total()
            entry = SearchEntry(step, power_w, power_w if power_w > best_w + sigma_w else best_w)
            run.record(entry)
        if entry.best_w > best_w:
            plan, best_w = trial, entry.best_w
    bench.play(plan.frame)
    return replace(plan, origin="search")


def _changes(plan: Plan) -> Iterator[tuple[Ints, int]]:
    """Give changes without end: columns and rows, which catch a misplaced horn, then units."""
    board = plan.setup.board
    shares = plan.channels.transfers([plan.setup.probe])[0] * plan.weights[:, 0]
    # First the strong units at right angles to the modelled sum: a small error tips them.
    quadrature = np.abs((shares / shares.sum()).imag)
    lines = [np.flatnonzero(axis == at) for axis in board.cells.T for at in np.unique(axis)]
    stride = max(1, len(board.states) // 8)  # a varactor's neighbouring states are all alike
    while True:
        for units in [*lines, *np.argsort(-quadrature)[:, None]]:
            for shift in range(stride, len(board.states), stride):
                yield units, shift
