"""A surface of wire dipoles, from the multiport data that tools/make_fullwave.py solved for.

A unit is a dipole on each face of a ground plane, joined by a line and the switch. The faces are
alike. Their currents give the field at any point, so the horn and the probe may stand anywhere.
"""

import math
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex, Real
from tris_hw.model.board import FirmwareMap
from tris_sim.optics import LIGHT_M_S, Optics, Pattern

DATA = Path(__file__).with_name("fullwave-8x8.npz")
VERSION = 1
POLARISATIONS = ("vertical", "horizontal")
PITCH_TOLERANCE = 0.01
FREE_SPACE_OHMS = 376.73


@dataclass(frozen=True, eq=False)
class Face:
    """A square grid of N vertical dipoles, cut into M segments in all. Lengths in wavelengths."""

    pitch: float
    scattering: Complex
    """(N, N) S-parameters between the ports, in power waves."""
    segments: Real
    """(M, 3) the segments' centres, above the ground plane z = 0."""
    moments: Complex
    """(N, M) each segment's rms current times its length, for 1 W into a port."""

    @property
    def side(self) -> int:
        return math.isqrt(len(self.scattering))

    def save(self, path: Path) -> None:
        np.savez_compressed(path, version=VERSION, **asdict(self))

    def turned(self) -> "Face":
        """Give the same face with horizontal dipoles, by mirroring it in its diagonal."""
        ports = np.arange(self.side**2).reshape(self.side, self.side).T.ravel()
        return replace(
            self,
            scattering=self.scattering[np.ix_(ports, ports)],
            segments=self.segments[:, [1, 0, 2]],
            moments=self.moments[ports],
        )


@cache
def shipped_face() -> Face:
    with np.load(DATA, allow_pickle=False) as data:
        if data["version"] != VERSION:
            raise InputError(f"{DATA} is not of version {VERSION}. Install tris-hw again.")
        return Face(float(data["pitch"]), data["scattering"], data["segments"], data["moments"])


@dataclass(frozen=True, eq=False)
class Dipoles(Optics):
    """A board's optics by the solved dipoles. The horn and the probe share their polarisation."""

    face: Face
    axis: int
    """The dipoles lie along x (0) or y (1)."""

    @classmethod
    def of(cls, board: FirmwareMap, carrier_hz: float, polarisation: str, face: Face) -> "Dipoles":
        """Build the optics, refusing a board or a carrier that the face was not solved for."""
        side, instead = face.side, "or use the impairments 'indoor', which suit any map."
        if board.reflective or (board.columns, board.rows, board.units) != (side, side, side**2):
            kind = "reflective" if board.reflective else "transmissive"
            raise InputError(
                f"the fullwave bench is a whole transmissive grid of {side} x {side} units, and "
                f"{board.name} is {kind}, with {board.units} units on {board.columns} x "
                f"{board.rows}. Choose a map such as tris-8x8-1bit, {instead}"
            )
        pitches = np.array([board.pitch_x_m, board.pitch_y_m]) * carrier_hz / LIGHT_M_S
        if np.abs(pitches / face.pitch - 1).max() > PITCH_TOLERANCE:
            raise InputError(
                f"the fullwave bench has data for a pitch of {face.pitch:g} wavelengths, to "
                f"{100 * PITCH_TOLERANCE:g} %, and that of {board.name} is {pitches[0]:.3f} by "
                f"{pitches[1]:.3f} at {carrier_hz / 1e9:g} GHz. Change the carrier or the pitch, "
                f"{instead}"
            )
        if polarisation == "vertical":
            return cls(board, carrier_hz, face, axis=1)
        return cls(board, carrier_hz, face.turned(), axis=0)

    def _leg(self, point_m: Real, side: int, pattern: Pattern | None = None) -> Complex:
        if side * point_m[2] <= 0:
            return np.zeros(self.board.units, dtype=complex)
        wavelength_m = LIGHT_M_S / self.carrier_hz
        pitches_m = np.array([self.board.pitch_x_m, self.board.pitch_y_m]) / self.face.pitch
        fields = np.zeros(len(self.face.segments), dtype=complex)
        for image in (1, -1):  # the ground plane mirrors each current, and reverses it
            sources_m = self.face.segments * (*pitches_m, image * side * wavelength_m)
            rays_m = point_m - sources_m
            range_m = np.linalg.norm(rays_m, axis=1)
            broadside = np.sqrt(np.maximum(1 - (rays_m[:, self.axis] / range_m) ** 2, 0))
            weight = broadside * (pattern(sources_m) if pattern else 1)
            fields += image * weight * wavelength_m / range_m * self._delay(range_m)
        # A short current radiates eta I l sin / (2 lambda r), into an area of lambda^2 / 4 pi.
        return np.asarray(
            -0.5j * math.sqrt(FREE_SPACE_OHMS / (4 * np.pi)) * self.face.moments @ fields
        )
