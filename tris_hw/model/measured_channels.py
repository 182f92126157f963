"""What a calibration tells the planner."""

from dataclasses import dataclass

from tris_hw.model.arrays import Complex, Real
from tris_hw.model.scene import Place


@dataclass(frozen=True, eq=False)
class MeasuredChannels:
    """The calibrated channels from the feed, through each of N units, to P places."""

    places: tuple[Place, ...]
    transfers: Complex
    """(P, N) conj(h_n) g_n, each row up to one phase; 0 for a stuck unit."""
    radii: Real
    """(P,) bound on the norm of each row's error."""
    unit_errors: Complex
    """(N,) each unit's measured over its modelled response; 0 for a stuck unit."""
    error_elsewhere: float
    """The relative channel error to expect at a place that was not calibrated."""
    simulated: bool
    source: str
    """The folder of the calibration run, for messages and records."""
    cautions: tuple[str, ...] = ()
    """Warnings of how the present set-up differs from the one that was calibrated."""
    measured_at: str = ""
    """When the calibration began, in ISO 8601. A plan of an older release does not say."""
