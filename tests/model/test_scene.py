"""The scene against closed forms."""

from contextlib import nullcontext
from math import cos, pi, radians, sqrt

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.spatial.transform import Rotation

from tests.model.boards import CARRIER_HZ, WAVELENGTH_M, grid
from tris_hw.errors import InputError
from tris_hw.model.fading import steering
from tris_hw.model.horn_pattern import HornPattern
from tris_hw.model.scene import Place, channel, channels, illumination, points_m, unit_positions_m


def place(azimuth_deg, elevation_deg, distance_m):
    return Place(radians(azimuth_deg), radians(elevation_deg), distance_m)


def test_axes():
    assert place(30, 0, 2).xyz_m == pytest.approx([1, 0, sqrt(3)])
    assert place(-45, 30, 2).xyz_m == pytest.approx([-sqrt(1.5), 1, sqrt(1.5)])


def test_places_are_the_same_to_a_hundredth_of_a_degree():
    assert place(5, 0, 6).is_at(place(5.01, 0, 6))
    assert not place(5, 0, 6).is_at(place(5.02, 0, 6))
    assert not place(5, 0, 6).is_at(place(5, 0, 6.01))


def test_units_count_up_each_column_about_the_centre():
    positions = unit_positions_m(grid(3, 2, pitch_x_m=4.0, pitch_y_m=2.0))
    assert positions.tolist() == [[x, y, 0] for x in (-4, 0, 4) for y in (-1, 1)]


@pytest.mark.parametrize("azimuth_deg", [0, 60])
def test_a_focused_surface_follows_friis(azimuth_deg):
    board, distance_m, antenna_gain = grid(8, 4), 500.0, 4.0
    h = channel(board, CARRIER_HZ, place(azimuth_deg, 0, distance_m), antenna_gain)
    aperture_m2 = 32 * (WAVELENGTH_M / 2) ** 2 * cos(radians(azimuth_deg))
    surface_gain = 4 * pi * aperture_m2 / WAVELENGTH_M**2
    friis = surface_gain * antenna_gain * (WAVELENGTH_M / (4 * pi * distance_m)) ** 2
    assert abs(h.conj() @ (h / np.linalg.norm(h))) ** 2 == pytest.approx(friis, rel=1e-5)


def test_a_longer_way_delays_the_wave():
    board, near, far = grid(1, 1), place(0, 0, 10 * WAVELENGTH_M), place(0, 0, 10.25 * WAVELENGTH_M)
    for where, phasor in ((near, 1), (far, -1j)):
        (h,), (g,) = channel(board, CARRIER_HZ, where, 1), illumination(board, CARRIER_HZ, where, 9)
        assert [h.conjugate() / abs(h), g / abs(g)] == pytest.approx([phasor] * 2)
        assert abs(g) ** 2 == pytest.approx(9 * board.pitch_x_m**2 / (4 * pi * where.distance_m**2))


@pytest.mark.parametrize("gain_dbi", [9, 12, 20])
def test_a_surface_that_fills_the_horns_view_takes_all_its_power(gain_dbi):
    g = illumination(grid(200, 200, 0.1), CARRIER_HZ, place(0, 0, 1), 10 ** (gain_dbi / 10))
    assert np.sum(np.abs(g) ** 2) == pytest.approx(1, abs=2e-4)


