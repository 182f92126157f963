"""A plan's predictions for two units, against Friis's formula and a square wave's series."""

from dataclasses import replace

import numpy as np
import pytest

from tests.model.boards import CARRIER_HZ, WAVELENGTH_M
from tests.planning.setups import SCENE, at, setup_with
from tris_hw.errors import InputError
from tris_hw.model.measured_channels import MeasuredChannels
from tris_hw.model.setup import Requirements
from tris_hw.planning.channels import Channels
from tris_hw.planning.plan import Plan
from tris_hw.tma.frame import Frame

FAR_M, FEED_W, AREA_M2 = 1e4, 4.0, (WAVELENGTH_M / 2) ** 2
ONE_USER = replace(
    SCENE,
    users=(replace(SCENE.users[0], place=at(0, 0, FAR_M)),),
    targets=(),
    avoided=(),
    noise_w=1e-18,
)
SETUP = setup_with(
    scene=ONE_USER, horn=replace(setup_with().horn, place=at(0, 0, 100.0)), probe=at(0, 0, FAR_M)
)
LIT = 10 * AREA_M2 / (4 * np.pi * 100**2)


def static(channels=None):
    frame = Frame(np.zeros((1, 1, 2), dtype=int), 0.0)
    return Plan(channels or Channels(SETUP), frame, np.ones((2, 1)), FEED_W)


def square_wave():
    indices = np.zeros((8, 16, 2), dtype=int)
    indices[:, 8:] = 1
    return Plan(Channels(SETUP), Frame(indices, 800e3, 4), np.full((2, 1), -2j / np.pi), FEED_W)


def friis_w(azimuth_deg=0.0, elevation_deg=0.0, distance_m=FAR_M, carrier_hz=CARRIER_HZ):
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    half_phase = np.pi / 2 * carrier_hz / CARRIER_HZ * np.sin(azimuth) * np.cos(elevation)
    one_unit = LIT * 2 * AREA_M2 * np.cos(azimuth) * np.cos(elevation) / (4 * np.pi * distance_m**2)
    return FEED_W * one_unit * (2 * np.cos(half_phase)) ** 2


def dbm(watts):
    return 30 + 10 * np.log10(watts)


def test_a_prediction_in_any_direction_at_any_distance_and_carrier():
    where = np.array([[0], [25], [-40]]), [0, 30], [1e3, 2e3], np.array([[3.5e9], [5e9], [3.5e9]])
    found = static().predict(*where[:2], distance_m=where[2], carrier_hz=where[3])
    assert list(found) == ["user 1", "total"]
    assert found["user 1"] == pytest.approx(dbm(friis_w(*map(np.array, where))), abs=1e-4)
    assert static().predict(20)["total"] == pytest.approx(dbm(friis_w(20)), abs=1e-4)


def test_the_total_adds_streams_that_each_have_their_droop_undone():
    # Each unit steps through eight phases a period; the second also moves on a phase each symbol.
    board = replace(
        SETUP.board,
        states=tuple(
            replace(SETUP.board.states[0], code=k, values=np.array([np.exp(2j * np.pi * k / 8)]))
            for k in range(8)
        ),
    )
    steps = np.arange(8)
    indices = np.stack([np.tile(steps, (8, 1)), (steps + steps[:, None]) % 8], axis=-1)
    plan = Plan(
        Channels(replace(SETUP, board=board)), Frame(indices, 4e5, 64), np.ones((2, 2)), FEED_W
    )
    each_dbm = dbm(friis_w() / 4 * np.sinc(1 / 8) ** 2)
    found = plan.predict(0)
    assert [found["user 1"], found["sensing"]] == pytest.approx([each_dbm] * 2, abs=0.01)
    assert found["total"] == pytest.approx(each_dbm + 3.0103, abs=0.01)
    assert dbm(plan.place_powers_w()[0]) == pytest.approx([each_dbm] * 2, abs=0.01)
    assert replace(plan, weights=np.ones((2, 3))).streams == ["user 1", "sensing 1", "sensing 2"]


@pytest.mark.parametrize(("order", "share"), [(1, 4 / np.pi**2), (-3, 4 / 9 / np.pi**2), (2, 0)])
def test_a_square_waves_harmonics(order, share):
    points = np.array([at(0, 0, FAR_M).xyz_m, at(25, 0, FAR_M).xyz_m])
    found = square_wave().harmonic_power_w(points, order) / friis_w(np.array([0, 25]))
    assert found == pytest.approx([share] * 2, abs=1e-5)


def test_the_efficiency_counts_the_amplifier_the_circuits_and_the_switching():
    plan = square_wave()
    found = plan.predicted
    assert np.abs(plan.beams) ** 2 / (FEED_W * LIT * 4 / np.pi**2) == pytest.approx(1, abs=1e-4)
    # Two units change state twice in each of 50,000 periods a second, for 1 uJ each time.
    assert found.energy_efficiency == pytest.approx(found.user_rate[0] / (8 + 3 + 0.2))
    radiated_w = 2 * FEED_W * LIT * 4 / np.pi**2
    assert found.user_rate[0] / found.paper_energy_efficiency - 3 == pytest.approx(
        2 * radiated_w, rel=1e-4
    )
    assert static().predicted.user_sinr_db == pytest.approx([dbm(friis_w()) + 150], abs=1e-4)


@pytest.mark.parametrize(
    "arguments",
    [
        {"azimuth_deg": 90.5},
        {"elevation_deg": -91},
        {"distance_m": 0},
        {"carrier_hz": np.inf},
        {"azimuth_deg": 1j},
    ],
)
def test_only_points_in_front_of_the_surface_are_predicted(arguments):
    assert np.isfinite(static().predict(90, -90, distance_m=0.5)["total"])
    with pytest.raises(InputError, match=next(iter(arguments))):
        static().predict(**{"azimuth_deg": 0} | arguments)


def test_a_calibration_gives_its_own_rows_and_elsewhere_the_units_errors():
    measured = MeasuredChannels(
        places=(at(10, 0, FAR_M), at(20, 0, FAR_M)),
        transfers=np.array([[3e-9, 4e-9j], [6e-9, 8e-9]]),
        radii=np.array([1e-9, 1e-9]),
        unit_errors=np.array([2, 0]),
        error_elsewhere=0.3,
        simulated=True,
        source="",
    )
    channels = Channels(replace(SETUP, requirements=Requirements(0.05, 1.0)), measured)
    plan, points = static(channels), np.array([at(az, 0, FAR_M).xyz_m for az in (0, 10, 20)])
    assert channels.usable.tolist() == [True, False]
    assert channels.relative_radii(points) == pytest.approx([0.35, 0.25, 0.15])
    assert Channels(channels.setup).relative_radii(points) == pytest.approx([0.05] * 3)
    assert channels.transfers([at(20, 0, FAR_M)]).tolist() == [[6e-9, 8e-9]]
    # One unit at twice its amplitude is as strong as two at boresight, and has no array factor.
    expected_w = [friis_w(), FEED_W * 25e-18, friis_w() * np.cos(np.radians(10))]
    found = plan.predict([0, 10, 10], carrier_hz=[3.5e9, 3.5e9, 3.6e9])["total"]
    assert found == pytest.approx(dbm(np.array(expected_w)), abs=1e-4)
    assert plan.warnings == [
        "user 1 was not calibrated: its channel is the model's, with the units' errors."
    ]
