"""Touchstone files, written here from known S-parameters."""

import cmath
import math
import random
import re
from pathlib import Path

import numpy as np
import pytest

from tests.config.files import faults, written
from tris_hw.errors import InputError
from tris_hw.formats.touchstone import read_transmission

HZ = [3.4e9, 3.6e9]
S11, S21, S12, S22 = [0.1j, -0.2], [-0.6 + 0.5j, 0.3 - 0.8j], [0.4, 0.5j], [0.05, -0.05j]
SCALES = {"Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
PAIRS = {
    "RI": lambda s: (s.real, s.imag),
    "MA": lambda s: (abs(s), math.degrees(cmath.phase(s))),
    "DB": lambda s: (20 * math.log10(abs(s)), math.degrees(cmath.phase(s))),
}


def rows(form="DB", unit="GHz", columns=(S11, S21, S12, S22)):
    return "".join(
        " ".join(f"{x:.9f}" for x in [hz / SCALES[unit], *(x for s in row for x in PAIRS[form](s))])
        + "\n"
        for hz, *row in zip(HZ, *columns, strict=True)
    )


OPTIONS, ROWS = "# GHz S DB R 50\n", rows()
CLEAN = OPTIONS + ROWS
FIRST, SECOND = ROWS.splitlines(keepends=True)


def version_2(keywords="[Two-Port Data Order] 21_12", data=ROWS, count=2):
    return (
        f"[Version] 2.0\n{OPTIONS}[Number of Ports] 2\n{keywords}\n"
        f"[Number of Frequencies] {count}\n[Network Data]\n{data}[End]\n"
    )


def read(text, name="a.s2p", reflective=False):
    return read_transmission(Path(written(name, text)), reflective)


def assert_holds(found, values=S21):
    assert found.frequencies_hz == pytest.approx(HZ, rel=1e-12)
    assert found.values == pytest.approx(values, abs=1e-8)


@pytest.mark.parametrize("unit", SCALES)
@pytest.mark.parametrize("form", PAIRS)
def test_every_format_and_unit(form, unit):
    assert_holds(read(f"# {unit} S {form} R 50\n{rows(form, unit)}"))


SAVED = {
    **{e: f"! 23 °C\n{CLEAN}".encode(e) for e in ("utf-8-sig", "utf-16", "cp1252")},
    **{
        e: f"{comment}\n! {comment}\n{CLEAN[:-1]} ! {comment}\n".encode(e)
        for e, comment in {
            "shift_jis": "測定、オン ソ表",
            "gb18030": "测量 开 ß",
            "big5": "測量 功",
            "cp949": "측정 갂",
            "cp1251": "Измерение ђЃ",
            "cp437": "Prüfung",
            "mac_roman": "Åre 23 °C",
        }.items()
    },
    "segments that share an end": OPTIONS + FIRST + FIRST + SECOND + SECOND,
    "segments, then noise data": CLEAN + SECOND + "3.6 1.2 0.5 20 0.2\n",
    "segments in version 2": version_2(data=FIRST + ROWS, count=3),
    "crlf and tabs": CLEAN.replace("\n", "\r\n").replace(" ", "\t"),
    "comments": "! Port 1 = in\n" + CLEAN.replace("\n", " ! 1 2 3\n\n! Gamma 0 1\n"),
    "titles": f"Unit cell 7\n{OPTIONS}freq S11 deg S21 deg\n{ROWS}",
    "unicode minus": CLEAN.replace("-", "−"),
    "decimal commas": CLEAN.replace(".", ","),
    "semicolons": OPTIONS + ROWS.replace(".", ",").replace(" ", ";"),
    "commas": OPTIONS + ROWS.replace(" ", ", "),
    "options in any order": "#db r 75.0 ghz\n" + ROWS,
    "default options": "#\n" + rows("MA"),
    "wrapped rows": OPTIONS + re.sub(r"(?m)^((\S+ ){5})", "\\1\n  ", ROWS),
    "noise data": CLEAN + "3.4 1.1 0.5 10 0.2\n3.6 1.2 0.5 20 0.2\n",
    "a perfect match": CLEAN.replace("-20.000000000", "-inf"),
    "no S11": CLEAN.replace("-20.000000000", "NaN"),
    "version 2": version_2(),
    "version 2, S12 first": version_2(
        "[Two-Port Data Order] 12_21", rows(columns=(S11, S12, S21, S22))
    ),
    **{
        f"version 2, {half} {order}": version_2(
            f"[Two-Port Data Order] {order}\n[Matrix Format] {half}", rows(columns=(S11, S21, S22))
        )
        for half in ("Lower", "Upper")
        for order in ("21_12", "12_21")
    },
    "version 2, with extras": version_2(
        "[Two-Port Data Order] 21_12\n[Reference]\n50\n75\n"
        "[Begin Information]\n[Anything] 1\n[End Information]",
        ROWS + "[Noise Data]\n3.4 1.1 0.5 10 0.2\n",
    ),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_file_as_people_save_it_is_the_clean_one(how):
    assert_holds(read(SAVED[how]))


def test_two_readings_at_one_frequency_are_averaged():
    points = [(3.4, 0.5), (3.5, 0.60), (3.5, 0.62), (3.6, 0.7)]
    found = read("# GHz S RI\n" + "".join(f"{ghz} 0 0 {s} 0 0 0 0 0\n" for ghz, s in points))
    assert found.frequencies_hz == pytest.approx([3.4e9, 3.5e9, 3.6e9])
    assert found.values == pytest.approx([0.5, 0.61, 0.7])


def test_suffixes_and_reflection():
    assert_holds(read(CLEAN, "A.S2P"))
    assert_holds(read(version_2(), "a.ts"))
    assert_holds(read(CLEAN, reflective=True), S11)
    assert_holds(read(OPTIONS + rows(columns=[S11]), "a.s1p", reflective=True), S11)


def test_a_file_that_scikit_rf_wrote():
    import skrf

    s = np.array([[S11, S12], [S21, S22]]).transpose(2, 0, 1)
    skrf.Network(frequency=skrf.Frequency.from_f(HZ, unit="Hz"), s=s).write_touchstone("b")
    assert_holds(read_transmission(Path("b.s2p"), False))


@pytest.mark.parametrize(
    ("text", "lines", "told"),
    [
        ("", [1], "no option line"),
        (ROWS, [1], "no option line gives this row's units"),
        ("# GHz S dBm R 50\n" + ROWS, [1], "is not an option line"),
        ("# GHz MHz S DB\n" + ROWS, [1], "is not an option line"),
        ("# GHz Z RI R 50\n" + ROWS, [1], "Z-parameters"),
        (f"{OPTIONS}{FIRST}# MHz S DB\n{SECOND}", [3], "a second option line differs"),
        ("# GHz S MA R 50\n" + ROWS, [2, 3], "a magnitude is negative"),
        (OPTIONS + rows("MA"), [2], "S21 is above 0.5 dB"),
        (OPTIONS + "3.4 0 0 9e99 0 0 0 0 0\n", [2], "S21 is above 0.5 dB"),
        (OPTIONS + "3.4 -1 0\n3.5 -1 0\n3.6 -1 0\n", [2, 3, 4], "has 3 numbers, where .* 9"),
        (CLEAN[:-30], [3], "has 7 numbers"),
        (OPTIONS + FIRST.replace("90.000000000 ", "") + SECOND, [2], "has 8 numbers"),
        (OPTIONS + SECOND + FIRST, [3], "does not rise"),
        (CLEAN + FIRST.replace("3.4", "3.6"), [4], "3.6 GHz comes twice, and .* differ by 1.6"),
        (CLEAN.replace("-20.000000000", "n/a"), [2], "'n/a' is not a number"),
        (OPTIONS + "3.4 0 0 NaN 0 0 0 0 0\n", [2], "S21 is not a number"),
        (OPTIONS + "nan 0 0 0 0 0 0 0 0\n", [2], "cannot be"),
        (OPTIONS + "".join(f"{n} 0 0 .{n} 0 0 0 0 0\n" for n in (1, 2, 9)), [4], "above 0.5 dB"),
        (version_2(""), [1], "S21 could be S12"),
        (version_2().replace("Ports] 2", "Ports] 4"), [7, 8], "a row of 4 port"),
        (version_2("[Mixed-Mode Order] D1,2 C1,2"), [4], "Export single-ended ports"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_slip_is_refused_with_its_lines(text, lines, told):
    for message, line in zip(faults(read, text), lines, strict=True):
        assert re.match(f"a.s2p:{line}: .*{told}", message)


def test_faults_of_the_whole_file():
    assert "has 2 rows of data of the 5" in faults(read, version_2(count=5))[0]
    assert "has 0 rows" in faults(read, OPTIONS)[0]
    assert "has one port" in faults(read, OPTIONS + rows(columns=[S11]), "a.s1p")[0]
    assert "[Number of Ports]" in faults(read, CLEAN, "a.ts")[0]
    assert "is not named" in faults(read, CLEAN, "a.csv")[0]
    assert "limit of 16 MiB" in faults(read, CLEAN + "!" * 2**24)[0]
    assert faults(read, OPTIONS + "3 4 5\n" * 500)[10:] == ["a.s2p: not read beyond line 11."]


def test_a_damaged_file_gives_passive_values_or_a_message():
    rng, refused = random.Random(1), 0
    for text in [CLEAN, version_2()] * 200:
        at = rng.randrange(len(text))
        typed = rng.choice([*"\n,;-#![]e. ", "e999", ""])
        try:
            values = read(text[:at] + typed + text[at + rng.choice([0, 1, 9]) :]).values
            assert np.all(np.abs(values) <= 1.06)
        except InputError as error:
            refused += 1
            assert str(error).startswith("a.s2p:")
    assert refused > 200
