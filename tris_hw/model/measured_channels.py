"""What a calibration tells the planner."""

from dataclasses import dataclass

from tris_hw.model.arrays import Complex, Real
from tris_hw.model.scene import Place


@dataclass(frozen=True, eq=False)
class MeasuredChannels:
    """From N units to P places."""

    places: tuple[Place, ...]
    transfers: Complex
    """(P, N) conj(h_n) g_n, each row up to one phase; 0 for a stuck unit."""
    radii: Real
    """(P,) bound on the norm of each row's error."""
    unit_errors: Complex
    """(N,) each unit over its model; 0 for a stuck one."""
    error_elsewhere: float
    """Relative error to expect of the model with those unit errors, at any other place."""
    simulated: bool
    source: str
    """The run that measured them, for messages and records."""
    cautions: tuple[str, ...] = ()
    """How the set-up that they are used for differs from the one that they were measured on."""
