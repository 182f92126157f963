"""What a workflow gets from an open bench, against the simulator's own field."""

from contextlib import closing

import numpy as np
import pytest

from tests.labs import NO_PLUTO
from tris_hw import Lab
from tris_hw.bench.bench import Bench
from tris_hw.config.lab import load_config
from tris_hw.instruments.pluto import libiio_problem
from tris_hw.tma.pilots import harmonic_lines


def planned(path):
    with Lab.open(path) as lab:
        return lab.plan()


@pytest.mark.parametrize(("preset", "most_error"), [("ideal", 0.01), ("indoor", 0.03)])
def test_complex_lines_and_the_clock_are_the_true_ones(config, simulators, preset, most_error):
    simulators.prepare = lambda made: setattr(made.radio_errors, "controller_clock", 1.005)
    path = config({"bench.impairments": preset, "scene.noise": "-80 dBm"})
    frame, orders = planned(path).frame, np.arange(20, 45)
    with closing(Bench(load_config(path), None)) as bench, bench.transmitting(frame, 1e-3):
        lines, capture = bench.reader.amplitudes(orders)
        assert capture.controller_clock == pytest.approx(1.005, abs=80e-6)  # the preset adds some
        true = np.sqrt(1e-3) * simulators[0].true_field(*simulators[0].probe).lines(orders)
    delayed = true * np.exp(2j * np.pi * np.outer(np.arange(4096) / 4096, orders))
    match = delayed.conj() @ lines
    best = np.abs(match).argmax()
    error = lines - delayed[best] * np.exp(1j * np.angle(match[best]))
    assert np.linalg.norm(error) < most_error * np.linalg.norm(true)
    assert simulators[0].captures <= 4  # the gain, a beacon and the reading: none was in doubt


@pytest.mark.skipif(bool(libiio_problem()), reason=str(libiio_problem()))
def test_a_step_in_the_first_moments_of_a_capture_costs_no_level(serve):
    errors = serve(feed="generator").radio_errors
    plan = planned("lab.yaml")
    with (
        closing(Bench(load_config("lab.yaml"), None)) as bench,
        bench.transmitting(plan.frame, 1e-3),
    ):
        steady = bench.reader.powers([plan.lines]).bands[0]
        errors.step(0.6, after_s=0.007)  # within the taper, of 10 ms
        stepped = bench.reader.powers([plan.lines]).bands[0]
    assert stepped.level_dbm() == pytest.approx(steady.level_dbm(), abs=0.07)


def test_an_analyser_reads_again_after_a_dropout_as_long_as_a_band(serve):
    simulator = serve(**NO_PLUTO)
    frame = planned("lab.yaml").frame
    bands = [harmonic_lines(frame, order) for order in (1, -1)]
    with closing(Bench(load_config("lab.yaml"), None)) as bench, bench.transmitting(frame, 1e-3):
        whole = bench.reader.powers(bands)
        simulator.radio_errors.fail("feed lost", after_s=0.0795, for_s=0.08)  # 80 sweeps of 1 ms
        again = bench.reader.powers(bands)
    for first, second in zip(whole.bands, again.bands, strict=True):
        assert second.level_dbm() == pytest.approx(first.level_dbm(), abs=0.2)
