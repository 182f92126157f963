"""A simulated bench that learns what to do only from its devices' commands."""

from tris_sim.bench import SimBench
from tris_sim.serving import Served

__all__ = ["Served", "SimBench"]
