"""Sounding codes that keep the targets illuminated: each frame ends with beams at them."""

import numpy as np

from tris_hw.model.arrays import Real
from tris_hw.planning.channels import Channels
from tris_hw.tma.codes import Codes
from tris_hw.tma.frame import Frame
from tris_hw.tma.harmonics import harmonic
from tris_hw.tma.static import square_wave_beam


def illumination_codes(codes: Codes, channels: Channels, points_m: Real, gains_w: Real) -> Codes:
    """Add the fewest beam symbols that give (T, 3) points their (T,) gains, as a frame's mean.

    Where the frame has too little room for that, all the gains fall short alike.
    """
    transfers = channels.transfers_at(points_m)
    beams = np.array([square_wave_beam(transfer, channels.states) for transfer in transfers])
    own = np.sum(harmonic(channels.states[beams]) * transfers, axis=1)
    shares = gains_w / np.maximum(channels.setup.horn.max_power_w * np.abs(own) ** 2, 1e-300)
    symbols, room = codes.symbols, codes.room_for_beams(channels.setup.controller.max_slots)
    counts = np.ceil(symbols * shares / max(1 - shares.sum(), 1e-9))
    if counts.sum() > room:
        counts = np.floor(room * shares / shares.sum())
    return codes.with_beams(beams, counts.astype(int))


def frame_gains_w(channels: Channels, frame: Frame, points_m: Real) -> Real:
    """Give the (T,) power at the points on the frame's +1 harmonic, averaged over its symbols."""
    fields = harmonic(channels.states[frame.indices]) @ channels.transfers_at(points_m).T
    return np.asarray(channels.setup.horn.max_power_w * np.mean(np.abs(fields) ** 2, axis=0))
