"""States and horn patterns in the tables that field solvers and people write."""

import random
from pathlib import Path

import numpy as np
import pytest

from tests.config.files import faults, written
from tris_hw.errors import InputError
from tris_hw.formats import read_horn_pattern
from tris_hw.formats.state_table import read_state_table

S21 = "S(FloquetPort2:1,FloquetPort1:1)"
HFSS = f'"Freq [GHz]","dB({S21}) []","ang_deg({S21}) [deg]"\n3.4,-20,90\n3.6,0,-180\n'
PLAIN = "Freq [GHz],S21 [dB],S21 phase [deg]\n3.4,-20,90\n3.6,0,-180\n"
RULE = "-" * 60
CST_SIZE = f"   Frequency / MHz     SZmax(1),Zmin(1)/abs,dB\n{RULE}\n   3400   -20\n   3600   0\n\n"
CST_PHASE = f"   Frequency / MHz     SZmax(1),Zmin(1)/arg,degrees\n{RULE}\n 3400  90\n 3600  180\n"


def cst_block(part, first, second, c=1):
    return (
        f'#Parameters = {{C={c}; w=2}}\n#"Frequency / GHz"\t"S2,1 ({c}) [{part}]"\n#{RULE}\n'
        f"3.4\t{first}\n3.6\t{second}\n"
    )


CST_SWEEP = "".join(
    cst_block(*block)
    for block in [("Magnitude", -20, -1e-9), ("Phase", 90, 180), ("Magnitude", -3, -3, 2)]
)


def state(text, ports=None, where=None, reflective=False):
    return read_state_table([Path(written("a.csv", text))], reflective, ports, where)


TABLES = {
    "hfss": HFSS,
    "hfss without quotes": HFSS.replace('"', ""),
    "hfss with tabs": HFSS.replace('","', '"\t"')
    .replace("4,", "4\t")
    .replace("6,", "6\t")
    .replace("0,", "0\t"),
    "real and imaginary": f'"Freq [Hz]","re({S21}) []","im({S21}) []"\n3.4e9,0,0.1\n3.6e9,-1,0\n',
    "radians": "f (MHz);mag(S21);ang_rad(S21)\n3400;0,1;1,57079633\n3600;1;3,14159265\n",
    "with S11": "freq_ghz,s11_db,s11_deg,s21_db,s21_deg\n3.4,-1,0,-20,90\n3.6,-9,0,0,180\n",
    "bare headings": "Frequency (GHz)  Gain (dB)  Phase (°)\n3.6  0  180\n3.4  -20  90\n",
    "single blanks": PLAIN.replace("S21 ", "").replace(",", " "),
    "upper case": HFSS.upper(),
    "utf-16": HFSS.replace("\n", "\r\n").encode("utf-16"),
    "title and blank rows": "Cell 7,2026\n\n" + PLAIN.replace("\n", "\n,,\n"),
    "shift-jis title": f"測定、オン\n{PLAIN}".encode("shift_jis"),
    "segments that share an end": PLAIN + "3.6,0,180\n",
    "pandas": ",Freq [GHz],S21 [dB],S21 [deg]\n0,3.4,-20,90\n1,3.6,0,180\n",
    "a wavelength": "f [GHz],wavelength [mm],S21 [dB],S21 [deg]\n3.4,88,-20,90\n3.6,83,0,180\n",
    "cst": CST_SIZE + CST_PHASE,
    "cst with parameters": cst_block("Real Part", 0, -1) + cst_block("Imaginary Part", 0.1, 0),
}


def assert_is_the_state(found):
    assert found.frequencies_hz == pytest.approx([3.4e9, 3.6e9])
    assert found.values == pytest.approx([0.1j, -1], abs=1e-7)


@pytest.mark.parametrize("text", TABLES.values(), ids=TABLES)
def test_every_layout_gives_the_same_state(text):
    assert_is_the_state(state(text))


def test_size_and_phase_in_two_files():
    paths = [Path(written("a.txt", CST_SIZE)), Path(written("b.txt", CST_PHASE))]
    assert_is_the_state(read_state_table(paths, False))