def test_an_offset_horn_is_aimed_at_the_centre():
    board, horn = grid(101, 101, 0.04), place(30, 0, 1)
    power = np.abs(illumination(board, CARRIER_HZ, horn, 100)) ** 2
    assert power[len(power) // 2] == pytest.approx(100 * 0.04**2 * cos(radians(30)) / (4 * pi))
    assert power.sum() == pytest.approx(1, abs=1e-3)


def test_the_examples_spill_over_and_taper():
    gain, distance_m, half_side_m = 10**1.2, 0.3, 2 * WAVELENGTH_M
    power = np.abs(illumination(grid(8, 8), CARRIER_HZ, place(0, 0, distance_m), gain)) ** 2

    def within_edge(turn):  # a cos^q pattern sends 1 - cos^(q+1) into a cone
        return 1 - cos(np.arctan(half_side_m / cos(turn) / distance_m)) ** (gain / 2)

    assert power.sum() == pytest.approx(quad(within_edge, 0, pi / 4)[0] * 4 / pi, rel=0.01)
    assert power.sum() < 1
    corners, centre = power[[0, 7, 56, 63]], power[[27, 28, 35, 36]]
    assert 10 * np.log10(corners / centre) == pytest.approx(-8.5, abs=0.05)


def test_a_horn_too_close_for_the_model_is_refused():
    with pytest.raises(InputError, match="too close"):
        illumination(grid(3, 3), CARRIER_HZ, place(0, 0, 0.02), 100)


def match_to_plane_wave(azimuth_deg, elevation_deg, distance_m):
    where = place(azimuth_deg, elevation_deg, distance_m)
    h = channel(grid(8, 4, 0.6 * WAVELENGTH_M), CARRIER_HZ, where, 1)
    plane = steering(8, 4, where.azimuth_rad, where.elevation_rad, 0.6)
    return abs(np.vdot(h, plane)) / np.linalg.norm(h) / np.linalg.norm(plane)


@pytest.mark.parametrize("direction", [(0, 0), (-25, 0), (0, 20), (50, -35)])
def test_the_wave_is_plane_far_away_and_not_nearby(direction):
    assert match_to_plane_wave(*direction, 1e4) == pytest.approx(1, abs=1e-8)
    assert match_to_plane_wave(*direction, 0.3) < 0.9


def test_many_points_at_once_are_each_points_own():
    board, points = grid(3, 2), points_m([[0.1], [-0.4]], [0.0, 0.2, 0.3], 0.5)
    assert channels(board, CARRIER_HZ, points, 4)[1, 2] == pytest.approx(
        channel(board, CARRIER_HZ, Place(-0.4, 0.3, 0.5), 4)
    )
    assert Place(0.1, 0.2, 0.5).coincides_with(points).tolist() == [[0, 1, 0], [0, 0, 0]]


def test_a_cut_is_one_elevation_and_distance():
    assert place(5, 3, 6).is_on_cut_of(place(-40, 3, 6))
    assert not place(5, 3, 6).is_on_cut_of(place(5, 0, 6))


@pytest.mark.parametrize(("share", "refused"), [(0.95, False), (1.1, True)])
def test_an_antenna_may_not_take_more_than_is_sent(share, refused):
    board = grid(2, 2, 0.01)
    gain = share * 4 * pi * 3**2 / (4 * 0.01**2)
    points = points_m(0.0, 0.0, [3.5, 3])
    for model in (
        lambda: channels(board, CARRIER_HZ, points, gain),
        lambda: illumination(board, CARRIER_HZ, place(0, 0, 3), gain, flat_pattern(gain)),
    ):
        with pytest.raises(InputError, match="too close") if refused else nullcontext():
            model()


def flat_pattern(gain):
    return HornPattern(np.array([0, pi]), np.full(2, gain), np.full(2, gain))


def test_a_unit_behind_the_horn_is_dark():
    g = illumination(grid(3, 1, 2.0), CARRIER_HZ, place(60, 0, 1), 4)
    assert (g == 0).tolist() == [False, False, True]


def test_a_horn_patterns_e_plane_is_upright():
    # It falls by 20 dB over 90 degrees in the E plane, and not at all in the H plane.
    pattern = HornPattern(np.array([0, pi / 2]), np.array([1, 0.01]), np.ones(2))
    for horn in (place(0, 0, 2), place(20, 30, 2)):
        board = grid(3, 3, 2.0 if horn.azimuth_rad == 0 else 0.5)
        shaped, even = (
            illumination(board, CARRIER_HZ, horn, 1, p) for p in (pattern, flat_pattern(1))
        )
        gain = np.abs(shaped / even) ** 2
        # The same by turning the horn's axis on to z, about y and then about x.
        turned = Rotation.from_euler("yx", [-horn.azimuth_rad, horn.elevation_rad])
        x, y, z = turned.apply(horn.xyz_m - unit_positions_m(board)).T
        e_plane = 0.01 ** (np.arctan2(np.hypot(x, y), z) / (pi / 2))
        share = np.cos(np.arctan2(x, y)) ** 2
        assert gain == pytest.approx(share * e_plane + 1 - share)


def test_a_place_is_told_in_degrees():
    assert str(place(-25, 10, 6)) == "azimuth -25 deg, elevation 10 deg, 6 m"
