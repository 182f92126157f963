"""A plan's predictions for two units, against Friis's formula and a square wave's series."""

from dataclasses import replace

import numpy as np
import pytest

from tests.model.boards import CARRIER_HZ, WAVELENGTH_M
from tests.planning.setups import SCENE, at, setup_with
from tris_hw.errors import InputError
from tris_hw.model.horn_pattern import HornPattern
from tris_hw.model.measured_channels import MeasuredChannels
from tris_hw.model.setup import Avoided, Requirements, Sector, Target
from tris_hw.planning.channels import Channels, Corrections
from tris_hw.planning.plan import KnownData, Plan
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
EIGHT_PHASES = replace(
    SETUP.board,
    states=tuple(
        replace(SETUP.board.states[0], code=k, values=np.array([np.exp(2j * np.pi * k / 8)]))
        for k in range(8)
    ),
)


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


def test_a_pattern_too_large_for_one_piece(monkeypatch):
    monkeypatch.setattr("tris_hw.planning.plan._TRANSFERS_AT_ONCE", 4)
    azimuths = np.arange(0, 50, 10)
    assert static().predict(azimuths)["total"] == pytest.approx(dbm(friis_w(azimuths)), abs=1e-4)


def test_the_total_adds_streams_that_each_have_their_droop_undone():
    # Each unit steps through eight phases a period; the second also moves on a phase each symbol.
    steps = np.arange(8)
    indices = np.stack([np.tile(steps, (8, 1)), (steps + steps[:, None]) % 8], axis=-1)
    plan = Plan(
        Channels(replace(SETUP, board=EIGHT_PHASES)),
        Frame(indices, 4e5, 64),
        np.ones((2, 2)),
        FEED_W,
    )
    each_dbm = dbm(friis_w() / 4 * np.sinc(1 / 8) ** 2)
    found = plan.predict(0)
    assert [found["user 1"], found["sensing"]] == pytest.approx([each_dbm] * 2, abs=0.01)
    assert found["total"] == pytest.approx(each_dbm + 3.0103, abs=0.01)
    assert dbm(plan.place_powers_w()[0]) == pytest.approx([each_dbm] * 2, abs=0.01)
    assert replace(plan, weights=np.ones((2, 3))).streams == ["user 1", "sensing 1", "sensing 2"]

    wide = Target("wide", Sector(at(20, 0, FAR_M), np.radians(5)), 1.0)
    setup = replace(plan.setup, scene=replace(ONE_USER, targets=(wide,)))
    at_the_edge_dbm = each_dbm + 10 * np.log10(np.cos(np.radians(25)))
    worst_w = replace(plan, channels=Channels(setup), weights=np.full((2, 2), 0.4)).worst_w()
    assert dbm(worst_w[1, :2]) == pytest.approx([at_the_edge_dbm] * 2, abs=0.01)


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
    assert channels.transfers(measured.places[::-1]).tolist() == [[6e-9, 8e-9], [3e-9, 4e-9j]]
    # One unit at twice its amplitude is as strong as two at boresight, and has no array factor.
    expected_w = [friis_w(), FEED_W * 25e-18, friis_w() * np.cos(np.radians(10))]
    found = plan.predict([0, 10, 10], carrier_hz=[3.5e9, 3.5e9, 3.6e9])["total"]
    assert found == pytest.approx(dbm(np.array(expected_w)), abs=1e-4)
    assert plan.warnings == [
        "user 1 was not calibrated: its channel is the model's, with the units' errors."
    ]


