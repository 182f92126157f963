"""`study sensing`, against echoes from the simulator's own physics."""

import numpy as np
import pytest

from tests.labs import ROOT, tris
from tests.noise import SIGMAS
from tris_hw import open_run
from tris_hw.config.lab import load_config
from tris_hw.dsp.qam import QPSK
from tris_hw.measurements.gain_study import FALSE_ALARM_RATE, gain_point, plan_for_gain
from tris_hw.planning.data_codebook import make_codebook
from tris_sim import SimBench


def test_more_gain_costs_efficiency_and_buys_detection(config, no_reports):
    config()
    assert "Pd, -20 dBsm" in tris("study sensing --out run").out
    table = open_run("run").to_dataframe()
    assert np.all(table["gain_dbm"] > table["required_gain_dbm"] - 0.5) and len(table) > 5
    first, last = table.iloc[0], table.iloc[-1]
    assert first["efficiency_given_up"] < 0.01 < 0.1 < last["efficiency_given_up"]
    assert last["detection_probability_-20_dbsm"] > first["detection_probability_-20_dbsm"] + 0.2


def test_the_predictions_are_those_of_the_simulators_echo_in_noise():
    setup, rng, draws = load_config(ROOT / "lab.yaml").setup, np.random.default_rng(0), 300
    plan = plan_for_gain(setup, 10**-7.5)
    point, book = gain_point(plan, plan), make_codebook(plan, QPSK)
    azimuth_rad, table = np.radians(5), book.frame.table(setup.board)
    time_s, entries = np.arange(2500) / 12_500, rng.integers(book.frame.symbols, size=2500)

    def echo(turned_rad=0.0, faster_m_s=0.0):
        target = {"azimuth_rad": azimuth_rad + turned_rad, "distance_m": 6.0, "rcs_m2": 1.0}
        with SimBench(
            setup.board,
            carrier_hz=3.5e9,
            horn_distance_m=0.3,
            horn_gain=setup.horn.gain,
            antenna_gain=setup.scene.antenna_gain,
            noise_density_w_hz=0.0,
            probe=(0, 0, 0.01),
            impairments="ideal",
            scatterers=[target | {"distance_rate_m_s": 0.1 + faster_m_s}],
        ) as bench:
            fields = bench.true_echo(bench.probe, table, time_s - 0.1)
        return fields[np.arange(2500), entries] * np.sqrt(plan.feed_power_w / setup.scene.noise_w)

    true = echo()
    assert 10 * np.log10(np.vdot(true, true).real) == pytest.approx(point.snr_db, abs=0.2)
    noise = rng.normal(0, 0.5**0.5, (draws, 2500, 2)) @ [1, 1j]

    fading = 0.1 * rng.normal(0, 0.5**0.5, (draws, 2)) @ [1, 1j]
    matched = abs((np.outer(fading, true) + noise) @ true.conj()) ** 2 / np.vdot(true, true).real
    detected = np.mean(matched > -np.log(FALSE_ALARM_RATE))
    assert detected == pytest.approx(point.detection_probability[2], abs=SIGMAS * 0.5 / draws**0.5)

    # The maximum-likelihood estimates, from a parabola through three of the simulator's echoes.
    bounds = {
        "turned_rad": np.radians(point.azimuth_bound_deg),
        "faster_m_s": point.speed_bound_m_s,
    }
    for name, bound in bounds.items():
        echoes = np.array([echo(**{name: -bound}), true, echo(**{name: bound})])
        low, top, high = (
            abs(echoes.conj() @ (true + noise).T) / np.linalg.norm(echoes, axis=1)[:, None]
        )
        errors = (high - low) / (2 * (2 * top - high - low))
        assert np.std(errors) == pytest.approx(1, abs=SIGMAS / (2 * draws) ** 0.5), (name, bound)
