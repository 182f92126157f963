"""Closing the loop on the bench: measure, correct and upload, round after round."""

from dataclasses import dataclass, replace

from tris_hw.bench.bench import Bench
from tris_hw.bench.readers import PowerReader
from tris_hw.measurements.base import require_reachable
from tris_hw.measurements.places import PlaceEntry, levels_of, measure_places
from tris_hw.planning.plan import Plan
from tris_hw.planning.refining import (
    Merit,
    Phases,
    aim_for,
    corrected,
    fitted,
    merit,
    promises_more,
    receiver_scale,
)
from tris_hw.planning.symbol_level_plans import redesigned
from tris_hw.results.rounds import Round
from tris_hw.runs.journal import Entry
from tris_hw.runs.recorder import Recorder


@dataclass(frozen=True, eq=False)
class RoundEntry(Round, Entry):
    kind = "round"

    refine_round: int


def refine_plan(
    bench: Bench[PowerReader], run: Recorder, plan: Plan, most_rounds: int
) -> tuple[Plan, int]:
    """Give the best table, with its predictions fitted to the measurement, and its round.

    Round 0 measures the plan as it is. A resumed run works its earlier rounds out again from
    their readings. The feed is off afterwards.
    """
    scene = plan.setup.scene
    require_reachable(bench, scene.places)
    best: tuple[Merit, Plan, int] | None = None
    for number in range(most_rounds + 1):
        with bench.transmitting(plan.frame, plan.feed_power_w):
            plan = as_played(bench, plan)
            measure_places(bench, run, plan, number, phases=True)
        entries = [entry for entry in run.entries(PlaceEntry) if entry.round == number]
        measured = levels_of(plan, entries, bench.absolute)
        if best is None:
            first, scale = plan, receiver_scale(plan, measured)
        phases = {
            scene.row(entry.place): Phases(entry.phases, entry.from_data)
            for entry in entries
            if entry.phases is not None
        }
        levels = measured.times(scale)
        plan = fitted(plan, levels, phases, bench.simulated)
        found = merit(plan, levels, first)
        gained = best is None or found.beats(best[0])
        if not run.is_finished(key := f"round {number}"):
            figures = Round.of(number, plan, measured, best_so_far=gained)
            run.record(RoundEntry(**vars(figures), refine_round=number), key=key)
        if best is None or gained:
            best = found, plan, number
        if number == most_rounds or (number > 1 and not gained):
            break
        if plan.symbol_level:
            plan = redesigned(plan)
            continue
        if number == 0:
            aim = aim_for(first, plan, run.progress)
            plan = replace(aim, channels=plan.channels, origin=plan.origin)
        plan = corrected(plan, aim)
        # Round 1 tries a new design, whose own leaks are still to be cleared.
        if not gained and not promises_more(plan, first, best[0]):
            break
    assert best is not None
    return best[1], best[2]


def as_played(bench: Bench[PowerReader], plan: Plan) -> Plan:
    """Give the plan with the slot rate and the feed power that the devices' steps make."""
    return replace(plan, frame=bench.as_played(plan.frame), feed_power_w=bench.feed_power_w)
