"""The results of `locate` and `sense`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from tris_hw.dsp.aperture import angles_of
from tris_hw.dsp.arrivals import Arrival
from tris_hw.model.decibels import to_db
from tris_hw.report.page import TextTable
from tris_hw.report.sensing import angle_map
from tris_hw.results.base import Columns, Parts, Picture, Result, count_of

_CLEAR_CURVATURE = 4  # standard errors; with fewer, the distance's error is far from symmetric
_HEADER = ["azimuth (deg)", "elevation (deg)", "distance (m)", "SNR (dB)"]
_STANDARD_ERRORS = "Each uncertainty is one standard error."


@dataclass(frozen=True, kw_only=True)
class Direction:
    """Where something lies, from the surface's centre. Each sigma is one standard error."""

    azimuth_deg: float
    azimuth_sigma_deg: float
    elevation_deg: float
    elevation_sigma_deg: float
    distance_m: float | None
    """None in the far field, where the wavefront's curvature does not show it."""
    distance_sigma_m: float | None
    least_distance_m: float
    """It is no nearer than this, by two standard errors of the curvature."""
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
            distance_sigma_m=sigma / curvature**2 if near else None,
            least_distance_m=1 / (max(curvature, 0) + 2 * sigma),
            snr_db=float(to_db(arrival.snr)),
        )

    def cells(self) -> list[str]:
        """Under `_HEADER`."""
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

    def pictures(self) -> Iterator[Picture]:
        title = f"Where the probe is, {self.measured_label}"
        figure = angle_map(title, self.run.arrays["angle_map"], _marks([self.direction]))
        caption = "The sounding, matched to each direction. Sidelobes and reflections show too."
        yield Picture("Angle map", figure, caption, "angle_map.png")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sensing(Result):
    """What has come since the background; or, if `empty`, a background itself."""

    command: ClassVar[str] = "sense"

    empty: bool
    targets: list[Direction]
    """The strongest first."""
    background: str | None
    """The run that it is from."""
    background_snr_db: float
    """Of leakage and clutter together, in one look."""
    false_alarm_rate: float
    """The chance that noise alone gives any target in one run."""
    threshold_snr_db: float
    widest_deg: float
    """How far from boresight targets are sought."""

    def headline(self) -> str:
        return "a background" if self.empty else count_of(len(self.targets), "target")

    def key_figures(self) -> dict[str, str]:
        figures = {"leakage and clutter over the noise": f"{self.background_snr_db:.1f} dB"}
        for at, target in enumerate(self.targets, 1):
            figures |= {
                f"target {at}, {name}": cell
                for name, cell in zip(_HEADER, target.cells(), strict=True)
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
        if not self.targets:
            return ["No target has come since the background.", search]
        rows = [[str(at), *target.cells()] for at, target in enumerate(self.targets, 1)]
        far = (
            "One tone gives no range. Only a near target's curved wavefront does, so neither the "
            "distance nor the size of a far one can be had."
        )
        return [
            f"{count_of(len(rows), 'target')}, {self.measured_label}. {_STANDARD_ERRORS}",
            TextTable(["target", *_HEADER], rows),
            search,
            *([far] if any(target.distance_m is None for target in self.targets) else []),
        ]

    def columns(self) -> Columns:
        return _columns(self.targets)

    def pictures(self) -> Iterator[Picture]:
        what = "Leakage and clutter" if self.empty else "Echoes beyond the background"
        threshold_db = None if self.empty else self.threshold_snr_db
        figure = angle_map(
            f"{what}, {self.measured_label}",
            self.run.arrays["angle_map"],
            _marks(self.targets),
            threshold_db,
        )
        caption = "The matched filter in each direction. A strong echo's sidelobes show too."
        yield Picture("Angle map", figure, caption, "angle_map.png")


def config_line(found: Direction) -> str:
    distance = "" if found.distance_m is None else f", distance: {found.distance_m:.2f} m"
    angles = f"azimuth: {found.azimuth_deg:z.2f} deg, elevation: {found.elevation_deg:z.2f} deg"
    return f"{{{angles}{distance}}}"


def _columns(found: list[Direction]) -> dict[str, Any]:
    return {name: [getattr(one, name) for one in found] for name in Direction.__dataclass_fields__}


def _marks(found: list[Direction]) -> list[tuple[float, float]]:
    return [(one.azimuth_deg, one.elevation_deg) for one in found]
