"""The full-wave surface against conservation of power, and against whole solves by NEC-2."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests.sim import benches as b
from tris_hw.config.maps import load_map
from tris_hw.errors import InputError
from tris_sim.coupling import Coupling
from tris_sim.fullwave import FREE_SPACE_OHMS, Dipoles, shipped_face
from tris_sim.horn import Horn
from tris_sim.optics import LIGHT_M_S, place

NO_ROOM = np.empty((0, 3)), np.empty(0)
WAVELENGTH_M = LIGHT_M_S / b.CARRIER_HZ


@pytest.fixture(scope="module")
def nec():
    return runpy.run_path(str(Path(__file__).parents[2] / "tools" / "make_fullwave.py"))


def test_what_a_face_does_not_send_back_it_radiates():
    face = shipped_face()
    dipoles = Dipoles.of(b.BOARD, b.CARRIER_HZ, "vertical", face)
    nodes, weights = np.polynomial.legendre.leggauss(28)
    range_m, radiated = 1e3, np.zeros((64, 64), dtype=complex)
    for elevation, tall in zip(nodes * np.pi / 2, weights * np.pi / 2, strict=True):
        for azimuth, wide in zip(nodes * np.pi / 2, weights * np.pi / 2, strict=True):
            taken = dipoles.to_probe(place(azimuth, elevation, range_m), 1.0, *NO_ROOM)
            area_m2 = range_m**2 * np.cos(elevation) * tall * wide
            radiated += np.outer(taken.conj(), taken) * area_m2 / (WAVELENGTH_M**2 / 4 / np.pi)
    returned = face.scattering.conj().T @ face.scattering
    assert np.abs(radiated + returned - np.eye(64)).max() < 0.02


def test_the_shipped_data_are_what_the_script_makes(nec):
    made, shipped = nec["solve_face"](8)[0], shipped_face()
    for name in ("pitch", "scattering", "segments", "moments"):
        wanted = getattr(made, name)
        assert np.abs(getattr(shipped, name) - wanted).max() < 1e-5 * np.abs(wanted).max()


@pytest.mark.parametrize("line_wavelengths", [0.0, 0.13, 0.25])
@pytest.mark.parametrize("polarisation", ["vertical", "horizontal"])
def test_the_reduction_equals_a_whole_solve(nec, polarisation, line_wavelengths):
    """NEC gets both faces, a dipole as the feed, and each unit's switch as a two-port network.

    It has only one side of a ground plane, so the faces stand on it 3,000 wavelengths apart.
    """
    board = replace(load_map("tris-4x4-1bit"), pitch_x_m=0.5, pitch_y_m=0.5)
    face, match = nec["solve_face"](4)
    axis = int(polarisation == "vertical")
    feed, away = np.array([0.6, -0.4, 30.0]), 3000 * np.eye(3)[axis]
    states = np.random.default_rng(4).choice([0.9, -0.88 + 0.06j, 0.8j], 16)
    through = states * np.exp(-2j * np.pi * line_wavelengths)

    centres, port = nec["centres"](4), nec["SEGMENTS"] // 2 + 1
    model = nec["dipoles"](np.vstack([centres, centres + away, feed + away]), np.eye(3)[axis])
    for unit, t in enumerate(through):
        # The network that passes t each way, and reflects nothing, between these dipoles.
        waves = np.array([[0, t], [t, 0]])
        ohms = np.linalg.solve(np.eye(2) - waves, match * np.eye(2) + match.conjugate() * waves)
        y = np.linalg.inv(ohms)[[0, 0, 1], [0, 1, 1]]
        model.nt_card(unit + 1, port, unit + 17, port, *y.view(float))
    model.ex_card(0, 33, port, 0, 1.0, 0, 0, 0, 0, 0)
    points = [place(az, el, 60.0) for az in (-0.9, -0.4, 0, 0.3, 0.7) for el in (-0.5, 0, 0.2)]
    for point in points:
        model.ne_card(0, 1, 1, 1, *point, 0, 0, 0)
    whole = []
    for at, point in enumerate(points):
        near = model.get_near_field_pattern(at)
        volts_m = np.ravel([near.get_field_x(), near.get_field_y(), near.get_field_z()])
        along = np.eye(3)[axis] - point * point[axis] / 60.0**2
        whole.append(volts_m @ along / np.linalg.norm(along))
    feed_w = 2 * model.get_input_parameters(0).get_power()[0]  # NEC's volts are peak values
    whole = np.array(whole) / np.sqrt(4 * np.pi * FREE_SPACE_OHMS * feed_w)

    dipoles = Dipoles.of(board, LIGHT_M_S, polarisation, face)
    dipole_gain = np.array([[0, np.pi], [1.59, 1.59], [1.59, 1.59]])  # 0.4 wavelengths long
    horn = Horn(feed * (1, 1, -1), np.zeros(3), 1.0, dipole_gain, axis)
    coupling = Coupling(dipoles.face.scattering, dipoles.from_horn(horn), through[None])
    onward = np.array([dipoles.to_probe(point, 1.0, *NO_ROOM) for point in points])

    def error_db(sent):
        got = onward @ sent
        got = got * np.exp(1j * np.angle(np.vdot(got, whole)))  # the feed's own phase
        return 2 * b.db(np.linalg.norm(got - whole) / np.linalg.norm(whole))

    assert error_db(coupling.sent(through[None])[0]) < -35
    assert error_db(through * coupling.lit) > -25


@pytest.mark.parametrize(
    ("board", "changes", "message"),
    [
        (load_map("tris-16x16-1bit"), {}, "8 x 8 units.*256 units on 16 x 16.*'indoor'"),
        (replace(b.BOARD, reflective=True), {}, "is reflective"),
        (b.BOARD, {"carrier_hz": 3.6e9}, "0.5 wavelengths.*0.514 by 0.514 at 3.6 GHz"),
        (replace(b.BOARD, pitch_y_m=0.04), {}, "0.500 by 0.467"),
        (b.BOARD, {"polarisation": "circular"}, "vertical, horizontal"),
        (b.BOARD, {"line_wavelengths": -1}, "0 or more"),
    ],
)
def test_what_the_data_do_not_cover_is_refused(board, changes, message):
    with pytest.raises(InputError, match=message):
        b.make_bench(board, impairments="fullwave", **changes)


def test_a_scale_model_has_the_same_channel():
    small = replace(b.BOARD, pitch_x_m=b.BOARD.pitch_x_m / 2, pitch_y_m=b.BOARD.pitch_y_m / 2)
    quiet = {"impairments": "fullwave", "reflection_share": 0.0}
    with (
        b.make_bench(**quiet) as whole,
        b.make_bench(small, carrier_hz=7e9, horn_distance_m=0.15, **quiet) as half,
    ):
        wanted = whole.true_transfer(0.4, 0.1, 6.0)
        # The horn's 0.4 mm shift is not scaled.
        assert np.abs(half.true_transfer(0.4, 0.1, 3.0) / wanted - 1).max() < 0.04
        assert not whole.true_transfer(2.0, 0.0, 6.0).any()


@pytest.mark.parametrize("polarisation", ["vertical", "horizontal"])
def test_it_is_near_the_ray_model_wherever_horn_and_probe_stand(polarisation):
    for horn, spot in [((0, 0), (0, 0, 6.0)), ((0.3, -0.2), (-0.4, 0.3, 1.5))]:
        layout = {"horn_azimuth_rad": horn[0], "horn_elevation_rad": horn[1]}
        with (
            b.make_bench(**layout) as rays,
            b.make_bench(impairments="fullwave", polarisation=polarisation, **layout) as waves,
        ):
            drawn, true = rays.true_transfer(*spot), waves.true_transfer(*spot)
        sizes = np.linalg.norm([drawn, true], axis=1)
        assert 0.97 < abs(np.vdot(drawn, true)) / sizes.prod() < 0.999
        assert abs(2 * b.db(sizes[1] / sizes[0])) < 1
