"""Firmware maps, against wirings worked out by hand."""

import re

import numpy as np
import pytest

from tests.config.files import MAP, V1, drawn, edited, faults, map_with, wiring, written
from tris_hw.config.maps import built_in_maps, load_map
from tris_hw.config.yaml_tree import parse_yaml

RASTER = "layout: raster, lanes: 3, bits_per_lane: 2"
ON = "transmission: {gain: -20 dB, phase: 180 deg}"
CHAIN = "lanes: 1, bits_per_lane: 8"
ABSENT = {"rows: 2": "rows: 2, absent: [[1, 0]]"}


def explicit(*last):
    """A sound table of the first five units, and then these entries."""
    entries = [f"{{unit: [{n // 2}, {n % 2}], pins: [[0, {n}]]}}" for n in range(5)]
    rows = ",\n  ".join([*entries, *last])
    return {RASTER: f"layout: explicit, {CHAIN}, table: [\n  {rows}]"}


def table(*rows):
    samples = (f"{{frequency: {ghz} GHz, gain: 0 dB, phase: {deg} deg}}" for ghz, deg in rows)
    return {ON: f"transmission: [{', '.join(samples)}]"}


@pytest.mark.parametrize(
    ("changes", "picture"),
    [
        ({}, "0.1 1.1 2.1 / 0.0 1.0 2.0"),
        ({"raster,": "raster, start: top-right,"}, "2.0 1.0 0.0 / 2.1 1.1 0.1"),
        ({"raster,": "raster, along: rows,"}, "1.1 2.0 2.1 / 0.0 0.1 1.0"),
        ({RASTER: f"layout: serpentine, {CHAIN}"}, "0.1 0.2 0.5 / 0.0 0.3 0.4"),
        (
            {RASTER: f"layout: serpentine, along: rows, start: bottom-right, {CHAIN}"},
            "0.3 0.4 0.5 / 0.2 0.1 0.0",
        ),
        (ABSENT, "0.1 1.0 2.0 / 0.0 --- 1.1"),
        ({**ABSENT, "raster,": "raster, absent_keep_bits: yes,"}, "0.1 1.1 2.1 / 0.0 --- 2.0"),
        (
            {RASTER: "layout: tiles, tile: {columns: 3, rows: 1}, lanes: 2, bits_per_lane: 8"},
            "1.0 1.1 1.2 / 0.0 0.1 0.2",
        ),
        (
            {"bits_per_lane: 2": "bits_per_lane: 5, pins_per_unit: 2"},
            "0.2 1.2 2.2 / 0.0 1.0 2.0",
        ),
        (explicit("{unit: [2,1], pins: [[0,7]]}"), "0.1 0.3 0.7 / 0.0 0.2 0.4"),
    ],
)
def test_layouts(changes, picture):
    assert drawn(map_with(changes)) == picture


@pytest.mark.parametrize(
    ("last", "told"),
    [
        (
            ["{unit: [2, 1], pins: [[0, 3]]}"],
            "map.yaml:14: wiring.table[5]: units [1, 1] and [2, 1] are both on lane 0, bit 3.",
        ),
        ([], "map.yaml:8: wiring: no bit drives unit [2, 1]."),
        (["{unit: [2, 1], pins: [[1, 0]]}"], "unit [2, 1] is on lane 1, bit 0, outside"),
        (["{unit: [2, 1], pins: []}"], "unit [2, 1] has 0 pin(s). Give it 1."),
        (["{unit: [2, 1], pins: [[0, x]]}"], "wiring.table[5].pins[0][1]: holds 'x'"),
        (["{unit: [2, 1], pins: [[0, 5]]}"] * 2, "unit [2, 1] is listed twice"),
        (["{unit: [2, 1], pins: [[0, 5]]}", "{unit: [3, 1], pins: []}"], "has no unit [3, 1]"),
    ],
)
def test_a_fault_in_the_table_names_the_units(last, told):
    (message,) = faults(map_with, explicit(*last))
    assert told in message


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"lanes: 3": "lanes: 2"}, r"8: wiring: no bit drives units \[2, 0\], \[2, 1\]\."),
        ({"raster,": "tiles,"}, "8: wiring.tile: goes with 'layout: tiles'"),
        ({"raster,": "tiles, tile: {columns: 9999, rows: 9999},"}, "8: .* do not fill a grid"),
        ({"raster,": "raster, table: [{unit: [0, 0], pins: []}],"}, "8: .* used only by"),
        ({"raster,": "raster, active_low: [1],"}, "8: wiring.active_low: .* last pin is 0"),
        ({"raster,": "raster, active_low: true,"}, "8: wiring.active_low: .* a list belongs"),
        ({"raster,": "raster, active_low: [0,0, 0],"}, "8: .* the comma in '0,0' could mark"),
        (
            {**explicit("{unit: [2, 1], pins: [[0, 5]]}"), "explicit,": "explicit, along: rows,"},
            "8: wiring.along: does nothing",
        ),
        ({"columns: 3, rows: 2": "columns: 129, rows: 128"}, "3: grid: .* limit of 16,384"),
        ({"rows: 2": "rows: 2, absent: [[3, 0]]"}, r"3: grid.absent\[0\]: is outside"),
        ({"rows: 2": "rows: 2, absent: [[1, 0], [1, 0]]"}, r"3: grid.absent\[1\]: .* twice"),
        ({"columns: 3, rows: 2": "columns: 1, rows: 1, absent: [[0, 0]]"}, "3: .* leaves no unit"),
        ({"40 mm": "40"}, "3: grid.pitch.horizontal: 40 has no unit"),
        ({'name: "on"': "name: off"}, r"6: states\[1\].name: an earlier state is 'off'"),
        ({"code: 1": "code: 0"}, r"6: states\[1\].code: an earlier state has 0"),
        ({"code: 1": "code: 10"}, "6: .* does not fit 1 pin.* 0b10"),
        ({"code: 1": "code: 0010"}, "6: .* or 0b0010 for binary"),
        ({"-20 dB": "1.1 dB"}, "6: .* Did you mean '-1.1 dB'"),
        ({ON: "gain: -1 dB"}, r"6: .* belongs under states\[1\].transmission"),
        ({'  - {name: "on"': "#", "code: 0": "code: x"}, r"5: states\[0\].code: holds 'x'"),
        ({ON: "transmission: 0.9"}, "6: .* needs a gain and a phase"),
        ({ON: f"{ON}, touchstone: a.s2p"}, "6: .* either 'transmission' or 'touchstone'"),
        ({ON: "touchstone: a.s2p"}, r"6: states\[1\]: a.s2p: no such file"),
        (table((3, 0), (3, 10)), "6: .* a frequency of its own"),
        (table((3, 0), (4, -200), (5, -400)), "6: .* moves over 180 deg"),
        ({'state: "off"': "state: of"}, "7: safe_state: .* Did you mean 'off'"),
        ({"1024": "1.024"}, "9: limits.memory_slots: .* Did you mean 1024"),
        ({"1024": "1,024"}, "9: limits.memory_slots: .* Did you mean 1024"),
        ({"version: 1": "version: 2\nnovelty: 1"}, "1: version: .* upgrade tris-hw"),
    ],
)
def test_one_slip_gives_one_message(changes, told):
    (message,) = faults(map_with, changes)
    assert re.match(f"map.yaml:{told}", message)


