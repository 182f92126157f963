"""A switching table as a file for other people's firmware, or for a waveform viewer."""

import io
from collections.abc import Callable
from urllib.parse import quote

import numpy as np
from vcd.writer import VCDWriter

from tris_hw.errors import InputError
from tris_hw.model.arrays import Bools
from tris_hw.model.board import FirmwareMap
from tris_hw.model.table import Table
from tris_hw.runs.files import csv_bytes

FORMAT_VERSION = 1

_WORD_ORDER = "One word a slot. Bit (lane * bits_per_lane + b) of a word is bit b of that lane."


def export_table(table: Table, board: FirmwareMap, fmt: str) -> tuple[str, bytes]:
    """The file's name and contents. The same table always gives the same bytes."""
    if fmt not in _WRITERS:
        raise InputError(f"{fmt!r} is not a format for tables. Use one of: {', '.join(FORMATS)}.")
    name, write = _WRITERS[fmt]
    return name, write(table, board)


def _numbers(table: Table) -> dict[str, int | float]:
    slots, lanes, bits = table.levels.shape
    return {
        "format_version": FORMAT_VERSION,
        "slots": slots,
        "lanes": lanes,
        "bits_per_lane": bits,
        "slot_rate_hz": float(table.slot_rate_hz),
        "period_slots": table.period_slots,
        "repeats": table.repeats,
    }


def _preamble(table: Table, board: FirmwareMap, *layout: str) -> list[str]:
    # Percent-encoded, so that no name can end a comment, continue a line or form a trigraph.
    name = quote(board.name, safe=" ()+,", errors="replace")
    playing = "Play each run of period_slots slots 'repeats' times, then the next run, in a loop."
    return [
        "tris-hw switching table",
        f'map: "{name}"',
        *(f"{key}: {value}" for key, value in _numbers(table).items()),
        playing if table.slot_rate_hz else "A static pattern: latch it once.",
        "Values are pin levels, 1 for high; active-low pins are inverted already.",
        "Bit 0 of a lane is the output nearest to the controller, and is shifted last.",
        *layout,
    ]


def _most_significant_first(levels: Bools) -> np.ndarray:
    """(..., bits) with bit 0 first, as (..., bytes) of a big-endian number."""
    return np.packbits(levels, axis=-1, bitorder="little")[..., ::-1]


def _hex_words(levels: Bools) -> list[str]:
    words = levels.reshape(len(levels), -1)
    digits = -(-words.shape[1] // 4)
    return [word.tobytes().hex()[-digits:] for word in _most_significant_first(words)]


def _word_preamble(table: Table, board: FirmwareMap, mark: str) -> list[str]:
    safe = f"safe_word: {_hex_words(board.safe_levels()[None])[0]}"
    return [f"{mark} {line}" for line in _preamble(table, board, _WORD_ORDER, safe)]


def _text(lines: list[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode("ascii")


def _readmemh(table: Table, board: FirmwareMap) -> bytes:
    return _text([*_word_preamble(table, board, "//"), *_hex_words(table.levels)])


def _coe(table: Table, board: FirmwareMap) -> bytes:
    # A semicolon ends a statement here, so no comment holds a second one.
    comments = [";" + line.replace(";", ",") for line in _word_preamble(table, board, "")]
    vector = ",\n".join(_hex_words(table.levels)) + ";"
    return _text(
        [*comments, "memory_initialization_radix=16;", "memory_initialization_vector=", vector]
    )


def _c_header(table: Table, board: FirmwareMap) -> bytes:
    def braced(levels: Bools) -> str:
        lanes = (",".join(f"0x{b:02x}" for b in lane) for lane in _most_significant_first(levels))
        return "{{" + "}, {".join(lanes) + "}}"

    layout = (
        "Send a lane's bytes in order, each most significant bit first. Any padding leads,",
        "so bit b of a lane is bit (b % 8) of its byte (TRIS_BYTES_PER_LANE - 1 - b / 8).",
    )
    numbers = _numbers(table) | {"bytes_per_lane": -(-table.levels.shape[2] // 8)}
    shape = "[TRIS_LANES][TRIS_BYTES_PER_LANE]"
    return _text(
        [
            *(f"// {line}" for line in _preamble(table, board, *layout)),
            "#ifndef TRIS_TABLE_H",
            "#define TRIS_TABLE_H\n",
            "#include <stdint.h>\n",
            *(f"#define TRIS_{key.upper()} {value}" for key, value in numbers.items()),
            f"\nstatic const uint8_t tris_safe{shape} = {braced(board.safe_levels())};\n",
            f"static const uint8_t tris_table[TRIS_SLOTS]{shape} = {{",
            *(f"    {braced(slot)}," for slot in table.levels),
            "};\n",
            "#endif",
        ]
    )


def _csv(table: Table, board: FirmwareMap) -> bytes:
    slots, lanes, bits = table.levels.shape
    numbers = _numbers(table)
    about = {
        key: numbers[key] for key in ("format_version", "slot_rate_hz", "period_slots", "repeats")
    }
    pins = [f"lane{lane}_bit{bit}" for lane in range(lanes) for bit in range(bits)]
    levels = table.levels.reshape(slots, -1).astype(np.uint8)
    rows = ([board.name, *about.values(), slot, *levels[slot].tolist()] for slot in range(slots))
    return csv_bytes(["map", *about, "slot", *pins], rows)


def _vcd(table: Table, board: FirmwareMap) -> bytes:
    slots, lanes, bits = table.levels.shape
    runs = np.arange(slots).reshape(-1, table.period_slots)
    played = np.repeat(runs, table.repeats, axis=0).ravel().tolist()
    slot_ps = 1e12 / table.slot_rate_hz if table.slot_rate_hz else 1e6
    # Viewers are quicker with coarse times, but no edge may move by more than half a picosecond.
    timescale, slot_ticks = ("1 ns", slot_ps / 1e3) if slot_ps % 1e3 == 0 else ("1 ps", slot_ps)
    words = [
        [int.from_bytes(lane.tobytes()) for lane in slot]
        for slot in _most_significant_first(table.levels)
    ]
    layout = "One frame as it is played, repeats included. Bit b of laneN is bit b of lane N."
    text = io.StringIO()
    comment = "\n".join(_preamble(table, board, layout))
    writer = VCDWriter(text, timescale, date="", comment=comment, version="tris-hw")
    index = writer.register_var("surface", "slot", "integer", 32)
    wires = [writer.register_var("surface", f"lane{lane}", "wire", bits) for lane in range(lanes)]
    for step, slot in enumerate(played):
        for wire, value in zip([index, *wires], [slot, *words[slot]], strict=True):
            writer.change(wire, round(step * slot_ticks), value)
    writer.close(round(len(played) * slot_ticks))
    return text.getvalue().encode("ascii")


_WRITERS: dict[str, tuple[str, Callable[[Table, FirmwareMap], bytes]]] = {
    "readmemh": ("table.mem", _readmemh),
    "coe": ("table.coe", _coe),
    "c": ("table.h", _c_header),
    "csv": ("table.csv", _csv),
    "vcd": ("table.vcd", _vcd),
}
FORMATS = tuple(_WRITERS)
