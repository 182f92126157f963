"""Whether measured powers meet the requirements, and whether they agree with the prediction."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from tris_hw.model.arrays import Real
from tris_hw.model.decibels import from_db, to_db, to_dbm
from tris_hw.model.setup import Avoided, Scene, Setup, Target
from tris_hw.planning.channels import Channels
from tris_hw.planning.performance import Performance, sinr, total_sigma_w, total_w
from tris_hw.planning.sectors import badness

AGREEMENT_DB = 1.0
"""A measurement further than this from its prediction, either way, gets a warning."""
_CLEAR_SIGMAS = 2.0
_RIPPLES = 3.0  # how far a sector's worst may lie beyond its worst reading, in rms ripples
_NO_SIGNAL = 1e10  # a shortfall so large is that of a level lost in the noise
_FLOOR_DB = -10.0  # under the noise: lower levels serve nobody, and their differences mean nothing

Figures = dict[str, tuple[float | None, float | None]]
"""The predicted and the measured value in dB of each figure, by its label."""


@dataclass(frozen=True, eq=False)
class SectorScan:
    """The total power in each direction of a sector that was measured, and its uncertainty."""

    powers_w: Real
    sigmas_w: Real
    ripple_w: float | None
    """The rms of what changes too fast between those directions; None if they do not cover all."""

    def holds_between(self, area: Target | Avoided, tolerance: float) -> bool:
        """Tell whether the limit is also kept where a room's standing waves are at their worst."""
        if self.ripple_w is None:
            return False
        margin_w = _RIPPLES * self.ripple_w
        if isinstance(area, Avoided):
            return bool(self.powers_w.max() + margin_w <= area.max_power_w * tolerance)
        return bool(self.powers_w.min() - margin_w >= area.min_gain_w / tolerance)

    def shortfalls(self, area: Target | Avoided) -> tuple[Real, Real]:
        """Give the factor by which each direction misses the limit, and its uncertainty."""
        if isinstance(area, Avoided):
            return self.powers_w / area.max_power_w, self.sigmas_w / area.max_power_w
        ratios = area.min_gain_w / np.maximum(self.powers_w, self.sigmas_w)
        return ratios, ratios**2 * self.sigmas_w / area.min_gain_w

    def worst_dbm(self, area: Target | Avoided) -> tuple[float, float]:
        """Give the worst direction's level, or its noise if that is more, and its sigma in dB."""
        levels_w = np.maximum(self.powers_w, self.sigmas_w)
        at = badness(area, levels_w).argmax()
        sigma_w = np.hypot(self.sigmas_w[at], self.ripple_w or 0.0)
        return to_dbm(levels_w[at]), float(10 / np.log(10) * sigma_w / levels_w[at])


@dataclass(frozen=True, eq=False)
class Levels:
    """The (places, streams + 1) measured powers: each stream, then distortion. NaN if not read."""

    powers_w: Real
    sigmas_w: Real
    absolute: bool
    """False if the receiver's scale is not known."""
    harmonics: dict[str, tuple[float, float]] = field(default_factory=dict)
    """At each user and target: the strongest other harmonic over the wanted one, and its sigma."""
    sectors: dict[str, SectorScan] = field(default_factory=dict)
    """By name, the sectors that were measured beyond their centres, in absolute power."""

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
    unconfirmed: list[str]
    """The requirements that were not measured, or only within the noise of their limit."""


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
    """Predict the factor by which each sector misses its limit in its worst direction.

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
    """Hold the measured levels against every requirement. Only a measurement confirms one.

    The table's `predicted` figures can show a miss in a sector that was not measured whole.
    """
    scene, tolerance = setup.scene, setup.requirements.tolerance

    def unless_in_noise(ratio: ArrayLike, sigma: ArrayLike) -> Real:
        """Give NaN for a reading that is too noisy to say on which side of its limit it is."""
        margin = _CLEAR_SIGMAS * np.asarray(sigma)
        unclear = (margin > tolerance - 1) & (np.abs(np.subtract(ratio, tolerance)) < margin)
        return np.where(unclear, np.nan, ratio)

    short = shortfalls(scene, levels.absolute_w)
    if not levels.absolute:
        # Relative levels confirm nothing, but interference alone can show a rate to be missed.
        without_noise = shortfalls(scene, levels.powers_w, noise_w=0.0)
        short |= {
            u.name: without_noise[u.name] for u in scene.users if without_noise[u.name] > tolerance
        }
    for area in scene.avoided:  # a null may lie under the noise
        sigma = total_sigma_w(scene, levels.sigmas_w, area.name) / area.max_power_w
        short[area.name] = float(unless_in_noise(short[area.name], sigma))
    labels = figure_labels(scene)
    by_label = {labels[name]: ratio for name, ratio in short.items()}

    measured_anything = not np.isnan(levels.powers_w).all()
    foreseen = sector_shortfalls(scene, levels.absolute_w, predicted) if predicted else {}
    for each in scene.areas:
        if each.sector.is_point or (isinstance(each, Target) and not each.min_gain_w):
            continue
        label, scan = f"{labels[each.name]} across its sector", levels.sectors.get(each.name)
        ratios = unless_in_noise(*scan.shortfalls(each)) if scan else np.array([np.nan])
        if np.any(ratios > tolerance):
            by_label[label] = float(np.nanmax(ratios))
        elif scan and scan.holds_between(each, tolerance):
            by_label[label] = ratios.max()
        elif short[each.name] > tolerance:
            continue  # its centre has shown the miss already
        elif measured_anything and foreseen.get(each.name, 0) > tolerance:
            label = f"{labels[each.name]} elsewhere in its sector (predicted)"
            by_label[label] = foreseen[each.name]
        else:
            by_label[label] = np.nan

    if limit := setup.requirements.max_harmonic:
        for name in list(scene.places)[: len(scene.users) + len(scene.targets)]:
            ratio, sigma = np.divide(levels.harmonics.get(name, (np.nan, np.nan)), limit)
            by_label[f"the limit on other harmonics at {name}"] = float(
                unless_in_noise(ratio, sigma)
            )
    missed = [
        f"{label} by {to_db(ratio):.2f} dB" if ratio < _NO_SIGNAL else f"{label}, with no signal"
        for label, ratio in by_label.items()
        if ratio > tolerance
    ]
    unconfirmed = [label for label, ratio in by_label.items() if np.isnan(ratio)]
    met = False if missed else None if unconfirmed or not measured_anything else True
    return Verdict(met, missed, unconfirmed)


def ripple_warnings(setup: Setup, levels: Levels) -> list[str]:
    """Warn of each sector whose readings keep its limit, but whose ripple could break it."""
    tolerance = setup.requirements.tolerance
    return [
        f"Reflections or noise make the level ripple across {area.name}, so it may pass its limit "
        "between the directions that were measured. Design for more margin, or add absorber."
        for area in setup.scene.areas
        if (scan := levels.sectors.get(area.name)) and scan.ripple_w
        if scan.shortfalls(area)[0].max() <= tolerance and not scan.holds_between(area, tolerance)
    ]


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
