"""What is believed of the way from the feed, through each unit, to a place."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tris_hw.config.lab import Config
from tris_hw.model import scene
from tris_hw.model.arrays import Bools, Complex
from tris_hw.model.scene import Place
from tris_hw.runs.calibration import Calibration


@dataclass(frozen=True, eq=False)
class Channels:
    """From the model alone, or from a calibration."""

    config: Config
    calibration: Calibration | None = None

    @cached_property
    def states(self) -> Complex:
        return self.config.board.transmissions(self.config.lab.carrier_hz)

    @cached_property
    def illumination(self) -> Complex:
        """(N,) g_n, with each unit's calibrated error."""
        lab = self.config.lab
        g = scene.illumination(self.config.board, lab.carrier_hz, lab.feed.place, lab.feed.gain)
        return g * self.calibration.unit_errors if self.calibration else g

    @property
    def usable(self) -> Bools:
        usable: Bools = self.illumination != 0
        return usable

    @cached_property
    def basis(self) -> Complex:
        """(N,) the optimiser's weights are `sqrt(feed power) * basis * c_1`.

        This decides in which space the error ball is round: that of h for the model, and for a
        calibration that of the transfers, in which its noise is the same for every unit.
        """
        g = self.illumination
        return np.full_like(g, np.sqrt(np.mean(np.abs(g) ** 2))) if self.calibration else g

    def transfer(self, place: Place) -> Complex:
        """(N,) conj(h_n) g_n."""
        if self.calibration and (row := self._calibrated_row(place)) is not None:
            return np.asarray(self.calibration.transfers[row])
        return self._modelled(place)

    def transfers(self, places: Iterable[Place]) -> Complex:
        return np.array([self.transfer(place) for place in places])

    def h(self, place: Place) -> Complex:
        """The optimiser's channel, over the usable units."""
        return self._as_channel(self.transfer(place))

    def radius(self, place: Place) -> float:
        """Of the ball round `h`: the stated CSI error, and what the calibration leaves open."""
        size = float(np.linalg.norm(self.h(place)))
        radius = self.config.lab.requirements.csi_error * size
        if not self.calibration:
            return radius
        if (row := self._calibrated_row(place)) is not None:
            return radius + float(self.calibration.radii[row] / abs(self.basis[0]))
        return radius + float(self.calibration.summary["error_elsewhere"]) * size

    def around(self, place: Place, azimuth_rad: float, elevation_rad: float) -> Complex:
        """`h` as the model gives it a little to the side of a place."""
        moved = replace(
            place,
            azimuth_rad=place.azimuth_rad + azimuth_rad,
            elevation_rad=place.elevation_rad + elevation_rad,
        )
        return self._as_channel(self._modelled(moved))

    def warnings(self) -> list[str]:
        if not self.calibration:
            return []
        return self.calibration.cautions + [
            f"{name} was not calibrated: its channel is the model's, with the units' errors."
            for name, place in self.config.lab.places.items()
            if self._calibrated_row(place) is None
        ]

    def _as_channel(self, transfer: Complex) -> Complex:
        return (transfer[self.usable] / self.basis[self.usable]).conj()

    def _modelled(self, place: Place) -> Complex:
        lab = self.config.lab
        h = scene.channel(self.config.board, lab.carrier_hz, place, lab.scene.antenna_gain)
        return h.conj() * self.illumination

    def _calibrated_row(self, place: Place) -> int | None:
        places = self.calibration.places if self.calibration else []
        return next((row for row, known in enumerate(places) if known.is_at(place)), None)
