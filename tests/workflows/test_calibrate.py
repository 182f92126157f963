"""Calibration against the simulator's hidden truth."""

from dataclasses import astuple
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.labs import UNCALIBRATED, assert_safe, places, tris
from tris_hw import Lab

pytestmark = pytest.mark.usefixtures("no_reports")

POSITIONS = 3


def errors_against_truth(calibration, simulator):
    """For each place: rms degrees, rms dB, and the error's norm over the stated radius."""
    rows = []
    for place, found, radius in zip(
        calibration.places, calibration.transfers, calibration.radii, strict=True
    ):
        true = simulator.true_transfer(*astuple(place))
        found = found * np.exp(1j * np.angle(np.vdot(found, true)))  # one phase is unknowable
        ratio = found[true != 0] / true[true != 0]
        rows.append(
            [
                np.sqrt(np.mean(np.angle(ratio, deg=True) ** 2)),
                np.sqrt(np.mean((20 * np.log10(np.abs(ratio))) ** 2)),
                np.linalg.norm(found - true) / radius,
            ]
        )
    return np.array(rows)


def close_the_loop(config, simulators, seed):
    """Checks one uncalibrated bench; gives the blind verdict and how the radii cover."""
    with Lab.open(config(UNCALIBRATED | {"bench.seed": seed})) as lab:
        calibration = lab.calibrate()
        simulator = simulators[-1]
        assert simulator.captures <= 4 * POSITIONS
        blind, informed = lab.deploy(), lab.deploy(calibration=calibration)
        link = lab.measure_link("16qam")
    degrees, decibels, cover = errors_against_truth(calibration, simulator).T
    assert degrees.max() < 3
    assert decibels.max() < 0.3
    assert calibration.stuck_units.tolist() == simulator.stuck_units.tolist()
    assert calibration.summary["warnings"] == []
    assert [place.frames for place in calibration.place_radii] == [2] * POSITIONS
    assert informed.requirements_met
    assert informed.measured.target_gain_dbm == pytest.approx(
        informed.predicted.target_gain_dbm, abs=0.5
    )
    assert link.bit_errors == [0, 0]
    assert link.evm_db == pytest.approx(link.predicted_evm_db, abs=2)
    return blind.requirements_met, cover


def test_calibration_rescues_an_unknown_surface(config, simulators):
    blind_met, cover = close_the_loop(config, simulators, seed=100)
    assert blind_met is False
    assert cover.max() <= 1


@pytest.mark.slow
def test_calibration_rescues_twenty_unknown_surfaces(config, simulators):
    blind_met, cover = zip(*(close_the_loop(config, simulators, s) for s in range(20)), strict=True)
    assert blind_met.count(False) > 10
    assert np.mean(np.array(cover) <= 1) >= 0.95


@pytest.mark.parametrize("board", ["tris-16x16-1bit", "tris-16x16-2bit"])
@pytest.mark.slow
def test_256_units_fit_the_reference_controller(config, simulators, board):
    changes = {"surface.map": board, "feed.distance": "60 cm", "feed.max_power": "10 dBm"}
    with Lab.open(config(UNCALIBRATED | changes)) as lab:
        calibration = lab.calibrate()
        assert lab.deploy(calibration=calibration).requirements_met
    degrees, decibels, cover = errors_against_truth(calibration, simulators[0]).T
    assert degrees.max() < 3
    assert decibels.max() < 0.3
    assert cover.max() <= 1
    assert calibration.stuck_units.tolist() == simulators[0].stuck_units.tolist()


def random_scene(seed):
    """Two users and a target, at least 20 degrees apart."""
    rng = np.random.default_rng([seed, 12])
    while np.diff(np.sort(azimuths := rng.uniform(-45, 45, 3))).min() < 20:
        pass
    *users, target = (
        {"azimuth": f"{a:.1f} deg", "elevation": f"{e:.1f} deg", "distance": f"{d:.2f} m"}
        for a, e, d in zip(azimuths, rng.uniform(-8, 8, 3), rng.uniform(4, 6.5, 3), strict=True)
    )
    return {"scene.users": users, "scene.target": target, "bench.seed": seed}


def calibrate_coupled(config, simulators, changes, **options):
    """Checks a sound board on a hard bench; gives each error over its radius."""
    simulators.options = options
    with Lab.open(config(changes | {"requirements.min_target_gain": "-47 dBm"})) as lab:
        calibration = lab.calibrate()
        simulator = simulators[-1]
        assert lab.deploy(calibration=calibration, dry_run=True).predicted.user_sinr_db[0] > 22
    assert calibration.warnings == []
    assert set(calibration.columns()["health"]) == {"ok"}
    assert all(place.frames > 2 for place in calibration.place_radii)
    assert all(place.relative_radius < 0.055 for place in calibration.place_radii)
    return errors_against_truth(calibration, simulator)[:, 2]


@pytest.mark.slow
def test_radii_hold_indoors_and_are_not_much_too_wide(config, simulators):
    cover = calibrate_coupled(config, simulators, {"bench.impairments": "indoor"})
    assert 0.4 < cover.min() <= cover.max() <= 1