def test_one_state_of_a_sweep():
    headings = [f"{part}({S21}) - $C='{c}pF'" for c in (2, 1) for part in ("mag", "ang_deg")]
    wide = "\t".join(["Freq [GHz]", *headings]) + "\n3.4\t1\t0\t0.1\t90\n3.6\t1\t0\t1\t180\n"
    for text in (wide, CST_SWEEP):
        assert_is_the_state(state(text, None, {"C": "1"}))
        assert "sweeps c (1, 2)" in faults(state, text)[0]
        assert "has no C of 3. Use one of: 1, 2" in faults(state, text, None, {"C": "3"})[0]
    assert "gives C in pf" in faults(state, wide, None, {"C": "1 nF"})[0]


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("3.4,-1,90\n3.6,-1,80\n", ":1: no row of headings"),
        (PLAIN.replace(" [GHz]", ""), "no frequency with a unit"),
        (CST_SIZE, "needs a size and a phase"),
        (CST_SIZE + CST_PHASE.replace("3600", "3700"), "different frequencies"),
        (HFSS.replace("Port2:1", "Port1:2"), "holds no transmission"),
        (PLAIN.replace("S21", "S11"), "holds no transmission"),
        ("f [GHz],Loss [dB],Phase [deg]\n3.4,0.3,90\n", "needs a size and a phase"),
        ("f [GHz],Reflection [dB],Phase [deg]\n3.4,-1,90\n", "holds no transmission"),
        ("f [GHz],S21 [dB],phase\n3.4,-1,1.5\n", "degrees or radians"),
        (PLAIN + "3.4,-1,0\n", ":4: the frequency of 'S21 [dB]' is missing, or comes twice"),
        (PLAIN + "3.6,-1,0\n", ":4: 3.6 GHz comes twice, and the two values of S21 [dB] differ"),
        (PLAIN.replace("-20", "(20)"), ":2: '(20)' is not a plain number"),
        (PLAIN.replace("3.4", "#REF!"), ":2: '#REF!' is not a plain number"),
        (PLAIN + "3.8,oops,0\n", ":4: 'oops' is not a plain number"),
        (PLAIN + "3.8,(1),(20)\n", ":4: '(1)' is not a plain number"),
        (PLAIN + "(3.8),1-,20-\n", ":4: '(3.8)' is not a plain number"),
        (PLAIN.replace("\n", "\n3.3,n/a,n/a\n", 1), ":2: 'n/a' is not a plain number"),
        (PLAIN + "3.8,-1\n", ":4: has 2 cell(s) under 3 headings"),
        (PLAIN.replace("-20", "20"), ":2: S21 [dB] is above 0.5 dB"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_table_that_could_be_misread_is_refused(text, told):
    assert told in faults(state, text)[0]


THETA = np.arange(-80, 81, 5)


def dbi(theta_deg, exponent):
    return 12 + 10 * exponent * np.log10(np.cos(np.radians(theta_deg)))


def rows(*columns, between=","):
    table = np.column_stack(np.broadcast_arrays(*columns))
    return "".join(between.join(f"{x:.7g}" for x in row) + "\n" for row in table)


def horn(text, carrier_hz=3.5e9):
    return read_horn_pattern(Path(written("horn.csv", text)), carrier_hz)


E, H, HALF = dbi(THETA, 8), dbi(THETA, 5), THETA >= 0
CUTS = "Angle [deg],H-plane [dBi],E-plane [dBi]\n" + rows(THETA, H, E)
HORNS = {
    "named cuts": CUTS,
    "one side": "theta_deg,gain_e_plane_dbi,gain_h_plane_dbi\n"
    + rows(THETA[HALF], E[HALF], H[HALF]),
    "0 to 360": "Angle,E (dB),H (dB)\n" + rows(THETA % 360, E, H),
    "european": "Horn Nr. 3\n\n" + CUTS.replace(",", ";").replace(".", ",").upper(),
    "hfss": "Theta [deg],"
    + ",".join(f"dB(GainTotal) [] - Freq='3.5GHz' Phi='{phi}deg'" for phi in (0, 45, 90))
    + "\n"
    + rows(THETA, H, E - 9, E),
    "hfss in rows": '"Freq [GHz]","Phi [deg]","Theta [deg]","GainTotal []"\n'
    + "".join(
        rows(ghz, phi, THETA, 10 ** (cut / 10) * ghz / 3.5)
        for ghz in (3, 3.5)
        for phi, cut in ((0, H), (90, E))
    ),
    "cst": "Theta [deg.]  Phi   [deg.]  Abs(Gain)[dBi   ]   Abs(Theta)[dBi   ]  "
    f"Phase(Theta)[deg.]  Abs(Phi  )[dBi   ]  Phase(Phi  )[deg.]  Ax.Ratio[dB    ]    \n{RULE}\n"
    + "".join(
        rows(THETA[HALF], phi, cut[HALF], -9, 10, -9, 10, 40, between="   ")
        for phi, cut in ((0, H), (90, E), (180, H), (270, E))
    ),
}


@pytest.mark.parametrize("name", HORNS)
def test_every_layout_gives_the_same_horn(name):
    pattern, warnings = horn(HORNS[name])
    theta, phi = np.radians([[0], [22], [-41]]), np.radians([0, 30, 90, 200])
    shape = np.cos(theta) ** 8 * np.cos(phi) ** 2 + np.cos(theta) ** 5 * np.sin(phi) ** 2
    assert pattern.gain(theta, phi) == pytest.approx(10**1.2 * shape, rel=0.015)
    assert len(warnings) == name.startswith(("hfss", "cst"))
    assert all("Phi = 90 deg was taken" in warning for warning in warnings)


def test_one_normalised_cut():
    pattern, _ = horn("Angle (deg),Gain (dB)\n" + rows(THETA, E - 12))
    gains = pattern.with_axial_gain(20).gain(np.pi / 3, [0, 1])
    assert gains == pytest.approx([20 / 2**8] * 2, rel=1e-5)
    assert "ends 80 deg off its axis" in faults(pattern.gain, 1.5)[0]


def test_what_was_assumed_of_a_horn_is_told():
    assert "were averaged" in horn("Angle,Gain [dBi]\n" + rows(THETA, E + THETA / 30))[1][0]
    assert "that at 3.5 GHz was taken" in horn(HORNS["hfss in rows"], 5e9)[1][0]


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (rows(THETA, E), "no row of headings"),
        ("x,Gain [dBi]\n" + rows(THETA, E), "no column of angles"),
        ("Angle,Gain [dBi]\n" + rows(np.radians(THETA), E), "degrees or radians"),
        ("Angle,Gain\n" + rows(THETA, 10 ** (E / 10)), "dB or a ratio"),
        ("Angle,Gain [dBi]\n" + rows(THETA + 60, E), "the beam points at 60 deg"),
        ("Angle,Gain [dBi],Directivity [dBi]\n" + rows(THETA, E, E + 1), "a second gain"),
        ("Angle,E-plane [dB],H-plane [dB]\n" + rows(THETA, E, H - 12), "meet on the axis"),
        (CUTS + "85,,\n", "a gain is missing"),
    ],
    ids=lambda value: value[:24],
)
def test_a_horn_that_could_be_misread_is_refused(text, told):
    assert told in faults(horn, text)[0]


@pytest.mark.parametrize(
    ("read", "text"), [(state, HFSS), (state, TABLES["cst"]), (horn, CUTS[:400])]
)
def test_a_damaged_table_gives_values_or_a_message(read, text):
    rng, refused = random.Random(1), 0
    for _ in range(150):
        at, typed = rng.randrange(len(text)), rng.choice([*'\n,;-#"[(e. ', "e999", "nan", ""])
        try:
            read(text[:at] + typed + text[at + rng.choice([0, 1, 9]) :])
        except InputError as error:
            refused += 1
            assert ".csv" in str(error)
    assert refused > 30
