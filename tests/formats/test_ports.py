"""Touchstone files of several ports: which parameter is taken, and at what impedance."""

from pathlib import Path

import numpy as np
import pytest
import skrf

from tests.config.files import faults, written
from tris_hw.formats.touchstone import read_transmission

NAMES = ["FloquetPort1:1", "FloquetPort1:2", "FloquetPort2:1", "FloquetPort2:2"]
HFSS = "".join(f"! Port[{at}] = {name}\n" for at, name in enumerate(NAMES, 1))
CST = "".join(
    f'! Touchstone port {at + 1} = CST MWS port {at // 2 + 1} ("{face}") mode {at % 2 + 1}\n'
    for at, face in enumerate(["Zmin", "Zmin", "Zmax", "Zmax"])
)
# Not reciprocal, so that S31 cannot pass for S13.
CELL = np.array([[1j, 0, 5, 0], [0, 1j, 0, 5], [8j, 0.2, 2, 0], [0.3, 8j, 0, 2]]) / 10


def read(s, comments, *args, options="", after="", reflective=False):
    rows = "\n".join(" ".join(f"{x.real} {x.imag}" for x in row) for row in s)
    text = f"# GHz S RI {options}\n{comments}3.5 {rows}\n{after}"
    return read_transmission(Path(written(f"a.s{len(s)}p", text)), reflective, *args)


@pytest.mark.parametrize("comments", [HFSS, HFSS.upper(), CST])
def test_the_names_give_the_ports(comments):
    assert read(CELL, comments).values == pytest.approx([0.8j])
    assert read(CELL, comments, reflective=True).values == pytest.approx([0.1j])
    assert read(CELL, comments, ("3", "1")).values == pytest.approx([0.5])


def test_ports_in_another_order():
    order = [0, 2, 1, 3]
    comments = "".join(f"! Port[{at}] = {NAMES[old]}\n" for at, old in enumerate(order, 1))
    assert read(CELL[np.ix_(order, order)], comments).values == pytest.approx([0.8j])


@pytest.mark.parametrize(("at", "told"), [((3, 1), "from: 2, to: 4"), ((3, 0), "from: 1, to: 4")])
def test_a_cell_whose_polarisation_matters_needs_its_ports(at, told):
    s = CELL.copy()
    s[at] = -0.9
    assert told in faults(read, s, HFSS)[0]
    assert read(s, HFSS, (str(at[1] + 1), str(at[0] + 1))).values == pytest.approx([-0.9])


def test_ports_without_names_must_be_chosen():
    assert "names do not say which" in faults(read, CELL, "")[0]
    assert read(CELL, "", ("1", "3")).values == pytest.approx([0.8j])
    assert "has no port '5'" in faults(read, CELL, "", ("1", "5"))[0]


@pytest.mark.parametrize(
    ("old_ohm", "stated"),
    [
        (50, {"options": "R 50"}),
        ([50, 75, 100, 60], {"after": "! Port Impedance50 0 75 0\n!  100 0 60 0\n"}),
    ],
)
def test_renormalising_undoes_that_of_scikit_rf(old_ohm, stated):
    network = skrf.Network(f=[3.5e9], f_unit="Hz", s=CELL[None], z0=377)
    network.renormalize(old_ohm)
    assert "normalised to 50 ohm" in faults(lambda: read(network.s[0], HFSS, **stated))[0]
    assert read(network.s[0], HFSS, None, 377, **stated).values == pytest.approx([0.8j])


def test_data_that_were_not_renormalised_are_taken_as_they_stand():
    comment = "!Data is not renormalized\n"
    impedances = "! Port Impedance" + " 376.7 0" * 4
    assert read(CELL, comment + HFSS, options="R 50").values == pytest.approx([0.8j])
    assert read(CELL, HFSS, options="R 50", after=impedances).values == pytest.approx([0.8j])
    assert read(CELL, CST, options="R 0").values == pytest.approx([0.8j])
    assert "cannot be renormalised" in faults(read, CELL, HFSS, None, 377)[0]


def test_a_bad_point_within_the_band_leaves_both_sides():
    rows = (f"{ghz} 0 0 {'nan' if ghz == 3 else 0.5} 0 0 0 0 0\n" for ghz in range(1, 6))
    found = read_transmission(Path(written("a.s2p", "# GHz S RI\n" + "".join(rows))), False)
    assert found.frequencies_hz.tolist() == [1e9, 2e9, 4e9, 5e9]
    assert [(gap.low_hz, gap.high_hz) for gap in found.gaps] == [(2e9, 4e9)]