@pytest.mark.slow
@pytest.mark.parametrize("polarisation", ["vertical", "horizontal"])
@pytest.mark.parametrize("line_wavelengths", [0.0, 0.125, 0.25])
def test_radii_hold_on_the_full_wave_surface(config, simulators, polarisation, line_wavelengths):
    seed = round(8 * line_wavelengths) + 3 * (polarisation == "vertical")
    cover = calibrate_coupled(
        config,
        simulators,
        random_scene(seed) | {"bench.impairments": "fullwave"},
        polarisation=polarisation,
        line_wavelengths=line_wavelengths,
        reflection_share=10**-1.2,
    )
    assert 0.5 < cover.min() <= cover.max() <= 1


@pytest.mark.slow
def test_swapped_lanes_are_found_in_a_room(config, simulators):
    config({"bench.impairments": "fullwave"})
    simulators.options = {"swap_lanes": (2, 3), "reflection_share": 10**-1.2}
    assert "units on lanes 2, 3 answer" in tris("calibrate --out cal").out


def test_a_small_memory_splits_the_codes_into_frames(config, simulators):
    tris("init --map tris-8x8-1bit")
    own = Path("my-tris-8x8-1bit.yaml")
    own.write_text(own.read_text().replace("memory_slots:", "memory_slots: 128 #"))
    with Lab.open(config(UNCALIBRATED | {"surface.map": own.name})) as lab:
        calibration = lab.calibrate()
    assert len(list(calibration.run_dir.glob("iq/target*data"))) > 1
    degrees, _, cover = errors_against_truth(calibration, simulators[0]).T
    assert degrees.max() < 3
    assert cover.max() <= 1


def test_the_command_gives_each_units_error(config, simulators):
    config(UNCALIBRATED)
    assert tris("calibrate --config lab.yaml --out cal").code == 0
    assert_safe(simulators[0])
    units = pd.read_csv("cal/units.csv")
    assert units.unit[units.health == "stuck"].tolist() == simulators[0].stuck_units.tolist()
    working = units[units.health == "ok"]
    true = simulators[0].true_unit_errors[working.unit]
    # The displaced horn is in the measured errors too.
    assert np.std(working.gain_error_db - 20 * np.log10(np.abs(true))) < 0.6
    assert abs(np.mean(np.exp(1j * (np.radians(working.phase_error_deg) - np.angle(true))))) > 0.9
    assert tris("deploy").code == 4
    assert tris("deploy --calibration cal").code == 0


def test_swapped_lanes_are_warned_of_and_designed_around(config, simulators):
    config()
    simulators.options["swap_lanes"] = (1, 4)
    ran = tris("calibrate --out cal")
    assert "The wiring does not fit the map: 16 units on lanes 1, 4" in ran.out
    assert tris("deploy --calibration cal").code == 0


def test_a_calibration_serves_only_its_own_map_and_carrier(config, simulators):
    config(UNCALIBRATED)
    tris("calibrate --out cal")
    tris("deploy --dry-run --out plain")
    for changes, folder, reason in [
        ({"carrier": "3.6 GHz"}, "cal", "a carrier of 3.5 GHz"),
        ({"surface.map": "tris-16x16-1bit"}, "cal", "another map"),
        ({}, "plain", "not a calibration"),
        ({}, "nowhere", "no manifest"),
    ]:
        config(UNCALIBRATED | changes)
        ran = tris(f"deploy --calibration {folder}")
        assert ran.code == 2
        assert reason in ran.err
    assert len(simulators) == 1


def test_what_moved_since_the_calibration_is_said(config):
    with Lab.open(config(UNCALIBRATED)) as lab:
        calibration = lab.calibrate()
    moved = {"scene.users": places(-40, 35), "requirements.min_rate": 3}
    with Lab.open(config(UNCALIBRATED | moved)) as lab:
        run = lab.deploy(calibration=calibration)
    assert run.requirements_met
    assert [warning[:25] for warning in run.summary["warnings"]] == ["user 1 was not calibrated"]
    with Lab.open(config(UNCALIBRATED | {"feed.distance": "35 cm"})) as lab:
        (warning,) = lab.deploy(calibration=calibration, dry_run=True).summary["warnings"]
    assert "feed.distance has changed" in warning


def test_noise_alone_is_not_taken_for_a_calibration(config, simulators):
    config({"feed.max_power": "-70 dBm"})
    ran = tris("calibrate --out cal")
    assert ran.code == 1
    assert "raise feed.max_power" in ran.err
    assert_safe(simulators[0])
    assert "did not finish" in tris("deploy --calibration cal").err


def test_a_place_lost_in_the_noise_does_not_cost_the_others_their_calibration(config):
    config({"scene.users": [*places(-25), *places(35, distance="1 km")]})
    result = tris("calibrate --out cal --json").json
    assert [place["name"] for place in result["places"]] == ["user 1", "target"]
    assert "user 2 was not calibrated" in result["warnings"][0]
    assert "within the error radii" in tris("deploy --calibration cal").err
    config({"scene.users": places(-25, 30)})
    sweep = tris("measure pattern --azimuth 0 --calibration cal --json").json
    assert "user 2 was not calibrated" in sweep["warnings"][0]


def test_a_slow_modulation_can_be_calibrated(config, simulators):
    slow = {"modulation.frequency": "1 kHz", "scene.noise": "-87 dBm"}
    with Lab.open(config(UNCALIBRATED | slow)) as lab:
        assert lab.calibrate().stuck_units.tolist() == simulators[0].stuck_units.tolist()
