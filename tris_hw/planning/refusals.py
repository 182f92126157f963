"""Says that a requirement is out of reach, in terms of what the user asked for.

The optimiser speaks of its own problem, in which a sector is a few points, a unit has only the
amplitude that it reaches at every phase, and a calibration's radii are added to the stated error.
"""

import math
from dataclasses import replace

import numpy as np

from tris_hw.errors import Infeasible
from tris_hw.model.arrays import Complex, Real
from tris_hw.model.decibels import to_dbm
from tris_hw.model.setup import Avoided, Scene, Target, User
from tris_hw.planning.beams import BETWEEN_ROWS, Designer, solve
from tris_hw.planning.performance import sinr, total_w
from tris_hw.planning.verdict import shortfalls

# Each try asks for this share of what the last found attainable, since new points take some away.
_EASINGS = (0.95, 0.6, 0.25, 0.03)
_PROVEN = "cannot be met (proven)"
_NOT_PROVEN = "was not met by any design found (not proven impossible)"


def refusal(designer: Designer, error: Infeasible) -> Infeasible:
    """Restate the `error` that `designer.solve` raised with no margins, in the user's terms."""
    scene = designer.channels.setup.scene
    proven = error.proven and _is_proven_for_the_board(designer)
    if len(scene.areas) <= 1 and all(area.sector.is_point for area in scene.areas):
        message = str(error) if proven else str(error).replace(_PROVEN, _NOT_PROVEN)
        refused = Infeasible(
            message, error.requirement, error.required, error.attainable, proven, error.user
        )
    else:
        refused = _over_the_sectors(designer, error, proven)
    if designer.channels.has_margin:
        refused.add_note(_radii_note(designer))
    return refused


def _radii_note(designer: Designer) -> str:
    """Say whether the calibration's error radii are what puts the requirement out of reach."""
    channels, scene = designer.channels, designer.channels.setup.scene
    radii = zip(channels.relative_radii(scene.points_m), scene.places, strict=True)
    shares = ", ".join(f"{share:.0%} at {name}" for share, name in radii)
    note = f"That is for the worst case within the error radii: {shares}."
    try:
        replace(designer, channels=channels.without_radii(), last=None).solve({})
    except Infeasible:
        return f"{note} A better calibration would not help: an exact one gives no design either."
    return (
        f"{note} The bench usually does better than that. Deploy with --refine 3, which measures "
        "the beams and needs no such margin, or set design.margin: none."
    )


def out_of_reach(
    scene: Scene, powers_w: Real, cause: str, advice: str, proven: bool = False
) -> Infeasible:
    """Make the error that names the requirement which these predicted powers miss by most."""
    short = shortfalls(scene, powers_w)
    row = scene.row(max(short, key=short.__getitem__))
    place = (*scene.users, *scene.areas)[row]
    if isinstance(place, User):
        reached = float(np.log2(1 + sinr(scene, powers_w)[row]))
    else:
        reached = total_w(scene, powers_w, place.name)
    return _error(
        scene, place, reached, f"is out of reach. {cause}, {{}} is attainable. {advice}", proven
    )


def _is_proven_for_the_board(designer: Designer) -> bool:
    """Tell whether the proof holds with each unit's top amplitude and the stated error alone."""
    problem, share = designer.problem({}), designer.channels.setup.requirements.csi_error

    def radius(h: Complex | None) -> Real:
        return np.asarray(0.0 if h is None else share * np.linalg.norm(h, axis=-1))

    channels, setup = designer.channels, designer.channels.setup
    # No sequence of states has a +1 harmonic above the perimeter of their hull over 2 pi.
    phases = np.exp(-2j * np.pi * (np.arange(3600) + 0.5) / 3600)
    largest = 1.001 * np.mean(np.max((phases[:, None] * channels.states).real, axis=1))
    generous = replace(
        problem,
        unit_power_w=setup.horn.max_power_w * np.abs(designer.basis * largest) ** 2,
        user_radius=radius(problem.h_users),
        target_radius=radius(problem.h_target),
        avoid_radius=radius(problem.h_avoid),
    )
    try:
        solve(generous, designer.progress)
    except Infeasible as error:
        return error.proven
    return False


def _over_the_sectors(designer: Designer, error: Infeasible, proven: bool) -> Infeasible:
    """Ease the binding requirement until a design holds over the whole of every sector."""
    scene, key = designer.channels.setup.scene, error.requirement
    place: User | Target | Avoided
    if key == "min_rate":
        place = max(scene.users, key=lambda user: user.min_rate)
    else:
        place = designer.area_of(error)
    verdict = _PROVEN if proven else _NOT_PROVEN
    advice = "Allow more there." if key == "max_avoid_w" else "Ask for less, or allow more power."
    margin, others = 1.0, len(scene.avoided if key == "max_avoid_w" else scene.targets) > 1
    ending = ", with the others changed in proportion" if others and key != "min_rate" else ""
    for easing in _EASINGS:
        margin *= easing * _attained_share(error)
        try:
            designer.solve({key: margin})
        except Infeasible as again:
            error = again
            if again.requirement != key:
                break
        else:
            reached = _eased(place, margin if key == "min_rate" else margin / BETWEEN_ROWS)
            template = f"{verdict}. With the other requirements kept, {{}} is attainable{ending}."
            return _error(scene, place, reached, f"{template} {advice}", proven)
    template = (
        f"{verdict}, and easing it alone gave no design either. Ease the other requirements too."
    )
    return _error(scene, place, math.inf if key == "max_avoid_w" else 0.0, template, proven)


def _attained_share(error: Infeasible) -> float:
    """Give the attainable over the required value, as a factor for `Margins`."""
    if error.requirement == "min_rate":
        return float((2**error.attainable - 1) / (2**error.required - 1))
    share = error.attainable / error.required
    return 1 / share if error.requirement == "max_avoid_w" else share


def _eased(place: User | Target | Avoided, margin: float) -> float:
    if isinstance(place, User):
        return math.log2(1 + margin * place.min_sinr)
    return margin * place.min_gain_w if isinstance(place, Target) else place.max_power_w / margin


def _error(
    scene: Scene,
    place: User | Target | Avoided,
    reached: float,
    template: str,
    proven: bool,
) -> Infeasible:
    """Word a refusal. `template` has a {} for what is attainable."""
    required, user, row = _eased(place, 1.0), None, None
    if isinstance(place, User):
        key, user = "min_rate", scene.users.index(place)
        asked, found = f"{required:.4g} bit/s/Hz for {place.name}", f"{reached:.4g} bit/s/Hz"
    else:
        if isinstance(place, Target):
            key, row = "min_target_gain_w", scene.targets.index(place)
        else:
            key, row = "max_avoid_w", scene.avoided.index(place)
        where = f"over the whole sector of {place.name}"
        if place.sector.is_point:
            where = f"at {place.name}" if len(scene.areas) > 1 else ""
        asked, found = f"{to_dbm(required):.2f} dBm {where}".strip(), f"{to_dbm(reached):.2f} dBm"
    message = f"{key}: {asked} {template.format(found)}"
    return Infeasible(message, key, required, reached, proven, user, row)
