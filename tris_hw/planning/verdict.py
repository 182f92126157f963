"""Whether measured powers meet the requirements, and whether they agree with the prediction."""

from dataclasses import dataclass, field, replace

import numpy as np

from tris_hw.model.arrays import Real
from tris_hw.model.decibels import from_db, to_db, to_dbm
from tris_hw.model.setup import Avoided, Scene, Setup
from tris_hw.planning.channels import Channels
from tris_hw.planning.performance import Performance, sinr, total_sigma_w, total_w

AGREEMENT_DB = 1.0
"""A measurement further than this from its prediction, either way, gets a warning."""
_CLEAR_SIGMAS = 2.0
_FLOOR_DB = -10.0  # under the noise: lower levels serve nobody, and their differences mean nothing

Figures = dict[str, tuple[float | None, float | None]]
"""The predicted and the measured value in dB of each figure, by its label."""


@dataclass(frozen=True, eq=False)
class Levels:
    """The (places, streams + 1) measured powers: each stream, then distortion. NaN if not read."""

    powers_w: Real
    sigmas_w: Real
    absolute: bool
    """False if the receiver's scale is not known."""
    harmonics: dict[str, tuple[float, float]] = field(default_factory=dict)
    """At each user and target: the strongest other harmonic over the wanted one, and its sigma."""

    @property
    def absolute_w(self) -> Real:
        return self.powers_w if self.absolute else np.full_like(self.powers_w, np.nan)

    def times(self, factor: float) -> "Levels":
        return replace(self, powers_w=factor * self.powers_w, sigmas_w=factor * self.sigmas_w)


@dataclass(frozen=True)
class Required:
    """The requirements, in the units of a result. None means that there is no such requirement."""

    target_gain_dbm: float | None
    """The least power at the first target."""
    user_sinr_db: list[float | None]
    user_rate: list[float | None]
    tolerance_db: float
    min_power_dbm: dict[str, float | None] = field(default_factory=dict)
    """The least power at each target, by its name."""
    max_power_dbm: dict[str, float] = field(default_factory=dict)
    """The most power at each avoided place, by its name."""
    max_harmonic_db: float | None = None


@dataclass(frozen=True)
class Verdict:
    met: bool | None
    """None if none was missed, but some could not be measured."""
    missed: list[str]


def required(setup: Setup) -> Required:
    users, targets = setup.scene.users, setup.scene.targets
    least = {each.name: to_dbm(each.min_gain_w) if each.min_gain_w else None for each in targets}
    return Required(
        target_gain_dbm=least[targets[0].name] if targets else None,
        user_sinr_db=[to_db(user.min_sinr) if user.min_rate else None for user in users],
        user_rate=[user.min_rate or None for user in users],
        tolerance_db=to_db(setup.requirements.tolerance),
        min_power_dbm=least,
        max_power_dbm={each.name: to_dbm(each.max_power_w) for each in setup.scene.avoided},
        max_harmonic_db=to_db(limit) if (limit := setup.requirements.max_harmonic) else None,
    )


def shortfalls(scene: Scene, powers_w: Real, noise_w: float | None = None) -> dict[str, float]:
    """Give the factor by which each place misses its requirement: 1 or less where it is met."""

    def ratio(least: float, reached: float) -> float:
        return float(least / np.maximum(reached, 1e-200)) if least else 0.0

    users = zip(scene.users, sinr(scene, powers_w, noise_w), strict=True)
    return (
        {user.name: ratio(user.min_sinr, reached) for user, reached in users}
        | {t.name: ratio(t.min_gain_w, total_w(scene, powers_w, t.name)) for t in scene.targets}
        | {a.name: total_w(scene, powers_w, a.name) / a.max_power_w for a in scene.avoided}
    )


def sector_shortfalls(scene: Scene, powers_w: Real, predicted: Performance) -> dict[str, float]:
    """As `shortfalls`, in each sector's worst direction, which the probe does not visit.

    A target's sector is taken to be as far from its prediction as its measured centre is.
    """
    short = {}
    for area in scene.areas:
        if (worst_dbm := predicted.sector_worst_dbm.get(area.name)) is None:
            continue
        if isinstance(area, Avoided):
            short[area.name] = from_db(worst_dbm - to_dbm(area.max_power_w))
        else:
            sag = from_db(worst_dbm - (predicted.power_dbm[area.name] or 0.0))
            reached_w = np.maximum(sag * total_w(scene, powers_w, area.name), 1e-200)
            short[area.name] = float(area.min_gain_w / reached_w)
    return short


