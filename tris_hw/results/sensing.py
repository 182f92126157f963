"""The results of `locate` and `sense`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from tris_hw.dsp.aperture import angles_of
from tris_hw.dsp.arrivals import Arrival
from tris_hw.model.decibels import to_db
from tris_hw.report.beams import AZIMUTH, ELEVATION, MAP_RANGE_DB
from tris_hw.report.chart import Axis, Chart, Label, Map, Panel, TextTable, points
from tris_hw.results.base import Columns, Parts, Result, count_of
from tris_hw.runs.folder import RunRecord

_CLEAR_CURVATURE = 4  # standard errors; with fewer, the distance's error is far from symmetric
_HEADER = ["azimuth (deg)", "elevation (deg)", "distance (m)", "SNR (dB)"]
_MOVING_HEADER = [*_HEADER[:2], "speed away (m/s)", _HEADER[3]]
_STANDARD_ERRORS = "Each uncertainty is one standard error."


@dataclass(frozen=True, kw_only=True)
class Direction:
    """Where something lies, from the surface's centre. Each sigma is one standard error."""

    azimuth_deg: float
    azimuth_sigma_deg: float
    elevation_deg: float
    elevation_sigma_deg: float
    distance_m: float | None
    """The distance is None in the far field, where the wavefront's curvature does not show it."""
    distance_sigma_m: float | None
    least_distance_m: float
    """The source is no nearer than this, by two standard errors of the curvature."""
    snr_db: float

    @classmethod
    def of(cls, arrival: Arrival) -> Self:
        angles_deg, sigmas_deg = np.degrees(angles_of(arrival.point, arrival.covariance)).tolist()
        curvature, sigma = float(arrival.point[2]), math.sqrt(arrival.covariance[2, 2])
        near = curvature > _CLEAR_CURVATURE * sigma
        return cls(
            azimuth_deg=angles_deg[0],
            azimuth_sigma_deg=sigmas_deg[0],
            elevation_deg=angles_deg[1],
            elevation_sigma_deg=sigmas_deg[1],
            distance_m=1 / curvature if near else None,
            # Errors reach further out than in, so this is a third of three of them outwards.
            distance_sigma_m=sigma / curvature / (curvature - 3 * sigma) if near else None,
            least_distance_m=1 / (max(curvature, 0) + 2 * sigma),
            snr_db=float(to_db(arrival.snr)),
        )

    def cells(self) -> list[str]:
        """Format the direction as a row of a table whose columns are `_HEADER`."""
        distance = f"beyond {self.least_distance_m:.1f}"
        if self.distance_sigma_m is not None:
            digits = 2 if self.distance_sigma_m > 0.02 else 3
            distance = f"{self.distance_m:.{digits}f} ± {self.distance_sigma_m:.{digits}f}"
        return [
            f"{self.azimuth_deg:z.2f} ± {self.azimuth_sigma_deg:.2f}",
            f"{self.elevation_deg:z.2f} ± {self.elevation_sigma_deg:.2f}",
            distance,
            f"{self.snr_db:.1f}",
        ]


