"""Readers of files that other programs write: arrays, tables and Touchstone."""

from tris_hw.formats.beams import read_beams
from tris_hw.formats.channels import Channels, read_channels, read_matrix

__all__ = ["Channels", "read_beams", "read_channels", "read_matrix"]
