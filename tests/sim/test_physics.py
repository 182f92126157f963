"""The ideal bench against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from tests.noise import SIGMAS
from tests.sim import benches as b
from tris_hw.config.maps import load_map
from tris_hw.errors import InputError
from tris_hw.model.board import State

WAVENUMBER = 2 * np.pi * b.CARRIER_HZ / 299_792_458
GAIN_DB = 20


def capture(bench, samples=50_000):
    """Samples in sqrt(W), for 1 mW at the horn."""
    bench.feed.on(b.CARRIER_HZ, 1e-3)
    bench.receiver.tune(b.CENTER_HZ, b.RATE_HZ)
    iq = bench.receiver.read(samples, GAIN_DB)
    return iq * np.sqrt(b.watts(1, GAIN_DB, bench.power_offset_db))


def line(iq, offset_hz):
    return np.mean(iq * np.exp(-2j * np.pi * (300e3 + offset_hz) / b.RATE_HZ * np.arange(len(iq))))


def lossless(board, values):
    states = [State(str(code), code, np.array([value + 0j])) for code, value in enumerate(values)]
    return replace(board, states=tuple(states))


@pytest.mark.parametrize("reflective", [False, True])
def test_one_unit_follows_friis(reflective):
    board = replace(b.BOARD, reflective=reflective)
    with b.make_bench(board, horn_azimuth_rad=0.3) as bench:
        got = bench.true_transfer(0.5, -0.2, 4.0)[6 * 8 + 1]
    unit = np.array([2.5, -2.5, 0]) * board.pitch_x_m
    horn = 0.3 * np.array([np.sin(0.3), 0, np.cos(0.3) if reflective else -np.cos(0.3)])
    probe = 4 * np.array([np.sin(0.5) * np.cos(0.2), -np.sin(0.2), np.cos(0.5) * np.cos(0.2)])
    r1, r2 = np.linalg.norm(horn - unit), np.linalg.norm(probe - unit)
    off_axis_cos = (0.3**2 + r1**2 - unit @ unit) / (2 * 0.3 * r1)
    area = board.pitch_x_m**2
    taken = 16 * off_axis_cos**7 * area * abs(horn[2]) / r1 / (4 * np.pi * r1**2)
    given = 4 * area * probe[2] / r2 / (4 * np.pi * r2**2)
    assert got == pytest.approx(np.sqrt(taken * given) * np.exp(-1j * WAVENUMBER * (r1 + r2)))


def test_a_raised_horn_lights_the_rows_as_a_turned_one_lights_the_columns():
    with b.make_bench(horn_azimuth_rad=0.3) as turned, b.make_bench(horn_elevation_rad=0.3) as high:
        columns, rows = (bench.true_transfer(0, 0, 6.0).reshape(8, 8) for bench in (turned, high))
    assert rows == pytest.approx(columns.T)


def test_a_horn_pattern_has_its_e_plane_upright():
    angles = np.radians([0, 90])
    with (
        b.make_bench(horn_pattern=(angles, [1, 1], [1, 1])) as isotropic,
        b.make_bench(horn_pattern=(angles, [10, 0.01], [10, 1])) as horn,
    ):
        gains = np.abs(horn.true_transfer(*b.PROBE) / isotropic.true_transfer(*b.PROBE)) ** 2
    x, y = (b.BOARD.cells - 3.5).T * b.BOARD.pitch_x_m
    way = np.arctan(np.hypot(x, y) / 0.3) / (np.pi / 2)
    assert gains == pytest.approx(10 * (y**2 * 1e-3**way + x**2 * 0.1**way) / (x**2 + y**2))


def test_a_large_surface_takes_all_the_horns_power():
    board = load_map("tris-16x16-1bit")
    with b.make_bench(board, horn_distance_m=0.1, antenna_gain=1.0) as bench:
        transfer = bench.true_transfer(0, 0, 1e4)
    onward = board.pitch_x_m**2 / (4 * np.pi * 1e8)
    assert np.sum(np.abs(transfer) ** 2) / onward == pytest.approx(1, abs=2e-3)


def test_nothing_reaches_a_probe_behind_the_surface():
    with b.make_bench() as bench:
        assert not bench.true_transfer(2.0, 0, 6).any()


@pytest.mark.parametrize("width", [1, 5, 8])
def test_a_one_bit_pulse(width):
    board = lossless(b.BOARD, [1, -1])
    with b.make_bench(board) as bench:
        b.play(bench, np.repeat((np.arange(16) < width)[:, None], 64, 1).astype(int), board)
        iq = capture(bench) / abs(np.sqrt(1e-3) * bench.true_transfer(*b.PROBE).sum())
    wanted = 2 / np.pi * np.sin(np.pi * width / 16)
    for side in (1, -1):
        assert abs(2 * b.db(abs(line(iq, side * b.MODULATION_HZ)) / wanted)) < 0.01
    assert abs(line(iq, 0)) == pytest.approx(1 - width / 8, abs=1e-3)


def test_a_two_bit_staircase_has_one_sideband():
    board = lossless(load_map("tris-16x16-2bit"), [1, 1j, -1, -1j])
    with b.make_bench(board) as bench:
        b.play(bench, np.repeat(np.arange(16)[:, None] // 4, 256, 1), board)
        iq = capture(bench) / abs(np.sqrt(1e-3) * bench.true_transfer(*b.PROBE).sum())
    size = {m: abs(line(iq, m * b.MODULATION_HZ)) for m in (-3, -1, 0, 1)}
    assert size[1] == pytest.approx(0.9003, abs=5e-4)
    assert 2 * b.db(size[1] / size[-3]) == pytest.approx(9.54, abs=0.01)
    assert max(size[0], size[-1]) < 10 ** (-70 / 20)


def test_a_beam_has_its_power_and_nothing_lies_between_its_harmonics():
    with b.make_bench() as bench:
        wanted_w = 1e-3 * b.play_beam(bench)
        spectrum = np.abs(np.fft.fft(capture(bench, 1_000_000), norm="forward")) ** 2
    assert abs(b.db(spectrum[140_000] / wanted_w)) < 0.01
    spectrum[::20_000] = 0
    assert b.db(spectrum.sum() / wanted_w) < -70


def test_a_tone_pilot_with_repeats_lands_on_its_own_line():
    symbols, repeats, tone = 8, 4, 3
    starts = -2 * tone * np.arange(symbols)
    frame = ((np.arange(16) - starts[:, None]) % 16 < 8).astype(int).reshape(-1, 1)
    with b.make_bench() as bench:
        b.play(bench, np.repeat(frame, 64, 1), period_slots=16, repeats=repeats)
        iq = capture(bench, 48_000) / abs(np.sqrt(1e-3) * bench.true_transfer(*b.PROBE).sum())
    # The whole frame's coefficient, as a sum of its slots' integrals.
    played = b.BOARD.transmissions(b.CARRIER_HZ)[np.repeat(frame.reshape(-1, 16), repeats, 0)]
    order = symbols * repeats + tone
    edges = np.exp(-2j * np.pi * order * np.arange(played.size + 1) / played.size)
    wanted = abs(played.ravel() @ np.diff(edges)) / (2 * np.pi * order)
    got = abs(line(iq, order * b.SLOT_RATE_HZ / played.size))
    assert abs(2 * b.db(got / wanted)) < 0.01
    assert got == pytest.approx(abs(b.pulse_harmonic(0, 0.5)) * np.sinc(tone / symbols), rel=0.1)


@pytest.mark.parametrize(
    ("band_ghz", "size", "phase_deg"),
    [((3.0, 3.4, 3.8), 0.7, 180), ((3.5, 3.6, 3.7), 0.2, 0), ((3.1, 3.2, 3.5), 0.4, -150)],
)
def test_a_state_is_interpolated_by_the_simulator_itself(monkeypatch, band_ghz, size, phase_deg):
    monkeypatch.delattr(State, "transmission")
    values = np.array([0.2, 0.8, 0.4]) * np.exp(1j * np.radians([0, 170, -150]))
    swept = State("swept", 1, values, 1e9 * np.array(band_ghz))
    board = replace(b.BOARD, states=(b.BOARD.states[0], swept))
    with b.make_bench(board) as bench:
        (field,) = bench.true_field(*b.PROBE, np.ones((1, 64), dtype=int)).values
        got = field / bench.true_transfer(*b.PROBE).sum()
    assert got == pytest.approx(size * np.exp(1j * np.radians(phase_deg)))
    with pytest.raises(InputError, match="no data at 4 GHz"):
        b.make_bench(board, carrier_hz=4e9)


def test_active_low_pins_are_decoded():
    board = replace(lossless(b.BOARD, [1, 0.25]), active_low=np.array([True]))
    with b.make_bench(board) as bench:
        assert bench.surface_safe
        b.play(bench, np.ones((1, 64), dtype=int), board)
        assert not bench.surface_safe
        wanted = 0.25 * np.sqrt(1e-3) * abs(bench.true_transfer(*b.PROBE).sum())
        assert abs(line(capture(bench), 0)) == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize("impairments", ["ideal", "typical"])
def test_noise_has_the_given_density(impairments):
    with b.make_bench(noise_density_w_hz=8e-15, impairments=impairments) as bench:
        bench.receiver.tune(b.CENTER_HZ, b.RATE_HZ)
        power = np.var(bench.receiver.read(200_000, GAIN_DB))
        assert abs(b.db(b.watts(power, GAIN_DB, bench.power_offset_db) / 8e-15 / b.RATE_HZ)) < 0.06


def test_phase_and_frame_timing_differ_between_captures():
    with b.make_bench() as bench:
        b.play_beam(bench)
        captures = [capture(bench, 1000) for _ in range(100)]
    upper, lower = (np.array([line(iq, m * b.MODULATION_HZ) for iq in captures]) for m in (1, -1))
    for lo_phase_or_timing in (upper * lower, upper / lower):
        assert abs(np.mean(np.exp(1j * np.angle(lo_phase_or_timing)))) < SIGMAS / np.sqrt(100)
