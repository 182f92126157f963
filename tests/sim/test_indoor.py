"""Coupling, late edges and the rest of a harder bench, and the truth that it tells of them."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from tests.noise import rms_tolerance
from tests.sim import benches as b
from tris_hw.config.maps import load_map
from tris_hw.errors import InputError
from tris_sim import coupling
from tris_sim.coupling import Coupling, neighbours
from tris_sim.fullwave import shipped_face
from tris_sim.optics import place
from tris_sim.presets import PRESETS, Preset
from tris_sim.truth import draw
from tris_sim.waveform import sample


@pytest.fixture
def bench_with(monkeypatch):
    """A bench that has only the given impairments."""

    def make(board=b.BOARD, **impairments):
        monkeypatch.setitem(PRESETS, "own", Preset(**impairments))
        return b.make_bench(board, impairments="own")

    return make


def random_complex(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0]


def solved(scattering, lit, through):
    bounce = (through[:, None] * scattering) @ (through[:, None] * scattering)
    return np.linalg.solve(np.eye(len(lit)) - bounce, through * lit)


def test_bounces_add_up_to_the_solution_of_the_linear_system():
    rng, scattering = np.random.default_rng(1), shipped_face().scattering
    lit, through = random_complex(rng, 64), rng.choice([0.9, -0.88j], (700, 64))
    through[3] = 0.95 * (-1.0) ** np.add(*np.divmod(np.arange(64), 8))  # rings the longest
    got = Coupling(scattering, lit, through[:2]).sent(through)
    for slot in (0, 3, 511, 512, 699):
        wanted = solved(scattering, lit, through[slot])
        assert np.linalg.norm(got[slot] - wanted) < 2e-4 * np.linalg.norm(wanted)


def test_states_with_gain_that_oscillate_are_refused():
    loud = np.full((1, 64), 3.0 + 0j)
    with pytest.raises(InputError, match="oscillates"):
        Coupling(shipped_face().scattering, np.ones(64), loud).sent(loud)


@pytest.mark.parametrize("pitch_m", [0.04283, 0.01])
def test_neighbours_are_reciprocal_and_passive_dense_or_sparse(pitch_m, monkeypatch):
    board = replace(b.BOARD, pitch_x_m=pitch_m, pitch_y_m=pitch_m)
    dense = neighbours(board, 3.5e9, 0.14j)
    assert np.array_equal(dense, dense.T)
    assert np.linalg.norm(dense, 2) <= 0.8
    assert 0.08 < np.abs(dense).max() < 0.1401
    monkeypatch.setattr(coupling, "DENSE_UNITS", 0)
    sparse = neighbours(board, 3.5e9, 0.14j)
    lit, states = np.ones(board.units), np.outer([0.9, -0.8j], np.ones(board.units))
    fields = [Coupling(matrix, lit, states).mean_fields(lit) for matrix in (dense, sparse)]
    assert np.allclose(*fields, atol=1e-3)


@pytest.mark.parametrize(("states", "units"), [([0.9, -0.7 + 0.3j], 8), ([0.9, 0.8j, -0.5], 5)])
def test_mean_fields_are_those_of_every_pattern_there_is(states, units):
    rng = np.random.default_rng(units)
    scattering = random_complex(rng, units, units)
    scattering = (scattering + scattering.T) * 0.7 / np.linalg.norm(scattering + scattering.T, 2)
    lit, onward = random_complex(rng, 2, units)
    own = np.outer(states, np.exp(0.3j * rng.standard_normal(units)))
    told = np.array(list(itertools.product(range(len(states)), repeat=units)))
    fields = np.array([onward @ solved(scattering, lit, own[row, range(units)]) for row in told])
    wanted = np.array([fields @ (told == s) / (told == s).sum(0) for s in range(len(states))])
    got = Coupling(scattering, lit, own).mean_fields(onward)
    wanted, got = wanted - wanted.mean(0), got - got.mean(0)
    assert np.linalg.norm(got - wanted) < 2e-3 * np.linalg.norm(wanted)


@pytest.mark.parametrize("impairments", ["uncalibrated", "indoor", "fullwave"])
def test_the_true_transfer_is_the_best_linear_fit_to_the_true_field(impairments):
    told = np.random.default_rng(2).integers(2, size=(12_000, 64))
    with b.make_bench(impairments=impairments, reflection_share=0.06) as bench:
        field = bench.true_field(*b.PROBE, told).values
        true = bench.true_transfer(*b.PROBE, offset_hz=0.0)
    states = b.BOARD.transmissions(b.CARRIER_HZ)[told]
    states, field = states - states.mean(0), field - field.mean()
    fitted = np.linalg.solve(states.conj().T @ states, states.conj().T @ field)
    unexplained = np.linalg.norm(field - states @ fitted) / np.linalg.norm(field)
    assert (unexplained > 0.03) == (impairments != "uncalibrated")
    sampling_error = unexplained * np.sqrt(64 / len(told)) + 1e-9
    assert np.linalg.norm(fitted - true) < 1.4 * sampling_error * np.linalg.norm(true)


@pytest.mark.parametrize("active_low", [False, True])
def test_late_edges_equal_those_of_each_pin_on_a_fine_grid(bench_with, active_low):
    board = replace(b.BOARD, active_low=np.array([active_low]))
    edges = {"late_fall_s": 400e-9, "lane_skew_s": 100e-9}
    truth, repeats, fine = draw(board, Preset(**edges), 1), 3, 25  # 50 ns a point
    told = np.random.default_rng(3).integers(2, size=(5, 4, 64))
    with bench_with(board, **edges) as bench:
        field = bench.true_field(*b.PROBE, told, slot_rate_hz=800e3, repeats=repeats)
        alone = bench.true_field(*b.PROBE, told[2], slot_rate_hz=800e3)
        transfer = bench.true_transfer(*b.PROBE, offset_hz=0.0)
    played = np.repeat(np.repeat(told, repeats, axis=0).reshape(-1, 64), fine, axis=0)
    high = (played == 1) ^ active_low
    for unit, lane in enumerate(board.pin_lane[:, 0]):
        pin = np.roll(high[:, unit], round(truth.lane_delays_s[lane] / 50e-9))
        high[:, unit] = pin | np.roll(pin, round(truth.late_fall_s / 50e-9))
    wave = board.transmissions(b.CARRIER_HZ)[(high ^ active_low).astype(int)] @ transfer
    orders = np.arange(-100, 101)
    held = np.sinc(orders / len(wave)) * np.exp(-1j * np.pi * orders / len(wave))
    wanted = np.fft.fft(wave, norm="forward")[orders] * held
    assert np.abs(field.lines(orders) - wanted).max() < 1e-5 * np.abs(wanted).max()
    assert np.abs(replace(field, late=None).lines(orders) - wanted).max() > 0.1 * wanted.std()
    for harmonic in (-1, 0, 1, 3):
        assert field.symbols(harmonic)[2] == pytest.approx(
            alone.lines(np.array([harmonic]))[0], 1e-5
        )


def test_a_short_capture_of_a_long_frame_has_the_late_edges_too(bench_with):
    told = np.random.default_rng(4).integers(2, size=(100, 4, 64))
    with bench_with(late_fall_s=400e-9) as bench:
        field = bench.true_field(*b.PROBE, told, slot_rate_hz=800e3, repeats=3)
    short, long = (sample(field, 1190.3, 0.12, b.RATE_HZ, count) for count in (300, 5000))
    assert np.abs(short - long[:300]).max() < 1e-3 * np.abs(long).max()


def test_the_true_transfer_has_the_lanes_skew(bench_with):
    told = np.zeros((64, 16, 64), dtype=int)
    told[range(64), :8, range(64)] = 1
    with bench_with(late_fall_s=400e-9, lane_skew_s=100e-9) as bench:
        symbols = bench.true_field(*b.PROBE, told, slot_rate_hz=800e3).symbols()
        wanted = bench.true_transfer(*b.PROBE) * b.pulse_harmonic(0, 0.5)
    assert symbols == pytest.approx(wanted, rel=3e-3)


def test_states_move_apart_with_the_angle_of_incidence(bench_with):
    told = np.vstack([np.zeros(64, dtype=int), np.eye(64, dtype=int)])
    swings = []
    for impairments in ({}, {"oblique_phase_deg": 30.0}):
        with bench_with(**impairments) as bench:
            values = bench.true_field(*b.PROBE, told).values
            swings.append(values[1:] - values[0])
    off_centre_m = np.hypot(*(b.BOARD.cells - 3.5).T) * b.BOARD.pitch_x_m
    turn = np.radians(15) * np.sin(np.arctan(off_centre_m / 0.3)) ** 2 / 0.5
    low, high = b.BOARD.transmissions(b.CARRIER_HZ)
    either = [(high * np.exp(s * turn) - low / np.exp(s * turn)) / (high - low) for s in (1j, -1j)]
    assert any(np.allclose(swings[1] / swings[0], wanted) for wanted in either)


def test_spill_over_is_at_the_carrier_alone(bench_with):
    told, orders = np.random.default_rng(5).integers(2, size=(16, 64)), np.arange(3)
    with bench_with() as clean, bench_with(spill_share=0.01) as spilling:
        fields = [s.true_field(0, 0, 6.0, told, slot_rate_hz=800e3) for s in (clean, spilling)]
    friis = np.sqrt(16 * 4) * 299_792_458 / b.CARRIER_HZ / (4 * np.pi * 6.3)
    added = np.abs(fields[1].lines(orders) - fields[0].lines(orders))
    assert added == pytest.approx([0.1 * friis, 0, 0])


def test_the_probe_misses_its_spot_at_each_move_and_only_then():
    misses_m = []
    with b.make_bench(impairments="indoor") as bench:
        for spot in [b.PROBE, (0.5, 0.0, 3.0)] * 150:
            bench.place_probe(*spot)
            stood = bench.probe
            bench.place_probe(*spot)
            assert bench.probe == stood
            misses_m.append(np.linalg.norm(place(*stood) - place(*spot)))
    assert np.sqrt(np.mean(np.square(misses_m))) == pytest.approx(1e-3, rel=rms_tolerance(3 * 300))


@pytest.mark.parametrize("impairments", ["indoor", "fullwave"])
def test_the_receiver_reads_the_true_field(impairments):
    with b.make_bench(impairments=impairments) as bench:
        b.play_beam(bench)
        bench.feed.on(b.CARRIER_HZ, 1e-3)
        bench.receiver.tune(b.CENTER_HZ, b.RATE_HZ)
        iq = bench.receiver.read(50_000, 20)
        wanted_w = 1e-3 * np.abs(bench.true_field(*bench.probe).lines(np.array([1, -1]))) ** 2
    got_w = [b.watts(b.band(iq, at, 1e3)[0], 20, bench.power_offset_db) for at in (350e3, 250e3)]
    # Indoors the radio's level is not flat.
    assert np.abs(b.db(got_w / wanted_w)).max() < (0.8 if impairments == "indoor" else 0.05)


@pytest.mark.parametrize("name", ["tris-4x4-1bit", "tris-16x16-2bit", "opensourceris"])
def test_any_map_can_stand_indoors(name):
    board = load_map(name)
    layout = {"carrier_hz": 5.53e9 if board.reflective else 3.5e9, "horn_distance_m": 0.6}
    told = np.random.default_rng(6).integers(len(board.states), size=(3, 4, board.units))
    with (
        b.make_bench(board, **layout) as ideal,
        b.make_bench(board, impairments="indoor", **layout) as indoor,
    ):
        drawn, true = (s.true_field(*b.PROBE, told, slot_rate_hz=1e5) for s in (ideal, indoor))
    assert 0.5 < true.values.std() / drawn.values.std() < 2


@pytest.mark.parametrize(
    ("indices", "timing", "message"),
    [
        (np.zeros((4, 63), dtype=int), {}, r"\(slots, 64\)"),
        (np.zeros((4, 64)), {}, "whole numbers"),
        (np.full((4, 64), -1), {}, "0 to 1"),
        (np.zeros((4, 64), dtype=int), {"repeats": 0}, "one repeat"),
    ],
)
def test_states_that_are_not_a_table_are_refused(indices, timing, message):
    with b.make_bench() as bench, pytest.raises(InputError, match=message):
        bench.true_field(*b.PROBE, indices, **timing)