@dataclass(frozen=True, kw_only=True)
class SensedTarget(Direction):
    """A target's direction, and its speed if it was found by its Doppler shift."""

    speed_m_s: float | None = None
    """The speed is positive away from the surface."""
    speed_sigma_m_s: float | None = None

    def cells(self) -> list[str]:
        """Format a row whose columns are `_HEADER`, with the speed in place of the distance."""
        cells = super().cells()
        if self.speed_m_s is not None:
            cells[2] = f"{self.speed_m_s:+z.2f} ± {self.speed_sigma_m_s:.2f}"
        return cells


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Location(Result):
    """Where the probe stands. Its fields are those of a `Direction`, and the ones below."""

    command: ClassVar[str] = "locate"

    azimuth_deg: float
    azimuth_sigma_deg: float
    elevation_deg: float
    elevation_sigma_deg: float
    distance_m: float | None
    distance_sigma_m: float | None
    least_distance_m: float
    snr_db: float
    misfit: float
    """The share of the sounding's norm that is neither the direct path nor noise."""
    config_line: str
    """The place as lab.yaml takes it, for a user or the target."""

    @property
    def direction(self) -> Direction:
        return Direction(**{name: getattr(self, name) for name in Direction.__dataclass_fields__})

    def headline(self) -> str:
        return f"azimuth {self.azimuth_deg:z.2f} deg, elevation {self.elevation_deg:z.2f} deg"

    def key_figures(self) -> dict[str, str]:
        return dict(zip(_HEADER, self.direction.cells(), strict=True))

    def parts(self) -> Parts:
        far = "The wavefront is too flat to give the distance, so measure that with a tape."
        return [
            TextTable(["", self.measured_label], list(self.key_figures().items())),
            _STANDARD_ERRORS,
            *([far] if self.distance_m is None else []),
            "For lab.yaml, as one of scene.users or as scene.target:",
            f"  {self.config_line}",
        ]

    def columns(self) -> Columns:
        return _columns([self.direction])

    def charts(self) -> Iterator[Chart]:
        title = f"Where the probe is, {self.measured_label}"
        caption = "The sounding, matched to each direction. Sidelobes and reflections show too."
        yield _angle_map(self.run, title, caption, [self.direction])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sensing(Result):
    """The targets that move, or that have come since a background; or a background itself."""

    command: ClassVar[str] = "sense"

    empty: bool
    targets: list[SensedTarget]
    """The targets are listed with the strongest first."""
    background: str | None
    """The folder of the run that recorded the background."""
    background_snr_db: float
    """The SNR of leakage and clutter together, in one dwell."""
    false_alarm_rate: float
    """The chance that noise alone gives any target in one run."""
    threshold_snr_db: float
    widest_deg: float
    """Targets are sought up to this angle from boresight."""
    elevation_limits_deg: list[float] | None = None
    """The least and the greatest elevation at which moving angle from boresight."""
    fastest_m_s: float | None = None
    """Up to what speed, each way, moving targets are sought. With a background it is None."""
    blind_speeds_m_s: list[float] = field(default_factory=list)
    """A looped table sees nothing at these speeds, each way, nor at their multiples."""

    @property
    def _header(self) -> list[str]:
        return _HEADER if self.fastest_m_s is None else _MOVING_HEADER

    def headline(self) -> str:
        return "a background" if self.empty else count_of(len(self.targets), "target")

    def key_figures(self) -> dict[str, str]:
        figures = {"leakage and clutter over the noise": f"{self.background_snr_db:.1f} dB"}
        for at, target in enumerate(self.targets, 1):
            figures |= {
                f"target {at}, {name}": cell
                for name, cell in zip(self._header, target.cells(), strict=True)
            }
        return figures

    def parts(self) -> Parts:
        if self.empty:
            return [
                f"Recorded the background: leakage and clutter stand {self.background_snr_db:.1f} "
                "dB above the noise. Leave the probe and the surface just where they are."
            ]
        search = (
            f"Sought within {self.widest_deg:g} deg of boresight, from an SNR of "
            f"{self.threshold_snr_db:.1f} dB. Noise alone passes that in at most one run of "
            f"{1 / self.false_alarm_rate:,.0f}."
        )
        nothing = "No target has come since the background."
        if self.elevation_limits_deg:
            nothing, (low, high) = "Nothing was seen to move.", self.elevation_limits_deg
            search += (
                f" The search covers elevations of {low:z.0f} to {high:z.0f} deg, and speeds up to "
                f"{self.fastest_m_s:.1f} m/s each way. What stands still, or keeps its distance, "
                f"needs --background. {blind_speeds_text(self.blind_speeds_m_s)}"
            ).rstrip()
        if not self.targets:
            return [nothing, search]
        rows = [[str(at), *target.cells()] for at, target in enumerate(self.targets, 1)]
        far = (
            "One tone gives no range. Only a near target's curved wavefront does, so neither the "
            "distance nor the size of a far one can be had."
        )
        return [
            f"{count_of(len(rows), 'target')}, {self.measured_label}. {_STANDARD_ERRORS}",
            TextTable(["target", *self._header], rows),
            search,
            *([far] if any(t.distance_m is t.speed_m_s is None for t in self.targets) else []),
        ]

    def columns(self) -> Columns:
        return _columns(self.targets, SensedTarget)

    def charts(self) -> Iterator[Chart]:
        if self.fastest_m_s is not None:
            yield self._speed_map()
            return
        what = "Leakage and clutter" if self.empty else "Echoes beyond the background"
        threshold_db = None if self.empty else self.threshold_snr_db
        caption = "The matched filter in each direction. A strong echo's sidelobes show too."
        title = f"{what}, {self.measured_label}"
        yield _angle_map(self.run, title, caption, self.targets, threshold_db)

    def _speed_map(self) -> Chart:
        arrays, least_db = self.run.arrays["speed_map"], self.threshold_snr_db
        x, y, snr_db = (arrays[key] for key in ("azimuth_deg", "speed_m_s", "snr_db"))
        at = [one.azimuth_deg for one in self.targets], [one.speed_m_s for one in self.targets]
        numbers = [Label(str(n), *place) for n, place in enumerate(zip(*at, strict=True), 1)]
        panel = Panel(
            AZIMUTH,
            Axis("speed away from the surface", "m/s"),
            [points("", *at, 1, marker="plus")],
            labels=numbers if len(numbers) > 1 else [],
            map=Map(x, y, snr_db, _snr_scale(snr_db, least_db), threshold=least_db),
            height_in=4.5,
        )
        caption = (
            "The matched filter over azimuth and speed, at the best elevation. A strong echo's "
            "sidelobes show too, and so do a walker's limbs."
        )
        title = f"What moves, {self.measured_label}"
        return Chart("Speed map", title, [panel], caption, file="speed_map")


