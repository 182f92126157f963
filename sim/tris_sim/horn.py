"""The feed horn: where it stands, and its gain towards any point."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tris_hw.errors import InputError
from tris_hw.model.arrays import Real


@dataclass(frozen=True, eq=False)
class Horn:
    """A horn that was mounted at `mount_m`, aimed at the surface's centre, and then shifted."""

    mount_m: Real
    shift_m: Real
    gain: float
    cuts: Real | None
    """(3, A) angles off the axis, and the gains there in the E and the H plane; None for cos^q."""
    field_axis: int
    """The electric field lies along x (0) or y (1)."""

    @property
    def position_m(self) -> Real:
        return self.mount_m + self.shift_m

    def amplitudes(self, points_m: Real) -> Real:
        """Give the (M,) square root of the horn's gain towards the points (M, 3)."""
        rays_m, distance_m = points_m - self.position_m, np.linalg.norm(self.mount_m)
        off_axis_cos = rays_m @ -self.mount_m / (distance_m * np.linalg.norm(rays_m, axis=1))
        if self.cuts is None:
            ahead = off_axis_cos > 0
            gains = np.zeros(len(points_m))
            gains[ahead] = self.gain * off_axis_cos[ahead] ** (self.gain / 2 - 1)
            return np.sqrt(gains)
        aim = -self.mount_m / distance_m
        magnetic = np.cross(aim, np.eye(3)[self.field_axis])
        round_axis = np.arctan2(rays_m @ magnetic, rays_m @ np.cross(magnetic, aim))
        off_axis = np.arccos(np.clip(off_axis_cos, -1, 1))
        e_gain, h_gain = (
            10 ** np.interp(off_axis, self.cuts[0], np.log10(cut)) for cut in self.cuts[1:]
        )
        return np.asarray(np.sqrt(e_gain + (h_gain - e_gain) * np.sin(round_axis) ** 2))


def checked_cuts(pattern: Sequence[ArrayLike] | None) -> Real | None:
    if pattern is None:
        return None
    try:
        cuts = np.array(pattern, dtype=float)
    except (TypeError, ValueError):
        cuts = np.empty(0)
    whole = cuts.ndim == 2 and len(cuts) == 3 and cuts.size and np.isfinite(cuts).all()
    if not (whole and cuts[0, 0] == 0 and (np.diff(cuts[0]) > 0).all() and (cuts[1:] > 0).all()):
        raise InputError(
            "the horn's pattern cannot be read. Give three arrays of one length: angles in radians "
            "that rise from 0, and linear gains above zero in the E plane and in the H plane."
        )
    return cuts
