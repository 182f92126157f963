"""Closing the loop on the bench: measure, correct and upload, round after round."""

from dataclasses import dataclass, replace

from tris_hw.bench.bench import Bench
from tris_hw.errors import InputError
from tris_hw.model.progress import Progress
from tris_hw.planning.plan import Plan
from tris_hw.planning.refining import (
    Merit,
    aim_for,
    corrected,
    fitted,
    merit,
    promises_more,
    receiver_scale,
)
from tris_hw.results.rounds import Round
from tris_hw.runs.folder import RunFolder
from tris_hw.workflows.places import Measurement, measure_places


@dataclass(frozen=True, eq=False)
class Refinement:
    first: Plan
    """As it was played in round 0."""
    plan: Plan
    """The best table, with its predictions fitted to the measurement."""
    measurement: Measurement
    """Of that table."""
    rounds: list[Round]


def refine_plan(
    bench: Bench, run: RunFolder, plan: Plan, most_rounds: int, progress: Progress
) -> Refinement:
    """Round 0 measures the plan as it is. The feed is off afterwards."""
    reachable, obstacles = bench.stage.reachable(plan.setup.scene.places)
    if not reachable:
        raise InputError(
            "\n".join(["refining needs the probe at a place of the scene.", *obstacles])
        )
    rounds: list[Round] = []
    best: tuple[Merit, Plan, Measurement] | None = None
    for number in range(most_rounds + 1):
        with bench.transmitting(plan.frame, plan.feed_power_w):
            plan = as_played(bench, plan)
            measurement = measure_places(bench, run, plan, progress, tour=number, with_phases=True)
        if best is None:
            first, scale = plan, receiver_scale(plan, measurement.levels)
        levels = measurement.levels.times(scale)
        plan = fitted(plan, levels, measurement.phases, bench.simulated)
        found = merit(plan, levels, first)
        gained = best is None or found.beats(best[0])
        rounds.append(Round.of(number, plan, measurement.levels, best_so_far=gained))
        run.log({"refine_round": number, **vars(rounds[-1])})
        if best is None or gained:
            best = found, plan, measurement
        if number == most_rounds or (number > 1 and not gained):
            break
        if number == 0:
            aim = aim_for(first, plan, progress)
            plan = replace(aim, channels=plan.channels, origin=plan.origin)
        plan = corrected(plan, aim)
        # Round 1 tries a new design, whose own leaks are still to be cleared.
        if not gained and not promises_more(plan, first, best[0]):
            break
    assert best is not None
    return Refinement(first, best[1], best[2], rounds)


def as_played(bench: Bench, plan: Plan) -> Plan:
    """With the slot rate and the feed power that the devices' steps give."""
    return replace(plan, frame=bench.as_played(plan.frame), feed_power_w=bench.feed_power_w)
