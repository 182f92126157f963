"""The values of `--vary`, and the `surface` keys that change a map."""

import numpy as np
import pytest

from tests.labs import ROOT
from tris_hw import InputError
from tris_hw.config.lab import load_config
from tris_hw.config.variations import parse_variations, variations_of


@pytest.mark.parametrize(
    ("given", "labels", "unit"),
    [
        ("-6dBm,0dBm", [-6, 0], "dBm"),
        ("-6 dBm, 1 mW, 0.01 W", [-6, 0, 10], "dBm"),
        ("-12dBm:0dBm:4dB", [-12, -8, -4, 0], "dBm"),
        ("-2:0:1dBm", [-2, -1, 0], "dBm"),
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3], ""),
        ("3:0:-2,7", [3, 1, 7], ""),
        ("3.4GHz:3.6GHz:100MHz", [3.4, 3.5, 3.6], "GHz"),
        ("0,10deg", [0, 10], "deg"),
        ("0W,-50dBm", [0, 1e-8], "W"),
        ("-50dBm,0W", ["-50dBm", "0W"], ""),
        ("4x4,8x8", ["4x4", "8x8"], ""),
        ("{a: 1, b: 2},null", ["{a: 1, b: 2}", "removed"], ""),
        (np.arange(2, 5), [2, 3, 4], ""),
    ],
)
def test_values_are_labelled_in_one_unit(given, labels, unit):
    (found,) = variations_of({"scene.users[0].x": given})
    assert (found.key, found.labels, found.unit) == ("scene.users.0.x", labels, unit)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["a"], "is not KEY=VALUES"),
        (["a=1", "a=2"], "given twice"),
        (["a=1,,2"], "has no value"),
        (["a=1:5"], "is no range"),
        (["a=1:5:0"], "does not lead to its stop"),
        (["a=5:1:1"], "does not lead to its stop"),
        (["a=0dBm:6dBm:1mW"], "is in dB"),
        (["a=1m:2GHz:1m"], "has a unit of frequency"),
        (["a=0:1e12:1"], "limit is 10,000"),
        (["a=0dBm,1mW"], "0 dBm is given twice"),
        (["a.b=1", "a=2"], "overlaps"),
    ],
)
def test_bad_values_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        variations_of(parse_variations(options))


def board(**keys):
    return load_config(ROOT / "lab.yaml", {f"surface.{k}": v for k, v in keys.items()}).board


def test_a_changed_map_is_the_map_that_one_would_write():
    changed, written = board(grid="16x16"), board(map="tris-16x16-1bit")
    assert np.array_equal(changed.cells, written.cells)
    assert changed.transmissions(3.5e9) == pytest.approx(written.transmissions(3.5e9))
    assert changed.name == "tris-8x8-1bit as 16x16"


@pytest.mark.parametrize("grid", ["1x1", "5x3", "70x2"])
def test_bits_loss_and_pitch_reach_the_map(grid):
    changed = board(grid=grid, bits=2, loss="3 dB", pitch="30 mm")
    assert changed.transmissions(3.5e9) == pytest.approx(10**-0.15 * 1j ** np.arange(4))
    assert changed.pitch_x_m == changed.pitch_y_m == 0.03
    all_high = changed.pack(np.full((1, changed.units), 3))
    assert all_high.sum() == 2 * changed.units  # each pin has a bit of its own


def test_a_grid_past_the_limit_is_refused():
    with pytest.raises(InputError, match="over the limit of 16,384"):
        board(grid="200x200")
