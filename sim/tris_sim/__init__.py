"""A simulated bench that learns what to do only from its devices' commands."""

from tris_sim.bench import SimBench

__all__ = ["SimBench"]
