"""Time modulation: from each unit's wanted complex weight to a sequence of its states."""

from tris_hw.tma.harmonics import harmonic
from tris_hw.tma.pulse import single_pulse
from tris_hw.tma.synthesis import synthesize

__all__ = ["harmonic", "single_pulse", "synthesize"]
