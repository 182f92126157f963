"""A simulated surface controller."""

from tris_sim.controller.device import SimController

__all__ = ["SimController"]
