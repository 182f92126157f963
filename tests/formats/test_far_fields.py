"""A horn with unlike E and H planes, written here in each field solver's own layout."""

import random
from pathlib import Path

import numpy as np
import pytest

from tests.config.files import faults, written
from tris_hw import Lab
from tris_hw.errors import InputError
from tris_hw.formats import read_horn_pattern

INPUTS = Path(__file__).parent.parent / "data" / "0.3" / "horn"
THETA, PHI = np.arange(0, 81, 4.0), np.arange(0, 361, 45.0)
GHZ = (3.0, 3.5, 4.0)
GAIN = 10**1.2


def fields(theta_deg, phi_deg, ghz, e_plane_deg, power_w=1.0):
    """Give r E_theta and r E_phi in peak volts. The beam narrows as the frequency rises."""
    cos, round_axis = np.cos(np.radians(theta_deg)), np.radians(phi_deg - e_plane_deg)
    volts = np.sqrt(59.9585 * GAIN * power_w) * np.exp(0.7j + 1j * theta_deg / 20)
    return (
        volts * cos ** (4 * ghz / 3.5) * np.cos(round_axis),
        -volts * cos ** (2.5 * ghz / 3.5) * np.sin(round_axis),
    )


def parts(*values):
    return [part for value in values for part in (value.real, value.imag)]


def dbi(*components):
    return 10 * np.log10(sum(abs(e) ** 2 for e in components) / 59.9585 + 1e-30)


def row(*numbers):
    return "".join(f"  {x: .8e}" for x in numbers) + "\n"


def ffs(e_plane_deg=0):
    text = "// CST Farfield Source File\n \n// Version:\n3.0 \n\n// Data Type\nFarfield \n\n"
    text += f"// #Frequencies\n{len(GHZ)} \n\n// Position\n0 0 0 \n\n// zAxis\n0 0 1 \n\n"
    text += "// Radiated/Accepted/Stimulated Power , Frequency \n"
    text += "".join(f"0.3 \n0.4 \n0.5 \n{ghz}e+009 \n\n" for ghz in GHZ)
    for ghz in GHZ:
        text += f"\n// >> Total #phi samples, total #theta samples\n{len(PHI)} {len(THETA)}\n\n"
        text += "// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi): \n"
        for p in PHI:
            text += "".join(row(p, t, *parts(*fields(t, p, ghz, e_plane_deg, 0.4))) for t in THETA)
    return text


def ffd(e_plane_deg=0, frequencies=GHZ):
    text = f"0 80 {len(THETA)}\n0 360 {len(PHI)}\n"
    text += f"Frequencies {len(frequencies)}\n" * bool(frequencies)
    for ghz in frequencies or [3.5]:
        text += f"Frequency {ghz}e9\n" * bool(frequencies)
        text += "".join(row(*parts(*fields(t, p, ghz, e_plane_deg))) for t in THETA for p in PHI)
    return text


def ffe(e_plane_deg=0, result="Gain"):
    text = "##File Type: Far field\n##File Format: 8\n** File exported by the solver\n"
    names = ["Theta", "Phi", "Re(Etheta)", "Im(Etheta)", "Re(Ephi)", "Im(Ephi)"]
    names += [f"{result}({part})" for part in ("Theta", "Phi", "Total") if result]
    for ghz in GHZ:
        text += f"\n#Request Name: FarField1\n#Frequency:   {ghz}E+09\n"
        text += f"#No. of Theta Samples: {len(THETA)}\n#No. of Phi Samples: {len(PHI)}\n"
        text += "#No. of Header Lines: 1\n#" + "".join(f'   "{name}"' for name in names) + "\n"
        for p in PHI:
            for t in THETA:
                e = fields(t, p, ghz, e_plane_deg)
                text += row(*[t, p, *parts(*e), dbi(e[0]), dbi(e[1]), dbi(*e)][: len(names)])
    return text


def cst_text(e_plane_deg=0, first="Horiz", second="Verti", total="Grlz", unit="dBi"):
    def level(*components):
        db = dbi(*components)
        return {"dBi": db, "": 10 ** (db / 10), "dBV/m": db + 95, "V/m": 90 * 10 ** (db / 20)}[unit]

    text = f"Theta [deg.]  Phi   [deg.]  Abs({total:4})[{unit:6}]   "
    text += "".join(f"Abs({c:5})[{unit:6}]  Phase({c:5})[deg.]  " for c in (first, second))
    text += f"Ax.Ratio[dB    ]    \n{'-' * 150}\n"
    for p in PHI[:-1]:
        cos, sin = np.cos(np.radians(p)), np.sin(np.radians(p))
        for t in THETA:
            a, b = fields(t, p, 3.5, e_plane_deg)
            if first != "Theta":
                a, b = a * cos - b * sin, a * sin + b * cos
            text += row(t, p, level(a, b), level(a), 10, level(b), 20, 40)
    return text


def horn(name, text, carrier_hz=3.5e9):
    return read_horn_pattern(Path(written(name, text)), carrier_hz)


def assert_is_the_horn(pattern, axial_gain=GAIN):
    theta = np.radians([0, 20, 40])
    assert pattern.gain(theta, 0) == pytest.approx(axial_gain * np.cos(theta) ** 8, rel=1e-4)
    assert pattern.gain(theta, np.pi / 2) == pytest.approx(
        axial_gain * np.cos(theta) ** 5, rel=1e-4
    )


