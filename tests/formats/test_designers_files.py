"""Small files of the kinds that designers bring, each with its right value."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.config.files import ROOT, edited, faults
from tris_hw.config.maps import load_map
from tris_hw.formats import read_channels

INPUTS = Path(__file__).parent / "inputs"
H = 1e-4 * np.array([[1 + 2j, -3 + 1j, 2 - 1j], [2 + 1j, 1 - 3j, -1 - 2j]])
CELL = 0.891 * np.exp(1j * np.radians([-60, 120]))


def board(folder, added=""):
    shutil.copytree(INPUTS / folder, folder, dirs_exist_ok=True)
    path = Path(folder, "map.yaml")
    path.write_text(path.read_text().replace("p}\n", f"p{added}}}\n"))
    return load_map(str(path))


@pytest.mark.parametrize("name", ["no_ids.csv", "user_ids.csv", "octave_default.mat"])
def test_two_users_of_three_units(name):
    channels = read_channels(INPUTS / name)
    assert channels.h_users == pytest.approx(H, rel=1e-12)
    assert not channels.warnings


def test_axes_of_length_one_are_dropped():
    stored = np.load(INPUTS / "deepmimo_shape.npy")
    assert np.array_equal(read_channels(INPUTS / "deepmimo_shape.npy").h_users, stored[:, 0, :, 0])


def test_a_matlab_string_is_passed_over():
    h_users = read_channels(INPUTS / "with_string.mat").h_users
    assert h_users.shape == (2, 4)
    assert h_users[:, 0] == pytest.approx([1.3e-4 - 7e-4j, -5.4e-4 - 2.33e-3j])


def test_real_and_imaginary_columns_give_a_warning():
    (warning,) = read_channels(INPUTS / "re_im.npy").warnings
    assert "has no imaginary part" in warning


@pytest.mark.parametrize(
    "added", ["", ", ports: {from: 2, to: 4}", ", ports: {from: 'floquetport2:1', to: 1}"]
)
def test_a_four_port_floquet_export_gives_its_transmission(added):
    cell = board("floquet_s4p", added)
    assert cell.transmissions(3.5e9) == pytest.approx(CELL)
    assert not cell.warnings


def test_two_modes_of_one_port_are_no_transmission():
    assert "holds no transmission" in faults(board, "floquet_two_modes")[0]
    assert "is a reflection" in faults(board, "floquet_two_modes", ", ports: {from: 1, to: 2}")[0]


def test_a_floquet_cell_at_50_ohm_is_refused_until_its_impedance_is_given():
    assert "Add 'impedance: 377 ohm'" in faults(board, "floquet_50")[0]
    found = board("floquet_50", ", impedance: 377 Ω").transmissions(3.5e9)
    assert found == pytest.approx(CELL, abs=2e-3)
    as_it_stands = board("floquet_50", ", impedance: 50").transmissions(3.5e9)
    assert abs(as_it_stands) == pytest.approx(0.2843)


def test_a_bad_point_spoils_only_its_own_band():
    cell = board("out_of_band")
    for carrier_hz in (3.5e9, 3.6e9):
        assert cell.transmissions(carrier_hz) == pytest.approx([0.89125, -0.89125], abs=1e-5)
    (warning,) = cell.warnings
    assert "on.s2p:4: S21 is above 0.5 dB" in warning
    for carrier_hz in (3.7e9, 8e9):
        assert "on.s2p:4: S21 is above" in faults(cell.states[1].transmission, carrier_hz)[0]


def test_a_map_takes_its_states_from_one_sweep():
    Path("sweep.csv").write_text(
        "C [pF],Freq [GHz],dB(S(2,1)) [],ang_deg(S(2,1)) [deg]\n0.5,3.5,0,90\n2,3.5,-20,180\n"
    )
    changes = {
        "touchstone: off.s2p": "table: sweep.csv, where: {C: 0.5}",
        "touchstone: on.s2p": "table: [sweep.csv], where: {C: 2 pF}",
    }
    Path("map.yaml").write_text(edited((INPUTS / "floquet_50/map.yaml").read_text(), changes))
    assert load_map("map.yaml").transmissions(3.5e9) == pytest.approx([1j, -0.1])
    assert "'where' picks from a 'table'" in faults(board, "floquet_s4p", ", where: {C: 1}")[0]


def test_the_stored_map_of_version_1_with_ports_an_impedance_and_a_sweep():
    stored = load_map(str(ROOT / "tests/data/0.2/config/maps/solver.yaml"))
    assert stored.transmissions(3.5e9) == pytest.approx([300 / 400, 0.1j])
