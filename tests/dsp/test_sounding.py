"""Codes, their fit and the diagnosis, on lines and transfers that are worked out directly."""

from dataclasses import replace

import numpy as np
import pytest

from tests.noise import power_tolerance
from tests.sim import benches as b
from tris_hw.config.maps import load_map
from tris_hw.dsp.diagnosis import diagnose
from tris_hw.dsp.sounding import Fit, RunningFit, aligning_phase, fit_codes
from tris_hw.tma.codes import LEAST_SLOTS, Codes
from tris_hw.tma.static import square_wave_beam

PLACES = [(np.radians(azimuth), 0.0, 6.0) for azimuth in (-25, 35, 5)]


def codes_of(board, max_slots=8192, frequency_hz=50e3):
    strength = np.exp(-np.sum((board.cells - board.cells.mean(0)) ** 2, axis=1) / board.units)
    return Codes(board, board.transmissions(b.CARRIER_HZ), strength, frequency_hz, max_slots)


def noise(rng, *shape):
    """Of variance 1."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def distance(found, true):
    return np.linalg.norm(found * aligning_phase(found, true) - true)


def fitted(code, lines, rng):
    """As if the capture began anywhere in the frame, at any phase."""
    turned = lines * np.exp(2j * np.pi * (rng.random() - code.orders * rng.random()))
    return fit_codes(turned, code.orders, code.pulses, code.amplitudes, code.beams)


@pytest.mark.parametrize("name", ["tris-4x4-1bit", "tris-8x8-1bit", "tris-16x16-2bit"])
@pytest.mark.parametrize("max_slots", [LEAST_SLOTS, 143, 144, 1024])
def test_a_set_fits_the_memory_and_gives_every_units_transfer(name, max_slots):
    board, rng = load_map(name), np.random.default_rng(max_slots)
    codes, true = codes_of(board, max_slots), noise(rng, board.units)
    mean = RunningFit(len(codes.pins), board.units)
    for code in codes.frames(3):
        assert code.frame.symbols * code.frame.slots <= max_slots
        lines = code.frame.lines(board.transmissions(b.CARRIER_HZ), true[None], code.orders)[0]
        mean.add(fitted(code, lines + 1e-6 * noise(rng, len(lines)), rng), code.pin, code.units)
    for found in mean.at_harmonic(board.pin_lane.T, 0.0)[0]:
        assert distance(found, true) < 2e-3 * np.linalg.norm(true)


@pytest.mark.parametrize("towards_the_probe", [False, True])
def test_beams_in_the_frame_leave_the_transfers_as_they_are(towards_the_probe):
    rng, states = np.random.default_rng(5), b.BOARD.transmissions(b.CARRIER_HZ)
    true, *others = noise(rng, 3, 64)
    aims = [true if towards_the_probe else others[0], others[1]]
    beams = np.array([square_wave_beam(aim, states) for aim in aims])
    (code,) = codes_of(b.BOARD, 288).with_beams(beams, np.array([7, 1])).frames(0)
    lines = code.frame.lines(states, true[None], code.orders)[0]
    for _ in range(5):
        assert distance(fitted(code, lines, rng).transfer, true) < 1e-3 * np.linalg.norm(true)


def test_slow_codes_are_no_longer_than_the_units_need():
    assert codes_of(b.BOARD, frequency_hz=2.5e3).first_frame.symbols == 64 + 8


def test_the_stated_variance_is_that_of_the_error():
    rng, (code,) = np.random.default_rng(1), codes_of(b.BOARD).frames(0)
    true = noise(rng, 64)
    lines = code.frame.lines(b.BOARD.transmissions(b.CARRIER_HZ), true[None], code.orders)[0]
    fits = [fitted(code, lines + 0.05 * noise(rng, len(lines)), rng) for _ in range(25)]
    ratios = [distance(fit.transfer, true) ** 2 / fit.variance.sum() for fit in fits]
    assert np.mean(ratios) == pytest.approx(1, abs=power_tolerance(25 * 64))
    assert fitted(code, noise(rng, len(lines)), rng).relative_error > 0.6
    assert fitted(code, 0 * lines, rng).relative_error == np.inf


@pytest.mark.parametrize("hidden", [0.0, 3.0])
def test_an_error_that_no_fit_knows_of_shows_between_the_fits(hidden):
    rng, mean = np.random.default_rng(2), RunningFit(1, 400)
    true, stated = 30 * noise(rng, 400), np.ones(400)
    for _ in range(4):
        seen = (true + np.sqrt(1 + hidden) * noise(rng, 400)) * np.exp(6j * rng.random())
        mean.add(Fit(seen, noise(rng, 400), stated, stated), 0, np.arange(400))
    found, variances = mean.at_harmonic(np.arange(400)[None] // 20, 1.0)
    assert mean.beyond_noise == bool(hidden)
    assert variances.mean() == pytest.approx((1 + hidden) / 4, rel=power_tolerance(3 * 400))
    assert distance(found[0], true) ** 2 == pytest.approx(
        100 * (1 + hidden), rel=power_tolerance(400)
    )


@pytest.mark.parametrize("by_lane", [True, False])
def test_a_lanes_delay_is_corrected_and_a_units_own_is_counted(by_lane):
    rng, (code,) = np.random.default_rng(3), codes_of(b.BOARD).frames(0)
    true, states = noise(rng, 64), b.BOARD.transmissions(b.CARRIER_HZ)
    delays_s = 150e-9 * (np.repeat(rng.normal(size=8), 8) if by_lane else rng.normal(size=64))
    each = code.frame.lines(states, np.diag(true), code.orders)
    late = np.exp(-2j * np.pi * np.outer(delays_s, code.orders * code.frame.line_spacing_hz))
    mean = RunningFit(1, 64)
    lines = np.sum(each * late, axis=0) + 2e-3 * noise(rng, len(code.orders))
    mean.add(fitted(code, lines, rng), 0, code.units)
    found, variances = mean.at_harmonic(b.BOARD.pin_lane.T, 1.0)
    error = distance(found[0], true * np.exp(-2j * np.pi * 50e3 * delays_s))
    assert (error < 0.01 * np.linalg.norm(true)) == by_lane
    assert error == pytest.approx(np.sqrt(variances.sum()), rel=0.3)


def test_spare_codes_take_up_what_coupling_scatters():
    errors, swing = [], np.subtract(*b.BOARD.transmissions(b.CARRIER_HZ)) / 2
    shuffled = replace(b.BOARD, cells=np.random.default_rng(0).permutation(b.BOARD.cells))
    with b.make_bench(impairments="fullwave") as bench:
        true = bench.true_transfer(*b.PROBE)
        for board in (b.BOARD, shuffled):
            for code in (next(codes_of(board).frames(at)) for at in range(4)):
                slots = bench.true_field(*b.PROBE, code.frame.indices).values
                found = (slots[::2] - slots[1::2]) / 2 @ code.amplitudes.conj()
                errors.append(distance(found / (128 * abs(swing) ** 2), true))
    assert np.mean(errors[:4]) < 0.85 * np.mean(errors[4:])


def diagnosed(bench, lanes=range(8), places=PLACES, error=0.025):
    """Of the true transfers with some error, as if the board's lanes were in that order."""
    with b.make_bench() as drawn:
        model = np.array([drawn.true_transfer(*place) for place in places])
    true = np.array([bench.true_transfer(*place) for place in places])
    true = true.reshape(-1, 8, 8)[:, lanes].reshape(-1, 1, 64)
    variance = np.full(true.shape, error**2 * np.mean(np.abs(true) ** 2))
    measured = true + np.sqrt(variance) * noise(np.random.default_rng(0), *true.shape)
    return diagnose(measured, variance, model, absolute=True)


