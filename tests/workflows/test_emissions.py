"""What else a table sends, and sectors beyond their centre, against the simulator's field."""

from dataclasses import astuple

import numpy as np
import pytest

from tests.labs import tris
from tris_hw import Infeasible, Lab
from tris_hw.planning.emissions import occupied_slot_rates

pytestmark = pytest.mark.usefixtures("no_reports")

IDEAL = {"bench.impairments": "ideal"}


def true_harmonics_w(simulator, place, plan, orders):
    """Of data, by an FFT over each period of the simulator's slots."""
    slots = simulator.true_field(*place, plan.known_data.frame.indices).values.reshape(-1, 16)
    bins = np.mean(np.abs(np.fft.fft(slots) / 16) ** 2, axis=0)
    return plan.feed_power_w * bins[orders % 16] * np.sinc(orders / 16) ** 2


def test_the_occupied_bandwidth_of_a_square_wave():
    # The odd harmonics up to m hold 8 / pi^2 * sum(1 / m^2): 98.99 % to 39, and 99.03 % to 41.
    assert occupied_slot_rates(np.repeat([1.0, -1.0], 8)) * 16 == pytest.approx(2 * 41)


def test_each_lobe_is_where_it_is_said_to_be(config, simulators):
    with Lab(config(IDEAL)) as lab:
        run = lab.deploy()
    found = {each.order: each for each in run.emissions.harmonics}
    sent_w = np.sum(np.abs(run.plan.beams) ** 2)
    assert run.emissions.conversion_efficiency == pytest.approx(sent_w / 1e-3, rel=0.02)
    assert found[-1].feed_share == pytest.approx(found[1].feed_share, rel=0.01)
    orders, angles = np.array(list(found)), np.radians(np.arange(-60, 61, 8))
    grid_w = [
        true_harmonics_w(simulators[0], (azimuth, elevation, 6), run.plan, orders)
        for azimuth in angles
        for elevation in angles
    ]
    for at, lobe in enumerate(found.values()):
        place = *np.radians([lobe.lobe_azimuth_deg, lobe.lobe_elevation_deg]), 6
        there_w = true_harmonics_w(simulators[0], place, run.plan, orders)[at]
        assert 10 * np.log10(there_w) + 30 == pytest.approx(lobe.lobe_dbm, abs=0.1)
        assert np.max(grid_w, axis=0)[at] < 1.1 * there_w


def test_the_sequences_hold_a_limit_on_the_other_harmonics(config, simulators):
    orders = np.arange(-20, 21)

    def strongest_db(plan):
        places = plan.setup.scene.places.values()
        powers_w = np.array(
            [true_harmonics_w(simulators[0], astuple(p), plan, orders) for p in places]
        )
        return 10 * np.log10(np.max(powers_w[:, orders != 1] / powers_w[:, orders == 1]))

    with Lab(config(IDEAL | {"requirements.max_harmonic": "-17 dB"})) as lab:
        run = lab.deploy()
    assert run.requirements_met
    assert run.measured.harmonic_db < -17
    assert strongest_db(run.plan) < -17 < strongest_db(Lab(config(IDEAL)).plan()) - 2


@pytest.mark.slow
@pytest.mark.parametrize("mapping", ["joint", "nearest"])
def test_a_limit_out_of_reach_is_refused_with_one_that_holds(config, mapping):
    def plan(limit_db):
        changes = {"requirements.max_harmonic": f"{limit_db} dB", "modulation.mapping": mapping}
        return Lab(config(changes)).plan()

    with pytest.raises(Infeasible, match=r"requirements.max_harmonic: .* attainable") as raised:
        plan(-30)
    assert raised.value.proven  # harmonic -15 is 23.5 dB down, whatever the sequence
    attainable_db = round(10 * np.log10(raised.value.attainable), 1)
    assert plan(attainable_db).predicted.harmonic_db <= attainable_db


def test_an_old_plan_misses_a_new_limit_and_a_wider_sector(config):
    Lab(config(IDEAL)).plan().save("narrow.npz")
    config(IDEAL | {"requirements.max_harmonic": "-20 dB", "scene.target.uncertainty": "8 deg"})
    ran = tris("deploy --design narrow.npz --json")
    assert ran.code == 4
    assert ran.json["measured"]["target_gain_dbm"] == pytest.approx(-45, abs=0.2)
    assert ran.json["predicted"]["sector_worst_dbm"]["target"] < -47
    missed = " ".join(ran.json["missed"])
    assert "target gain across its sector by" in missed
    assert "the limit on other harmonics" in missed
