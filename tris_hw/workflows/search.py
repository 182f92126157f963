"""Improving a static pattern over the air, from power readings alone."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tris_hw.bench.bench import Bench
from tris_hw.errors import InputError
from tris_hw.model.arrays import Ints
from tris_hw.model.progress import Progress
from tris_hw.planning.plan import Plan
from tris_hw.planning.planner import static_plan
from tris_hw.runs.folder import RunFolder


def search_pattern(
    bench: Bench, run: RunFolder, plan: Plan, readings: int, progress: Progress
) -> Plan:
    """Keeps each change that raises the power by more than the noise; leaves the best playing."""
    ((name, place),) = plan.setup.scene.places.items()
    if obstacle := bench.stage.obstacle(place):
        raise InputError(f"the search needs the probe at the {name}, but {obstacle}.")
    bench.go_to(place)
    best_w, _ = bench.read(plan.frame, [plan.lines]).bands[0].total()
    run.log({"search_step": 0, "power_w": best_w, "best_w": best_w})
    for step, (units, shift) in zip(range(1, readings + 1), _changes(plan), strict=False):
        progress("Searching", step, readings)
        indices = plan.frame.indices[0, 0].copy()
        indices[units] = (indices[units] + shift) % len(plan.channels.states)
        trial = static_plan(plan.channels, indices)
        bench.play(trial.frame)
        power_w, sigma_w = bench.read(trial.frame, [trial.lines]).bands[0].total()
        if power_w > best_w + sigma_w:
            plan, best_w = trial, power_w
        run.log({"search_step": step, "power_w": power_w, "best_w": best_w})
    bench.play(plan.frame)
    return replace(plan, origin="search")


def _changes(plan: Plan) -> Iterator[tuple[Ints, int]]:
    """Whole columns and rows, which catch a misplaced horn, then single units; again and again."""
    board = plan.setup.board
    shares = plan.channels.transfers([plan.setup.probe])[0] * plan.weights[:, 0]
    # First the strong units at right angles to the modelled sum: a small error tips them.
    doubt = np.abs((shares / shares.sum()).imag)
    lines = [np.flatnonzero(axis == at) for axis in board.cells.T for at in np.unique(axis)]
    stride = max(1, len(board.states) // 8)  # a varactor's neighbouring states are all alike
    while True:
        for units in [*lines, *np.argsort(-doubt)[:, None]]:
            for shift in range(stride, len(board.states), stride):
                yield units, shift
