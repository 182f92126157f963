"""Each export, read by a real reader, gives the table's levels slot for slot."""

import io
import re
import shutil
import subprocess
from dataclasses import replace
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest
import pywellen

from tris_hw.config.maps import load_map
from tris_hw.errors import InputError
from tris_hw.model.table import Table
from tris_hw.runs.exports import FORMATS, export_table

AWKWARD_NAME = '=1+1 "Büro" */ $end; #error ??/ \\'
SLOTS, LANES, BITS = 12, 3, 10


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


@pytest.fixture(scope="module")
def board():
    """Lanes that fill neither bytes nor hex digits, and a safe state that is not all low."""
    return replace(
        load_map("tris-4x4-1bit"),
        name=AWKWARD_NAME,
        lanes=LANES,
        bits_per_lane=BITS,
        pin_lane=np.arange(16)[:, None] // BITS,
        pin_bit=np.arange(16)[:, None] % BITS,
        active_low=np.array([True]),
    )


@pytest.fixture(scope="module")
def table():
    levels = np.random.default_rng(1).random((SLOTS, LANES, BITS)) < 0.5
    return Table(levels, 800e3, period_slots=4, repeats=2)


def written(folder, table, board, fmt):
    name, data = export_table(table, board, fmt)
    (folder / name).write_bytes(data)
    return folder / name


def output_of(folder, *command):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def as_digits(levels):
    return "".join(map(str, levels.ravel().astype(int)))


@needs("iverilog")
def test_icarus_verilog_reads_the_memory_file(tmp_path, table, board):
    (tmp_path / "read.v").write_text(f"""
        module read;
          reg [{LANES * BITS - 1}:0] words [0:{SLOTS - 1}];
          integer slot, lane, b;
          initial begin
            $readmemh("{written(tmp_path, table, board, "readmemh").name}", words);
            for (slot = 0; slot < {SLOTS}; slot = slot + 1)
              for (lane = 0; lane < {LANES}; lane = lane + 1)
                for (b = 0; b < {BITS}; b = b + 1) $write("%b", words[slot][lane * {BITS} + b]);
          end
        endmodule""")
    output_of(tmp_path, "iverilog", "-o", "read.vvp", "read.v")
    assert output_of(tmp_path, "vvp", "read.vvp") == as_digits(table.levels)


@needs("gcc")
def test_the_header_shifted_into_registers_gives_the_table(tmp_path, table, board):
    written(tmp_path, table, board, "c")
    (tmp_path / "play.c").write_text(r"""
        #include <stdio.h>
        #include "table.h"
        #include "table.h"
        static void latch(const uint8_t slot[TRIS_LANES][TRIS_BYTES_PER_LANE]) {
          for (int lane = 0; lane < TRIS_LANES; lane++) {
            unsigned long chain = 0;
            for (int i = 0; i < TRIS_BYTES_PER_LANE; i++)
              for (int b = 7; b >= 0; b--) chain = chain << 1 | (slot[lane][i] >> b & 1);
            for (int b = 0; b < TRIS_BITS_PER_LANE; b++) printf("%lu", chain >> b & 1);
          }
        }
        int main(void) {
          for (int slot = 0; slot < TRIS_SLOTS; slot++) latch(tris_table[slot]);
          latch(tris_safe);
          printf(" %g %d %d", TRIS_SLOT_RATE_HZ, TRIS_PERIOD_SLOTS, TRIS_REPEATS);
        }""")
    flags = ("-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror")
    output_of(tmp_path, "gcc", *flags, "-o", "play", "play.c")
    levels = as_digits(table.levels) + "1" * 16 + "0" * 14
    assert output_of(tmp_path, str(tmp_path / "play")) == f"{levels} 800000 4 2"


def test_the_coe_file_holds_two_statements_and_the_same_words(table, board):
    lines = export_table(table, board, "coe")[1].decode().splitlines()
    radix, vector, rest = "".join(line for line in lines if not line.startswith(";")).split(";")
    assert (radix, rest) == ("memory_initialization_radix=16", "")
    words = vector.removeprefix("memory_initialization_vector=").split(",")
    bits = [f"{int(word, 16):0{LANES * BITS}b}"[::-1] for word in words]
    assert "".join(bits) == as_digits(table.levels)


def test_pandas_reads_the_csv(table, board):
    frame = pd.read_csv(io.BytesIO(export_table(table, board, "csv")[1]))
    for lane, bit in np.ndindex(LANES, BITS):
        np.testing.assert_array_equal(frame[f"lane{lane}_bit{bit}"], table.levels[:, lane, bit])
    assert frame["slot"].tolist() == list(range(SLOTS))
    assert frame.iloc[-1, :5].tolist() == [f"'{AWKWARD_NAME}", 1, 800e3, 4, 2]


@pytest.mark.parametrize("rate_hz", [800e3, 12e6 / 7])
def test_a_waveform_viewers_parser_sees_the_frame_as_played(tmp_path, table, board, rate_hz):
    path = written(tmp_path, replace(table, slot_rate_hz=rate_hz), board, "vcd")
    waves = pywellen.Waveform(str(path))
    signals = {var.name: var.signal for var in waves.all_vars()}
    tick_s = waves.timescale.factor * 10.0 ** waves.timescale.unit.to_exponent()
    played = [0, 1, 2, 3] * 2 + [4, 5, 6, 7] * 2 + [8, 9, 10, 11] * 2
    for step, slot in enumerate(played):
        for part in (0.001, 0.999):
            tick = round((step + part) / rate_hz / tick_s)
            assert signals["slot"].value_at(tick) == slot
            words = (signals[f"lane{lane}"].value_at(tick) for lane in range(LANES))
            seen = "".join(f"{word:0{BITS}b}"[::-1] for word in words)
            assert seen == as_digits(table.levels[slot])


@pytest.mark.parametrize("fmt", ["readmemh", "coe", "c", "vcd"])
def test_comments_describe_the_table(table, board, fmt):
    text = export_table(table, board, fmt)[1].decode("ascii")
    for fact in ("format_version: 1", "slot_rate_hz: 800000.0", "period_slots: 4", "repeats: 2"):
        assert fact in text
    assert "shifted last" in text
    assert unquote(re.search(r'map: "(.*)"', text)[1]) == AWKWARD_NAME


@pytest.mark.parametrize("fmt", FORMATS)
def test_a_static_pattern_exports_the_same_each_time(table, board, fmt):
    static = Table(table.levels[:1], 0.0)
    name, data = export_table(static, board, fmt)
    assert (name, data) == export_table(static, board, fmt)
    assert fmt == "csv" or b"A static pattern" in data


def test_an_unknown_format_lists_the_known_ones(table, board):
    with pytest.raises(InputError, match="readmemh, coe, c, csv, vcd"):
        export_table(table, board, "hex")
