"""A feed horn's measured or simulated gain pattern."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tris_hw.errors import InputError
from tris_hw.model.arrays import Real


@dataclass(frozen=True, eq=False)
class HornPattern:
    """A horn's linear gain over isotropic, above zero and symmetric about the horn's axis.

    A pattern of one cut has that cut in both planes.
    """

    off_axis_rad: Real
    """(A,) angles from the axis, rising from 0."""
    e_plane: Real
    """(A,) gain at those angles in the plane of the electric field."""
    h_plane: Real
    """(A,) gain in the plane at right angles to it."""

    @property
    def axial_gain(self) -> float:
        return float(self.e_plane[0] + self.h_plane[0]) / 2

    def with_axial_gain(self, gain: float) -> "HornPattern":
        """Scale the pattern to a linear `gain` on the axis, as a normalised pattern needs."""
        scale = gain / self.axial_gain
        return HornPattern(self.off_axis_rad, scale * self.e_plane, scale * self.h_plane)

    def gain(self, off_axis_rad: ArrayLike, from_e_plane_rad: ArrayLike = 0.0) -> Real:
        """Give the linear gain G_E(theta) cos^2(phi) + G_H(theta) sin^2(phi), interpolated in dB.

        Args:
            off_axis_rad: theta, the angle between the direction and the horn's axis.
            from_e_plane_rad: phi, the direction's angle round the axis. It broadcasts with theta.
        """
        theta = np.abs(off_axis_rad)
        if np.max(theta) > self.off_axis_rad[-1] + 1e-9:
            raise InputError(
                f"the horn's pattern ends {np.degrees(self.off_axis_rad[-1]):g} deg off its axis, "
                f"but is needed to {np.degrees(np.max(theta)):.1f} deg. Export a wider cut."
            )
        e_gain, h_gain = (
            np.exp(np.interp(theta, self.off_axis_rad, np.log(cut)))
            for cut in (self.e_plane, self.h_plane)
        )
        share = np.cos(from_e_plane_rad) ** 2
        return np.asarray(share * e_gain + (1 - share) * h_gain)
