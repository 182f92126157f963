"""From requirements to a measured beam on a time-modulated transmissive surface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tris_hw.errors import DeviceError, Infeasible, InputError, TrisError

if TYPE_CHECKING:
    from tris_hw.optimizer import Design, Problem, optimize
    from tris_hw.results.plan import Plan
    from tris_hw.workflows.compare import compare
    from tris_hw.workflows.lab import Lab
    from tris_hw.workflows.opening import open_run

    __version__: str

__all__ = [
    "Design",
    "DeviceError",
    "Infeasible",
    "InputError",
    "Lab",
    "Plan",
    "Problem",
    "TrisError",
    "compare",
    "open_run",
    "optimize",
]

# Loaded on first use, so that `tris-hw --help` does not wait for NumPy.
_HOMES = {
    "Design": "tris_hw.optimizer",
    "Lab": "tris_hw.workflows.lab",
    "Plan": "tris_hw.results.plan",
    "Problem": "tris_hw.optimizer",
    "compare": "tris_hw.workflows.compare",
    "open_run": "tris_hw.workflows.opening",
    "optimize": "tris_hw.optimizer",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("tris-hw")
    if name not in _HOMES:
        raise AttributeError(f"module 'tris_hw' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