def test_all_faults_are_told_at_once():
    changes = {
        "30 mm": "30 deg",
        "gain: 0 dB": "gian: 0 dB",
        "code: 1": "code: 2",
        'state: "off"': "state: safe",
        **explicit("{unit: [2, 1], pins: [[0, 0]]}"),
        "memory_slots": "memory",
    }
    assert [message.split(": ")[1] for message in faults(map_with, changes)] == [
        "grid.pitch.vertical",
        "states[0].transmission[0].gian",
        "states[1].code",
        "safe_state",
        "wiring.table[5]",
        "limits.memory",
    ]


@pytest.mark.parametrize("name", ["1.10", "00", "+90", "0b01", "no", "Zustand ä"])
def test_a_name_stays_as_it_was_written(name):
    assert map_with({'name: "on"': f"name: {name}"}).states[1].name == name


def test_a_stray_byte_in_a_comment_does_not_garble_a_name():
    text = edited(MAP, {"name: raster": "name: Fläche"}).encode().replace(b"che", b"che # \xb0")
    assert load_map(written("map.yaml", text)).name == "Fläche"


def test_a_table_is_sorted_and_turns_the_shorter_way():
    state = map_with(table((3.6, 10), (3.4, 350))).states[1]
    assert state.transmission(3.55e9) == pytest.approx(np.exp(1j * np.radians(5)))


def test_the_largest_grid_loads():
    size = {"columns: 3, rows: 2": "columns: 128, rows: 128"}
    board = map_with({**size, RASTER: "layout: raster, lanes: 128, bits_per_lane: 128"})
    assert np.array_equal(board.cells, np.hstack([board.pin_lane, board.pin_bit]))
    assert board.units == 16_384


def test_a_map_may_hold_more_values_than_a_config_but_not_any_number():
    assert "unknown key" in faults(map_with, {"grid": f"a: [{'1, ' * 10_001}]\ngrid"})[0]
    assert (
        "limit of 250,000 values" in faults(map_with, {"grid": f"a: [{'1,' * 300_000}]\ngrid"})[0]
    )


def test_a_file_beside_is_suggested():
    written("maps/board.yaml", MAP)
    assert "Did you mean 'maps/board.yaml'" in faults(load_map, "maps/board")[0]


@pytest.mark.parametrize(
    "name", sorted(built_in_maps().keys() - {"opensourceris", "tris-8x8-1bit-mega"})
)
def test_the_reference_designs(name):
    side, bits = map(int, re.fullmatch(r"tris-(\d+)x\1-(\d)bit", name).groups())
    board = load_map(name)
    assert (board.name, board.units, len(board.states)) == (name, side**2, 2**bits)
    assert "not a product" in board.description
    assert [board.pitch_x_m, board.pitch_y_m] == pytest.approx([299792458 / 7e9] * 2, rel=1e-4)
    assert 20 * np.log10(np.abs(board.transmissions(3.5e9))) == pytest.approx(-1, abs=0.25)
    assert board.max_slot_rate_hz >= 800_000
    assert board.memory_slots >= 1024


def test_the_top_bit_of_an_opensourceris_is_its_top_left_unit():
    pins = wiring(load_map("opensourceris"))
    assert [pins[cell] for cell in ((0, 15), (1, 15), (15, 0))] == [[(0, n)] for n in (255, 254, 0)]


def test_a_long_table_is_read_as_a_short_one_is():
    """Long files go to a quicker parser."""
    padding = "#" * 20_000 + "\n"
    texts = [path.read_text(encoding="utf-8") for path in sorted((V1 / "maps").glob("*.yaml"))]
    odd = "a: {b: 6,5 µm, c: '1', d: !!str 2, d: 0b1}\ne: &x [1,5, 2]\nf: *x\n"
    for text in [*texts, odd, "a: {uri: ip:pluto}\n"]:
        assert parse_yaml(text + padding, 1000) == parse_yaml(text, 1000)