def blind_speeds_text(speeds_m_s: list[float]) -> str:
    """Name a looped table's blind speeds in a sentence, which is empty for a stream."""
    if not speeds_m_s:
        return ""
    return (
        f"The data played in a loop, which is blind at {speeds_m_s[0]:.2f} m/s and its multiples, "
        "each way."
    )


def config_line(found: Direction) -> str:
    distance = "" if found.distance_m is None else f", distance: {found.distance_m:.2f} m"
    angles = f"azimuth: {found.azimuth_deg:z.2f} deg, elevation: {found.elevation_deg:z.2f} deg"
    return f"{{{angles}{distance}}}"


def _columns(found: Sequence[Direction], kind: type[Direction] = Direction) -> dict[str, Any]:
    return {name: [getattr(one, name) for one in found] for name in kind.__dataclass_fields__}


def _snr_scale(snr_db: Any, least_db: float | None) -> Axis:
    """An empty room stays dark: the scale reaches well above the threshold whatever is seen."""
    top_db = max(float(np.nanmax(snr_db)), (least_db or 0) + 10)
    return Axis("SNR", "dB", (max(top_db - MAP_RANGE_DB, 0), top_db))


def _angle_map(
    run: RunRecord,
    title: str,
    caption: str,
    found: Sequence[Direction],
    least_db: float | None = None,
) -> Chart:
    x, y, snr_db = (run.arrays["angle_map"][k] for k in ("azimuth_deg", "elevation_deg", "snr_db"))
    scale = _snr_scale(snr_db, least_db)
    at_deg = [one.azimuth_deg for one in found], [one.elevation_deg for one in found]
    numbers = [Label(str(n), *at) for n, at in enumerate(zip(*at_deg, strict=True), 1)]
    panel = Panel(
        AZIMUTH,
        ELEVATION,
        [points("", *at_deg, 1, marker="plus")],
        labels=numbers if len(found) > 1 else [],
        map=Map(x, y, snr_db, scale, smooth=True, threshold=least_db),
        height_in=5,
        aspect=1,
    )
    return Chart("Angle map", title, [panel], caption, file="angle_map")
