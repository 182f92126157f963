"""Readers of files that other programs write: arrays, tables and Touchstone."""

from tris_hw.formats.beams import read_beams
from tris_hw.formats.channels import Channels, read_channels
from tris_hw.formats.horn import read_horn_pattern
from tris_hw.formats.variables import read_matrix

__all__ = ["Channels", "read_beams", "read_channels", "read_horn_pattern", "read_matrix"]