def judge(setup: Setup, levels: Levels, predicted: Performance | None = None) -> Verdict:
    """With the table's `predicted` figures, a sector is judged beyond its centre too."""
    scene, tolerance = setup.scene, setup.requirements.tolerance
    short = shortfalls(scene, levels.absolute_w)
    if not levels.absolute:
        # Relative levels confirm nothing, but interference alone can show a rate to be missed.
        without_noise = shortfalls(scene, levels.powers_w, noise_w=0.0)
        short |= {
            u.name: without_noise[u.name] for u in scene.users if without_noise[u.name] > tolerance
        }
    for area in scene.avoided:
        # A null may lie under the noise, and then the reading says neither yes nor no.
        doubt = _CLEAR_SIGMAS * total_sigma_w(scene, levels.sigmas_w, area.name) / area.max_power_w
        if doubt > tolerance - 1 and abs(short[area.name] - tolerance) < doubt:
            short[area.name] = np.nan
    labels = figure_labels(scene)
    by_label = {labels[name]: ratio for name, ratio in short.items()}
    if predicted and not np.isnan(levels.powers_w).all():
        by_label |= {
            f"{labels[name]} elsewhere in its sector (predicted)": ratio
            for name, ratio in sector_shortfalls(scene, levels.absolute_w, predicted).items()
            if not short[name] > tolerance
        }
    if limit := setup.requirements.max_harmonic:
        for name in list(scene.places)[: len(scene.users) + len(scene.targets)]:
            ratio, sigma = np.divide(levels.harmonics.get(name, (np.nan, np.nan)), limit)
            doubt = _CLEAR_SIGMAS * sigma
            unclear = doubt > tolerance - 1 and abs(ratio - tolerance) < doubt
            by_label[f"the limit on other harmonics at {name}"] = np.nan if unclear else ratio
    missed = [
        f"{label} by {to_db(ratio):.2f} dB"
        for label, ratio in by_label.items()
        if ratio > tolerance
    ]
    unsure = np.isnan(list(by_label.values())).any() or np.isnan(levels.powers_w).all()
    return Verdict(False if missed else None if unsure else True, missed)


def figure_labels(scene: Scene) -> dict[str, str]:
    """Name the figure that is judged at each place, such as "user 1 SINR"."""
    return (
        {user.name: f"{user.name} SINR" for user in scene.users}
        | {target.name: f"{target.name} gain" for target in scene.targets}
        | {area.name: f"{area.name} power" for area in scene.avoided}
    )


def disagreements(
    channels: Channels, predicted: Performance, measured: Performance, refined: bool = False
) -> list[str]:
    """Warn of each SINR and target gain that is far from its prediction."""
    scene = channels.setup.scene
    labels = figure_labels(scene)
    sinrs = zip(scene.users, predicted.user_sinr_db, measured.user_sinr_db, strict=True)
    far = _far_figures({labels[user.name]: (p, m) for user, p, m in sinrs}, _FLOOR_DB)
    names = [target.name for target in scene.targets]
    gains = {labels[name]: (predicted.power_dbm[name], measured.power_dbm[name]) for name in names}
    far += _far_figures(gains, to_dbm(scene.noise_w) + _FLOOR_DB)
    return _warning(far, _next_step(channels, refined))


def level_disagreements(channels: Channels, levels_dbm: Figures) -> list[str]:
    """Warn of each received level that is far from its prediction."""
    far = _far_figures(levels_dbm, to_dbm(channels.setup.scene.noise_w) + _FLOOR_DB)
    return _warning(far, _next_step(channels, refined=False))


def disagreement_warning(figures: Figures, next_step: str) -> list[str]:
    """Warn of each figure that is far from its prediction, however low both are."""
    return _warning(_far_figures(figures, -np.inf), next_step)


def _far_figures(figures: Figures, floor_db: float) -> list[str]:
    """Describe each large difference, counting only the part of it above `floor_db`."""
    far = []
    for label, (predicted, measured) in figures.items():
        if predicted is None or measured is None:
            continue
        excess_db = max(measured, floor_db) - max(predicted, floor_db)
        if abs(excess_db) > AGREEMENT_DB:
            over = "over " if min(predicted, measured) < floor_db else ""
            direction = "high" if excess_db > 0 else "low"
            far.append(f"{label} is {over}{abs(excess_db):.1f} dB too {direction}")
    return far


def _warning(far: list[str], next_step: str) -> list[str]:
    return [f"Far from the prediction: {', '.join(far)}. {next_step}"] if far else []


def _next_step(channels: Channels, refined: bool) -> str:
    """Advise only steps that this board can take, and that have not been taken yet."""
    if refined and channels.measured:
        return (
            "The prediction is for the table before refining, so rely on the measured figures. "
            "If the room or the horn has changed since the calibration, calibrate again."
        )
    if refined:
        return (
            "Refining clears leaks and restores levels, but not what coupling and the room take "
            "from each beam. 'tris-hw calibrate' before --refine recovers most of that."
        )
    if not channels.setup.controller.modulates:
        step = "deploy with --search"
    elif channels.measured:
        step = "deploy with --refine 3, or calibrate again if the room has changed"
    else:
        step = "run 'tris-hw calibrate', and deploy with --calibration and --refine 3"
    return (
        "Check bench.receiver.power_offset, bench.feed.full_scale_power and the geometry, "
        f"then {step}."
    )
