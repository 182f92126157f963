import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tris_hw.config import units
from tris_hw.config.units import ANGLE, FRACTION, FREQUENCY, GAIN, LENGTH, POWER, parse_quantity
from tris_hw.errors import InputError


@pytest.mark.parametrize(
    "text",
    [
        *(3.5e9, 3_500_000_000, "3.5e9", "3.5E+09 Hz", "3500 MHz", "3500 mhz", "3.5GHz", "3.5 ghz"),
        *("3,5 GHz", "+3.50 GHZ", " 3.5\u00a0GHz ", "3.5\u202fGHz", "3500000 kHz", ".0035 THz"),
    ],
)
def test_every_spelling_of_a_frequency_is_the_same_float(text):
    assert parse_quantity(text, FREQUENCY) == 3.5e9


@pytest.mark.parametrize(
    ("dimension", "texts", "value"),
    [
        (ANGLE, ["-25 deg", "-25°", "−25 °", "–25º", "- 25 degrees"], -25 * math.pi / 180),
        (ANGLE, [0, "0 rad"], 0),
        (POWER, ["0 dBm", "1 mW", "1 mw", "-30 dBW", "1000 µW", "1000 μW", "1e3 uW"], 1e-3),
        (GAIN, ["20 dB", "20 dBi", "17.85 dBd"], 100),
        (LENGTH, ["30.48 cm", "304.8mm", "12 in", "1 ft", "0,3048 m"], 0.3048),
        (FRACTION, ["80 %", "80%", 0.8, "0,800"], 0.8),
        (units.TIME, ["500 ns", "0.5 µs", "5e-7 s"], 5e-7),
        (units.ENERGY, ["100 pJ", "0.1 nJ"], 1e-10),
        (units.RATE, [2, "2 bit/s/Hz", "2 bps/Hz", "2 bits / s / Hz"], 2),
    ],
)
def test_spellings_give_the_si_value(dimension, texts, value):
    for text in texts:
        assert parse_quantity(text, dimension) == pytest.approx(value, rel=1e-14, abs=0)


@pytest.mark.parametrize(
    ("text", "dimension", "told"),
    [
        ("1 MW", POWER, "Did you mean '1 mW'"),
        ("3500 mHz", FREQUENCY, "Did you mean '3500 MHz'"),
        ("300 Mm", LENGTH, "Did you mean '300 mm'"),
        ("3,500 MHz", FREQUENCY, "Write 3.500 or 3500"),
        ("3.500,5 MHz", FREQUENCY, "several separators"),
        ("3.5 m", FREQUENCY, "unit of length, not of frequency"),
        ("0 dB", POWER, "unit of gain, not of power"),
        ("3.5 G", FREQUENCY, "Use one of Hz, kHz"),
        (0, POWER, "no unit"),
        (0.3, LENGTH, "^0.3 has no unit. Add the one that you mean, such as m, cm or mm.$"),
        (25, ANGLE, "'25 deg'"),
        ("1e999 Hz", FREQUENCY, "too large"),
        ("9999 dBm", POWER, "too large"),
        (None, POWER, "is empty"),
        *[
            (text, FREQUENCY, "not a number")
            for text in (True, math.nan, math.inf, ".inf", "NaN GHz", "1:30", "3 500 MHz", [3.5])
        ],
    ],
)
def test_a_slip_is_refused_with_its_cause(text, dimension, told):
    with pytest.raises(InputError, match=told):
        parse_quantity(text, dimension)


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.text("0123456789.,eE+-− dBmW", max_size=12))
def test_any_text_gives_a_finite_number_or_a_message(text):
    try:
        assert math.isfinite(parse_quantity(text, POWER))
    except InputError as error:
        assert str(error).endswith((".", "?"))
