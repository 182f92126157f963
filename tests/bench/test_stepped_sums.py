"""The uncertainty of a sum of stepped patterns, against the scatter of made-up readings."""

import numpy as np
import pytest

from tests.noise import rms_tolerance
from tris_hw.bench.stepper import _sums
from tris_hw.model.steps import Block

DRAWS, SIGMA = 500, 0.01


@pytest.mark.parametrize("blocks_in_the_sum", [1, 4])
def test_the_references_noise_counts_only_where_it_does_not_cancel(blocks_in_the_sum):
    rng = np.random.default_rng(0)
    true = np.exp(2j * np.pi * rng.random(64))
    weights = (true.conj() * (np.arange(64) < 16 * blocks_in_the_sum))[None]

    def noise(count):
        return rng.normal(0, SIGMA / np.sqrt(2), (count, 2)) @ [1, 1j]

    def read():
        waves, references = (true + noise(64)).reshape(4, 16), 1 + noise(5)
        blocks = [
            Block(waves[at], np.full(16, SIGMA**2), np.zeros(1), *references[at : at + 2], SIGMA**2)
            for at in range(4)
        ]
        (total,), (variance,) = _sums(blocks, weights)
        return abs(total), variance

    sizes, variances = np.transpose([read() for _ in range(DRAWS)])
    stated = np.sqrt(variances.mean() / 2)  # the other half of the variance is in the phase
    assert sizes.std() == pytest.approx(stated, rel=rms_tolerance(DRAWS))