def test_a_sector_counts_at_its_worst_direction():
    def sector(azimuth_deg):
        return Sector(at(azimuth_deg, 0, FAR_M), np.radians(5))

    targets = Target("wide", sector(20), 1.0), Target("point", Sector(at(9, 0, FAR_M)), 1.0)
    scene = replace(ONE_USER, targets=targets, avoided=(Avoided("door", sector(50), 1.0),))
    plan = static(Channels(replace(SETUP, scene=scene)))
    worst = {"wide": dbm(friis_w(25)), "door": dbm(friis_w(45))}
    assert plan.predicted.sector_worst_dbm == pytest.approx(worst, abs=1e-3)
    assert plan.worst_w()[:, 0] / friis_w(np.array([0, 25, 9, 45])) == pytest.approx(1, abs=1e-3)


def fields(plan, frame, order):
    """(symbols, places) that harmonic of each symbol, from the integral over each slot."""
    played = plan.channels.states[frame.indices]
    field = played @ plan.channels.transfers_at(plan.setup.scene.points_m).T
    middles = (np.arange(frame.slots) + 0.5) / frame.slots
    kernel = np.exp(-2j * np.pi * order * middles) * np.sinc(order / frame.slots) / frame.slots
    return kernel @ field


def sawtooth(weights, max_harmonic=None):
    """Pilots that step through eight phases. Data takes the weights, which may not fit as well."""
    scene = replace(ONE_USER, targets=(Target("target", Sector(at(35, 0, FAR_M)), 1.0),))
    setup = replace(
        SETUP,
        board=EIGHT_PHASES,
        scene=replace(scene, avoided=(Avoided("door", Sector(at(70, 0, FAR_M)), 1.0),)),
        modulation=replace(SETUP.modulation, slots=8, mapping="nearest"),
        requirements=Requirements(0.0, 1.0, max_harmonic),
    )
    indices = np.broadcast_to(np.arange(8)[:, None], (8, 8, 2))
    return Plan(Channels(setup), Frame(indices, 400e3, 4), np.array(weights)[:, None], FEED_W)


def test_a_users_signal_and_distortion_are_those_of_known_data():
    plan = sawtooth([0.31, 0.52j])
    symbols, heard = plan.known_data.symbols[:, 0], fields(plan, plan.known_data.frame, 1)
    gains = symbols.conj() @ heard / len(symbols)
    left_w = FEED_W * np.mean(np.abs(heard - symbols[:, None] * gains) ** 2, axis=0)
    assert plan.received_w()[0, 0] / (FEED_W * abs(gains[0]) ** 2) == pytest.approx(1)
    assert plan.received_w()[:, 1] / friis_w() == pytest.approx(left_w / friis_w(), abs=1e-12)


def test_the_quantisation_is_the_mean_power_of_the_errors_at_each_place(monkeypatch):
    plan = sawtooth([0.5, 0.5])
    errors = np.array([[0.1, 0.1], [0.3j, 0.3j]])
    monkeypatch.setattr(Plan, "known_data", replace(plan.known_data, errors=errors))
    shares = plan.quantisation_w() / friis_w(np.array([0, 35, 70]))
    assert shares == pytest.approx([0.05] * 3, rel=1e-3)


@pytest.mark.parametrize(
    ("symbols", "streams", "enough"), [(16, 1, True), (15, 1, False), (20, 5, True), (19, 5, False)]
)
def test_known_data_needs_four_symbols_a_stream_and_sixteen_in_all(symbols, streams, enough):
    assert KnownData(np.ones((symbols, streams)), None, None, None).is_long_enough is enough


def test_the_strongest_other_harmonic_is_that_of_the_pilots_or_of_data():
    full = np.sinc(1 / 8) * np.exp(-1j * np.pi / 8)
    assert sawtooth([full, full]).strongest_harmonics() == pytest.approx(
        {"user 1": 1 / 49, "target": 1 / 49}
    )
    plan = sawtooth([0.31, 0.52j], max_harmonic=1.0)
    powers = {
        order: np.mean(np.abs(fields(plan, plan.known_data.frame, order)) ** 2, axis=0)[:2]
        for order in range(-16, 17)
    }
    wanted = powers.pop(1)
    ratios = np.max(list(powers.values()), axis=0) / wanted
    assert ratios.min() > 1 / 49
    assert list(plan.strongest_harmonics().values()) == pytest.approx(ratios)
    assert plan.predicted.harmonic_db == pytest.approx(10 * np.log10(ratios.max()))
    assert sawtooth([0.31, 0.52j]).predicted.harmonic_db is None
    square = np.broadcast_to(np.repeat([0, 4], 4)[:, None], (8, 8, 2))
    squared = replace(sawtooth([full, full]), frame=Frame(square, 400e3, 4))
    assert squared.strongest_harmonics() == pytest.approx({"user 1": 1, "target": 1})