EXPORTS = {
    "a.ffs": ffs,
    "a.ffd": ffd,
    "no frequency.ffd": lambda at: ffd(at, ()),
    "commas.FFD": lambda at: ffd(at).replace("   ", ",").replace("  ", ",").replace("\n,", "\n"),
    "a.ffe": ffe,
    "directivity.txt": lambda at: ffe(at, "Directivity"),
    "fields only.ffe": lambda at: ffe(at, ""),
    "ludwig 3.txt": cst_text,
    "linear.txt": lambda at: cst_text(at, unit=""),
    "spherical.txt": lambda at: cst_text(at, "Theta", "Phi", "Dir."),
}


@pytest.mark.parametrize("e_plane_deg", [0, 90])
@pytest.mark.parametrize("name", EXPORTS)
def test_each_export_gives_the_horn_at_the_carrier_with_its_true_e_plane(name, e_plane_deg):
    pattern, warnings = horn(name, EXPORTS[name](e_plane_deg))
    assert_is_the_horn(pattern)
    assert not warnings


def test_a_slanted_horn_is_cut_along_its_field():
    assert_is_the_horn(horn("a.ffs", ffs(135))[0])


@pytest.mark.parametrize("unit", ["V/m", "dBV/m"])
def test_a_table_of_fields_gives_a_normalised_pattern(unit):
    assert_is_the_horn(horn("a.txt", cst_text(total="E", unit=unit))[0], 1.0)


def test_co_polar_columns_yield_to_the_total_and_do_not_name_a_plane():
    pattern, (warning,) = horn("a.txt", cst_text(90, "Cross", "Copol"))
    assert_is_the_horn(pattern)
    assert "does not say which cut is the E plane" in warning


def test_a_linear_gain_may_be_over_100():
    pattern, _ = horn("a.csv", "Angle [deg],Gain [linear]\n0,300\n10,150\n20,10\n")
    assert pattern.axial_gain == pytest.approx(300)


PLAIN = "Angle [deg],Gain [dBi]\n0,12\n20,10\n40,4\n"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.ffs", ffs()),
        ("a.ffd", ffd()),
        ("a.ffe", ffe()),
        ("a.csv", f"# Frequency: 4 GHz\n{PLAIN}"),
        ("a.csv", f"Freq.,4000,MHz\n{PLAIN}"),
        ("farfield (f=4) [1].txt", PLAIN),
        ("farfield (f=4000) [1].txt", PLAIN),
    ],
    ids=lambda value: value[:16],
)
def test_a_pattern_at_another_frequency_says_how_far_off_it_is(name, text):
    (warning,) = horn(name, text, 5e9)[1]
    assert "that at 4 GHz was taken, 20 % below it" in warning
    assert not horn(name, text, 4.05e9)[1]


def cut_short(text):
    return text[: text.rindex("\n", 0, -200) + 1]


@pytest.mark.parametrize(
    ("name", "text", "told"),
    [
        ("a.ffs", cut_short(ffs()), "where its header calls for 189"),
        ("a.ffd", cut_short(ffd()), "where its header calls for 189"),
        ("a.ffe", cut_short(ffe()), "where its header calls for 189"),
        ("a.ffs", ffs()[:9000], "is not a whole CST far-field source file"),
        ("a.ffd", ffd()[:9000], "has 1 of the 3 frequencies"),
        ("a.ffd", PLAIN, "a.ffd:1: 'angle [deg],gain [dbi]' is not a row of 3"),
        ("a.ffe", ffe(result="RCS"), "holds no gain or directivity"),
        ("a.ffe", ffe().replace('"Theta"', '"U"'), "in spherical coordinates"),
        ("a.csv", "Theta [deg],dB(GainPhi) []\n0,1\n9,0\n", "Export the total gain too"),
    ],
    ids=lambda value: value[:16],
)
def test_an_export_that_could_be_misread_is_refused(name, text, told):
    assert told in faults(horn, name, text, 4e9)[0]


@pytest.mark.parametrize("name", ["horn_cst.ffs", "horn_hfss.ffd", "horn_feko_5GHz.ffe"])
def test_a_damaged_export_gives_a_pattern_or_a_message(name):
    text, rng, refused = (INPUTS / name).read_text(), random.Random(1), 0
    for _ in range(100):
        at = rng.randrange(rng.choice([60, 600, len(text)]))
        typed = rng.choice([*'\n,;-#"/e. ', "e999", "nan", ""])
        try:
            horn(name, text[:at] + typed + text[at + rng.choice([0, 1, 9]) :])
        except InputError as error:
            refused += 1
            assert str(error).startswith(name)
    assert refused > 20


@pytest.mark.parametrize("name", ["horn_cst_horiz_verti.txt", "horn_cst.ffs", "horn_hfss.ffd"])
def test_each_export_lights_the_units_as_the_plain_table_does(config, name):
    def unit_db(name):
        with Lab(config({"feed.pattern": str(INPUTS / name)})) as lab:
            return 10 * np.log10(lab.problem().unit_power_w)

    assert unit_db(name) == pytest.approx(unit_db("horn_plain.csv"), abs=0.01)
