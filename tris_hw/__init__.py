"""From requirements to a measured beam on a time-modulated transmissive surface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tris_hw.errors import DeviceError, Infeasible, InputError, TrisError

if TYPE_CHECKING:
    from tris_hw.optimizer import Design, Problem, optimize
    from tris_hw.workflows.lab import Lab

__all__ = [
    "Design",
    "DeviceError",
    "Infeasible",
    "InputError",
    "Lab",
    "Problem",
    "TrisError",
    "optimize",
]

# Loaded on first use, so that `tris-hw --help` does not wait for NumPy.
_HOMES = {
    "Design": "tris_hw.optimizer",
    "Lab": "tris_hw.workflows.lab",
    "Problem": "tris_hw.optimizer",
    "optimize": "tris_hw.optimizer",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tris_hw' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