@pytest.mark.parametrize("impairments", ["indoor", "fullwave"])
@pytest.mark.parametrize("seed", range(3))
def test_a_room_is_not_taken_for_crossed_lanes_nor_hides_them(impairments, seed):
    with b.make_bench(impairments=impairments, seed=seed, reflection_share=0.063) as bench:
        sound, crossed = diagnosed(bench), diagnosed(bench, [0, 4, 2, 3, 1, 5, 6, 7])
        mirrored = diagnosed(bench, range(7, -1, -1))
    assert sound.wiring_checked
    assert 0.6 < sound.reflections / np.sqrt(0.063) < 1.4
    assert not (sound.stuck | sound.faint | sound.miswired).any()
    assert set(np.flatnonzero(crossed.miswired) // 8) == {1, 4}
    assert mirrored.miswired.sum() >= 16


def test_it_is_said_when_the_wiring_cannot_be_checked():
    with b.make_bench(impairments="typical", reflection_share=1.0) as echoing:
        assert not diagnosed(echoing).wiring_checked
    with b.make_bench() as quiet:
        assert not diagnosed(quiet, places=PLACES[:1]).wiring_checked


def test_a_dim_unit_is_faint_only_if_it_might_be_stuck():
    model = np.ones((2, 20), dtype=complex)
    model[:, :2] = 0.1
    measured = model.copy()
    measured[:, [1, 2]] = 0.02
    found = diagnose(measured[:, None], np.full((2, 1, 20), 0.02**2), model, absolute=True)
    assert np.flatnonzero(found.faint).tolist() == [1]
    assert np.flatnonzero(found.stuck).tolist() == [2]
