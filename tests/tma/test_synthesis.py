import itertools

import numpy as np
import pytest

from tris_hw import InputError
from tris_hw.tma import single_pulse, synthesize
from tris_hw.tma.codebook import codebook

ONE_BIT = np.array([1, -1])
LOSSY = np.array([0.9, 0.88 * np.exp(3.07j)])
TWO_BIT = 0.89 * np.exp(1j * np.radians([0, 88, 177, 272]))
THREE_BIT = np.exp(2j * np.pi * np.arange(8) / 8)


def first_harmonic(states, indices):
    slots = indices.shape[1]
    bins = np.fft.fft(states[indices], axis=1)[:, 1] / slots
    return np.sinc(1 / slots) * np.exp(-1j * np.pi / slots) * bins


def two_qpsk_users(seed, peak, units=64):
    rng = np.random.default_rng(seed)
    h = rng.standard_normal((2, units)) + 1j * rng.standard_normal((2, units))
    symbols = np.exp(1j * np.pi / 2 * (rng.integers(4, size=(64, 2)) + 0.5))
    x = symbols @ np.linalg.pinv(h.conj()).T
    return h, x * peak / abs(x).max()


def evm_db(h, x, made):
    return 20 * np.log10(np.linalg.norm((made - x) @ h.conj().T) / np.linalg.norm(x @ h.conj().T))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("states", [ONE_BIT, LOSSY], ids=["ideal", "lossy"])
def test_evm_of_64_one_bit_units_is_under_minus_60_db(states, seed):
    h, x = two_qpsk_users(seed, abs(states[0] - states[1]) / np.pi)
    together, alone, pulse = (
        evm_db(h, x, first_harmonic(states, indices))
        for indices in (
            synthesize(x, states, 16, h),
            synthesize(x, states),
            single_pulse(x, states),
        )
    )
    assert together <= -60
    assert together < alone < pulse


@pytest.mark.parametrize(("states", "slots"), [(LOSSY, 8), (TWO_BIT, 6), (THREE_BIT[:3], 7)])
def test_nearest_point_equals_exhaustive_search(states, slots):
    every = np.array(list(itertools.product(range(len(states)), repeat=slots)))
    allowed = every[(every != np.roll(every, 1, axis=1)).sum(axis=1) <= 4]
    points = first_harmonic(states, allowed[:, :, None])[:, 0]
    rng = np.random.default_rng(0)
    x = 0.9 * abs(points).max() * rng.random((5, 9)) * np.exp(2j * np.pi * rng.random((5, 9)))
    made = first_harmonic(states, synthesize(x, states, slots))
    assert abs(made - x) == pytest.approx(abs(x[..., None] - points).min(axis=-1), abs=2e-6)


@pytest.mark.parametrize("states", [LOSSY, TWO_BIT, THREE_BIT], ids=["1", "2", "3"])
@pytest.mark.parametrize(("slots", "edges", "dwell"), [(16, 4, 2), (16, 2, 3), (64, 6, 5)])
def test_limits_hold_within_and_between_symbols(states, slots, edges, dwell):
    h, x = two_qpsk_users(1, codebook(states, slots, edges, dwell).reach, units=16)
    indices = synthesize(x, states, slots, h, max_edges=edges, min_dwell=dwell)
    assert (indices != np.roll(indices, 1, axis=1)).sum(axis=1).max() <= edges
    for unit in np.repeat(indices, 2, axis=0).reshape(-1, 16).T:
        changes = np.flatnonzero(unit != np.roll(unit, 1))
        assert np.all(np.diff(changes, append=changes[:1] + len(unit)) >= dwell)
    assert evm_db(h, x, first_harmonic(states, indices)) < -20


@pytest.mark.parametrize(
    ("states", "slots"), [(ONE_BIT, 64), (1j ** np.arange(4), 32), (THREE_BIT, 16)]
)
def test_sampled_codebooks_come_near_the_staircase(states, slots):
    assert codebook(states, slots).reach == pytest.approx(np.sinc(1 / len(states)), rel=0.025)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": [0.1, 0.2]}, r"shape \(symbols, N\)"),
        ({"x": [[np.nan]]}, "NaN"),
        ({"x": [[0.9]]}, "reach 0.637"),
        ({"states": [1, 1]}, "not all the same"),
        ({"slots": 1}, "from 2 to 256"),
        ({"protect": [[1, 2]]}, "protect has 2 units"),
        ({"min_dwell": 9}, "min_dwell from 1 to 8"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        synthesize(**{"x": [[0.1]], "states": ONE_BIT, **arguments})


def test_few_values_get_the_same_points_as_many():
    book = codebook(np.array([1, -1], dtype=complex), 16)
    wanted = np.random.default_rng(0).uniform(-0.4, 0.4, (500, 8, 2)) @ [1, 1j]
    assert np.array_equal(book.nearest(wanted)[:8], book.nearest(wanted[:8]))