def test_power_between_the_pilots_is_what_the_band_holds_besides():
    steady = sawtooth([1, 1])
    indices = steady.frame.indices.copy()
    indices[0] = (indices[0] + 4) % 8  # one symbol in eight is inverted
    plan = replace(steady, frame=Frame(indices, 400e3, 64))
    # That takes a quarter of the amplitude from the pilot, and gives as much to each other line.
    lines = np.sinc(np.array([-4, -3, -2, -1, 1, 2, 3]) / 8) ** 2
    expected = np.sinc(1 / 8) ** 2 * lines.sum() / 16
    shares = plan.power_between_pilots_w() / friis_w(np.array([0, 35, 70]))
    assert shares == pytest.approx([expected] * 3, rel=5e-3)


def test_a_horns_pattern_takes_the_place_of_its_gain():
    flat = HornPattern(np.array([0, 1.0]), np.full(2, 40.0), np.full(2, 40.0))
    plan = static(Channels(replace(SETUP, horn=replace(SETUP.horn, pattern=flat))))
    assert plan.predict(0)["total"] == pytest.approx(dbm(4 * friis_w()), abs=1e-4)


def test_the_states_are_those_at_the_carrier():
    fading = replace(
        SETUP.board.states[0], values=np.array([1, 0.5]), frequencies_hz=np.array([3.5e9, 4e9])
    )
    board = replace(SETUP.board, states=(fading, SETUP.board.states[1]))
    found = static(Channels(replace(SETUP, board=board))).predict(0, carrier_hz=[3.5e9, 4e9])
    assert found["total"] == pytest.approx(dbm(friis_w() * np.array([1, 0.25])), abs=1e-4)


@pytest.mark.parametrize("unit_errors", [None, np.array([2j, 2j])])
def test_a_refinements_correction_reaches_as_far_as_the_channels_are_alike(unit_errors):
    measured = unit_errors is not None and MeasuredChannels(
        (), np.zeros((0, 2)), np.zeros(0), unit_errors, 0.3, True, ""
    )
    before = Channels(replace(SETUP, requirements=Requirements(0.05, 1.0)), measured or None)
    user, change = ONE_USER.users[0].place, np.array([1e-9, -2e-9j])
    refined = Corrections((user,), before.transfers([user]) + change, np.array([1e-19]), True)
    after = replace(before, corrections=refined)
    points = np.array([user.xyz_m, at(30, 0, FAR_M).xyz_m])
    added = after.transfers_at(points) - before.transfers_at(points)
    # At 30 degrees the array factor is cos(45 deg). The correction is held back by 1 %.
    likeness = np.cos(np.pi / 4) * np.sqrt(np.cos(np.radians(30))) / 1.01
    assert added / change == pytest.approx(np.outer([1, likeness], [1, 1]), abs=1e-3)
    assert after.distortion_at(points) * 1e19 == pytest.approx([1, 0])
    assert static(after).received_w()[0, 1] * 1e19 == pytest.approx(FEED_W)
    assert after.relative_radii(points) == pytest.approx([0.05, 0.35 if measured else 0.05])
    assert "refined on the simulator" in after.warnings()[0]
    on_a_bench = replace(before, corrections=replace(refined, simulated=False))
    assert "refined on the bench" in on_a_bench.warnings()[0]
