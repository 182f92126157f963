"""The best estimate of the channel from the feed, through each unit, to any place."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tris_hw.model import scene
from tris_hw.model.arrays import Bools, Complex, Real
from tris_hw.model.measured_channels import MeasuredChannels
from tris_hw.model.scene import Place
from tris_hw.model.setup import Setup

_ALIKE = 1e-2  # keeps the corrections of two places that are close from growing between them


@dataclass(frozen=True, eq=False)
class Corrections:
    """The channels of P places as refining fitted them. They hold for beams like those measured."""

    places: tuple[Place, ...]
    transfers: Complex
    """(P, N) fitted transfers, which replace the model's or the calibration's."""
    distortion: Real
    """(P,) share of the feed power that arrives as distortion, beyond the table's own."""
    simulated: bool


@dataclass(frozen=True, eq=False)
class Channels:
    """Channels from the model, any calibration and any refinement. Points are (P, 3), in metres."""

    setup: Setup
    measured: MeasuredChannels | None = None
    corrections: Corrections | None = None

    @cached_property
    def states(self) -> Complex:
        return self.setup.board.transmissions(self.setup.carrier_hz)

    @cached_property
    def illumination(self) -> Complex:
        """The (N,) wave g_n that each unit takes from the horn, with its calibrated error."""
        setup, horn = self.setup, self.setup.horn
        g = scene.illumination(setup.board, setup.carrier_hz, horn.place, horn.gain, horn.pattern)
        return g * self.measured.unit_errors if self.measured else g

    @property
    def usable(self) -> Bools:
        """Whether each of the N units can be used: it is active, illuminated and not stuck."""
        usable: Bools = (self.illumination != 0) & self.setup.active_units
        return usable

    @property
    def has_margin(self) -> bool:
        """Whether a design on these channels keeps a margin for a calibration's error."""
        wanted = self.setup.design.margin == "calibrated"
        return bool(wanted and self.measured and self.measured.radii.any())

    def with_design(self, **changes: Any) -> "Channels":
        """Give the same channels with other `design` settings."""
        design = replace(self.setup.design, **changes)
        return replace(self, setup=replace(self.setup, design=design))

    def transfers(self, places: Iterable[Place]) -> Complex:
        """Give the (P, N) transfers conj(h_n) g_n from the feed, through each unit, to places."""
        return self.transfers_at(np.array([place.xyz_m for place in places]).reshape(-1, 3))

    def transfers_at(self, points_m: Real) -> Complex:
        setup = self.setup
        h = scene.channels(setup.board, setup.carrier_hz, points_m, setup.scene.antenna_gain)
        transfers = h.conj() * self.illumination
        if self.corrections:
            probed, spread = self._spread
            transfers += transfers @ probed.conj().T @ spread
        sources: list[MeasuredChannels | Corrections | None] = [self.measured, self.corrections]
        for known in filter(None, sources):
            for place, transfer in zip(known.places, known.transfers, strict=True):
                transfers[place.coincides_with(points_m)] = transfer
        return transfers

    @cached_property
    def _spread(self) -> tuple[Complex, Complex]:
        """The terms that carry a correction to other points, as far as their channels correlate.

        Gives (P, N) the corrected places' modelled channels, and what a correlation to each adds.
        """
        assert self.corrections
        places, base = self.corrections.places, replace(self, corrections=None)
        model = Channels(self.setup).transfers(places) * (
            self.measured.unit_errors if self.measured else 1
        )
        correlation = model @ model.conj().T
        correlation += _ALIKE * np.diag(np.diag(correlation))
        return model, np.linalg.solve(
            correlation, self.corrections.transfers - base.transfers(places)
        )

    def distortion_at(self, points_m: Real) -> Real:
        """Give the (P,) share of the feed power measured as distortion; 0 where not refined."""
        shares = np.zeros(len(points_m))
        if known := self.corrections:
            for place, share in zip(known.places, known.distortion, strict=True):
                shares[place.coincides_with(points_m)] = share
        return shares

    def relative_radii(self, points_m: Real) -> Real:
        """Give the (P,) error radii over the channels' norms: stated CSI error plus calibration."""
        shares = np.zeros(len(points_m))
        if (measured := self.measured) and self.setup.design.margin == "calibrated":
            shares[:] = measured.error_elsewhere
            own = measured.radii / np.linalg.norm(measured.transfers, axis=1)
            for place, share in zip(measured.places, own, strict=True):
                shares[place.coincides_with(points_m)] = share
        for place in self.corrections.places if self.corrections else ():
            shares[place.coincides_with(points_m)] = 0  # the beams themselves are measured there
        return shares + self.setup.requirements.csi_error

    def without_radii(self) -> "Channels":
        """Give the same channels, with the calibration taken to be exact."""
        if not (measured := self.measured):
            return self
        return replace(
            self, measured=replace(measured, radii=0 * measured.radii, error_elsewhere=0)
        )

    def at_carrier(self, carrier_hz: float) -> "Channels":
        """Give the channels at another frequency, keeping only the calibrated unit errors."""
        if carrier_hz == self.setup.carrier_hz:
            return self
        measured = self.measured and replace(
            self.measured,
            places=(),
            transfers=self.measured.transfers[:0],
            radii=self.measured.radii[:0],
        )
        return Channels(replace(self.setup, carrier_hz=carrier_hz), measured)

    def warnings(self) -> list[str]:
        refined = []
        if known := self.corrections:
            bench = "the simulator" if known.simulated else "the bench"
            refined = [
                f"This plan was refined on {bench}. Its predictions are fitted to what was "
                "measured at the places. Elsewhere they are no better than before."
            ]
        if not (measured := self.measured):
            return refined
        return [*refined, *measured.cautions] + [
            f"{name} was not calibrated: its channel is the model's, with the units' errors."
            for name, place in self.setup.scene.places.items()
            if not any(calibrated.is_at(place) for calibrated in measured.places)
        ]
