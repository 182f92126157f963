"""A dropout in a weak carrier, made here sample by sample."""

import numpy as np
import pytest

from tris_hw.dsp.comb import Comb
from tris_hw.dsp.spectrum import Capture, Spectrum

COUNT, RATE_HZ, CARRIER_HZ = 2**12, 40e3, 5012.3


def dip(rng, line_snr_db, gap=slice(0)):
    iq = np.exp(2j * np.pi * (CARRIER_HZ * np.arange(COUNT) / RATE_HZ + rng.random()))
    iq[gap] = 0
    iq += rng.standard_normal(2 * COUNT).view(complex) * np.sqrt(
        COUNT / 2 / 10 ** (line_snr_db / 10)
    )
    spectrum = Spectrum(Capture(iq, RATE_HZ, 0.0, CARRIER_HZ), (-3e3, 3e3))
    return Comb(spectrum, 0.0, 0.0).carrier_dip()


def test_a_dropout_in_a_weak_carrier_is_found_and_noise_is_not_taken_for_one():
    rng = np.random.default_rng(1)
    fifth = slice(COUNT // 5, 2 * COUNT // 5)  # of the capture, whose untapered part is 25/32
    found = [dip(rng, 27, fifth) for _ in range(30)]
    assert min(found) > 0.1
    assert np.mean(found) == pytest.approx(0.2 * 32 / 25, abs=0.03)
    assert max(dip(rng, snr_db) for snr_db in (15, 27, 50, 90) for _ in range(30)) < 0.02
