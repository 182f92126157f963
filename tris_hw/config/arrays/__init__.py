"""A user's channels and other complex matrices, from `.npz`, `.mat`, `.npy` or CSV."""

from tris_hw.config.arrays.beams import read_beams
from tris_hw.config.arrays.channels import Channels, read_channels, read_matrix

__all__ = ["Channels", "read_beams", "read_channels", "read_matrix"]
