"""Which line is the carrier, for frames whose lines come from a plain Fourier transform."""

import numpy as np
import pytest

from tris_hw.bench.line_numbers import possible_carriers
from tris_hw.dsp.comb import Comb
from tris_hw.dsp.spectrum import Capture, Spectrum
from tris_hw.tma.frame import Frame

UNITS, SAMPLES_A_SLOT, FRAMES = 16, 8, 32


def carriers_left(frame, rng, noise, true_order):
    slots = np.repeat(frame.indices, frame.repeats, axis=0).reshape(-1, UNITS)
    field = (1 - 2 * slots) @ (rng.normal(size=(UNITS, 2)) @ [1, 1j]) + 3
    iq = np.roll(np.tile(np.repeat(field, SAMPLES_A_SLOT), FRAMES), rng.integers(1000))
    rate_hz, spacing_hz = SAMPLES_A_SLOT * frame.slot_rate_hz, frame.line_spacing_hz
    iq = iq * np.exp(2j * np.pi * (0.4 + true_order) * spacing_hz / rate_hz * np.arange(len(iq)))
    iq += noise * rng.normal(size=(len(iq), 2)) @ [1, 1j]
    capture = Capture(iq, rate_hz, 0.0, 0.4 * spacing_hz)
    comb = Comb(Spectrum(capture, (-0.4 * rate_hz, 0.4 * rate_hz)), 0.0, spacing_hz)
    return possible_carriers(comb, frame, np.arange(-4, 5)).tolist()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("symbols", "different", "slots", "repeats"), [(8, 8, 16, 4), (8, 1, 16, 4), (72, 72, 2, 2)]
)
def test_only_the_true_carrier_is_left_unless_noise_hides_it(
    symbols, different, slots, repeats, seed
):
    rng = np.random.default_rng(seed)
    indices = np.resize(rng.integers(2, size=(different, slots, UNITS)), (symbols, slots, UNITS))
    frame = Frame(indices, 50e3 * slots, repeats)
    assert carriers_left(frame, rng, 0.1, seed - 1) == [seed - 1]
    assert carriers_left(frame, rng, 1000, seed - 1) == list(range(-4, 5))
