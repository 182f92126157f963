import itertools

import numpy as np
import pytest

from tris_hw.tma import harmonic
from tris_hw.tma.frame import Frame
from tris_hw.tma.pilots import pilot_droop, pilot_lines, pilot_symbols
from tris_hw.tma.pulse import pulse_codebook
from tris_hw.tma.static import static_beam


def db(amplitude):
    return 20 * np.log10(abs(amplitude))


def pulse(start, width, slots=16):
    return np.where((np.arange(slots) - start) % slots < width, -1.0, 1.0)[:, None]


def test_one_bit_pulse():
    for start, width in itertools.product(range(16), range(17)):
        t0, tau = start / 16, width / 16
        c1 = -2 / np.pi * np.sin(np.pi * tau) * np.exp(-1j * np.pi * (2 * t0 + tau))
        assert harmonic(pulse(start, width), 1) == pytest.approx([c1], abs=1e-12)
        assert harmonic(pulse(start, width), -1) == pytest.approx([c1.conjugate()], abs=1e-12)
        assert harmonic(pulse(start, width), 0) == pytest.approx([1 - 2 * tau], abs=1e-12)


def test_one_pulse_gives_129_points_up_to_minus_3_92_db():
    book = pulse_codebook(np.array([1, -1]), 16)
    assert len(book.points) == 129
    assert db(book.peak) == pytest.approx(-3.92, abs=0.005)
    assert book.reach == pytest.approx(2 / np.pi * np.cos(np.pi / 16), rel=2e-2)


def test_two_bit_staircase():
    staircase = np.repeat(1j ** np.arange(4), 4)[:, None]
    c = {m: harmonic(staircase, m)[0] for m in (1, 0, -1, -3)}
    assert abs(c[1]) == pytest.approx(0.9003, abs=5e-5)
    assert abs(c[0]) + abs(c[-1]) < 1e-12
    assert db(c[-3] / c[1]) == pytest.approx(-9.54, abs=0.005)


def test_frame_lines_match_numerical_integration():
    rng = np.random.default_rng(0)
    states = np.array([0.9, -0.8 + 0.1j, 0.7j])
    frame = Frame(rng.integers(3, size=(3, 4, 5)), 1e5, repeats=2)
    transfer = rng.standard_normal((1, 5)) + 1j * rng.standard_normal((1, 5))
    slots = [row for symbol in frame.indices for _ in range(2) for row in symbol]
    field = np.repeat([transfer[0] @ states[row] for row in slots], 500)
    time = (np.arange(len(field)) + 0.5) / len(field)
    orders = np.arange(-30, 31)
    integral = [np.mean(field * np.exp(-2j * np.pi * k * time)) for k in orders]
    assert frame.lines(states, transfer, orders)[0] == pytest.approx(integral, abs=1e-5)


@pytest.mark.parametrize("streams", [1, 3, 5, 9])
def test_each_pilot_is_one_line_with_the_stated_droop(streams):
    # One unit with 256 phases stands in for a perfect modulator.
    states = np.exp(2j * np.pi * np.arange(256) / 256)
    for stream, symbols in enumerate(pilot_symbols(streams).T):
        turns = np.round(np.angle(symbols) / (2 * np.pi) * 256).astype(int)
        frame = Frame(((turns[:, None] + np.arange(256)) % 256)[..., None], 1e6, repeats=4)
        lines = frame.lines(states, np.ones((1, 1)), pilot_lines(frame, streams))[0]
        power = abs(lines) ** 2 / pilot_droop(frame, streams)
        assert power == pytest.approx(np.eye(streams)[stream], abs=1e-4)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_static_beam_equals_exhaustive_search(count):
    rng = np.random.default_rng(count)
    for _ in range(5):
        transfer = rng.standard_normal(6) + 1j * rng.standard_normal(6)
        states = rng.uniform(0.5, 1, count) * np.exp(2j * np.pi * rng.random(count))
        best = max(abs(transfer @ pattern) for pattern in itertools.product(states, repeat=6))
        assert abs(transfer @ states[static_beam(transfer, states)]) == pytest.approx(best)
