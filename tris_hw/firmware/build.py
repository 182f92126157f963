"""From a firmware map to an Arduino sketch, a pin-out and, for a known chip, a hex file."""

import json
import shutil
import subprocess
from dataclasses import asdict, dataclass
from importlib.resources import files
from pathlib import Path

from tris_hw.build_folder import building
from tris_hw.errors import TrisError
from tris_hw.firmware.targets import Target

NAME = "tris_controller"
_CORE_SOURCES = ("tris.h", "tris.c")
_AVR_TOOLS = ("avr-gcc", "avr-objcopy")
# The Arduino IDE's own, so that its build of the sketch is as fast as this one.
_AVR_OPTIONS = ("-Os", "-flto", "-std=gnu11", "-ffunction-sections", "-Wl,--gc-sections")
_TIME_LIMIT_S = 300


@dataclass(frozen=True)
class SketchReport:
    map: str
    target: str
    files: dict[str, str]
    """Path of the sketch, the pinout, the report (this) and, if one was compiled, the hex file."""
    clock_hz: int
    max_slot_rate_hz: float | None
    """None if the sketch finds it on the running board."""
    memory_slots: int
    table_ram_bytes: int
    """Of both banks."""
    shift_clock_hz: float
    """An upper bound: no pulse or set-up time is shorter than half its period."""
    baud: int
    notes: list[str]
    version: int = 1


def build(target: Target, out_dir: Path) -> SketchReport:
    """Write the sketch for the target's map. It overwrites no file, and a failure leaves none."""
    names = {"sketch": NAME, "pinout": "pinout.md", "report": "report.json"}
    if target.chip and all(map(shutil.which, _AVR_TOOLS)):
        names["hex"] = f"{NAME}.hex"
    paths = {kind: out_dir / name for kind, name in names.items()}
    paths["sketch"] /= f"{NAME}.ino"
    report = SketchReport(
        map=target.board.name,
        target=target.name,
        files={kind: str(path) for kind, path in paths.items()},
        clock_hz=target.clock_hz,
        max_slot_rate_hz=target.max_slot_rate_hz,
        memory_slots=target.board.memory_slots,
        table_ram_bytes=2 * target.bank_bytes,
        shift_clock_hz=target.clock_hz / target.half_bit_cycles / 2,
        baud=target.baud,
        notes=_notes(target, compiled="hex" in names),
    )
    with building(out_dir, names.values()) as folder:
        _write_sketch(target, folder / NAME)
        if "hex" in names:
            _compile(target, folder)
        (folder / names["pinout"]).write_text(target.pinout_table(), encoding="utf-8")
        (folder / names["report"]).write_text(json.dumps(asdict(report), indent=2) + "\n")
    return report


def _notes(target: Target, compiled: bool) -> list[str]:
    notes = []
    if not target.chip:
        notes.append(
            "Set the pins at the top of the sketch, and upload it with the Arduino IDE. 'firmware "
            "check' then tells the slot rate that your board reaches, for limits.max_slot_rate."
        )
    elif not compiled:
        notes.append(
            "There is no hex file, since avr-gcc is not installed (on Debian: apt install gcc-avr "
            "avr-libc). The Arduino IDE can upload the sketch without it."
        )
    if target.board.controller_board != target.name:
        notes.append(
            f"Set 'controller_board: {target.name}' in the map, so that tris-hw waits for the "
            f"board's bootloader and talks at {target.baud:,} baud."
        )
    return notes


def _write_sketch(target: Target, folder: Path) -> None:
    folder.mkdir()
    sources = files("tris_hw.firmware") / "sources"
    copies = {name: name for name in (*_CORE_SOURCES, *target.port_sources)}
    for source, name in (copies | {target.sketch: f"{NAME}.ino"}).items():
        (folder / name).write_bytes((sources / source).read_bytes())
    (folder / "tris_map.h").write_text(_map_header(target), encoding="ascii")


def _map_header(target: Target) -> str:
    board = target.board
    values = {
        "NAME": f'"tris-{target.name.removeprefix("arduino-")}"',
        "LANES": board.lanes,
        "BITS_PER_LANE": board.bits_per_lane,
        "MEMORY_SLOTS": f"{board.memory_slots}UL",
        "SAFE_IMAGE": _braced(target.safe_image),
        "CLOCK_HZ": f"{target.clock_hz}UL",
        "MIN_DIVIDER": f"{target.min_divider}U",
        "LAP_CYCLES": f"{target.lap_cycles}U",
        "HALF_BIT_CYCLES": target.half_bit_cycles,
        "BAUD": f"{target.baud}UL",
    }
    if not target.chip:
        values["LANE_PINS"] = _braced(bytes(target.lane_pins[: board.lanes]))
    # As JSON, so that no character of the name can end the comment's line.
    heading = (
        f"// Written by tris-hw for the map {json.dumps(board.name)}. Build again to change it."
    )
    return "\n".join(
        [heading, *(f"#define TRIS_{key} {value}" for key, value in values.items()), ""]
    )


def _braced(numbers: bytes) -> str:
    return "{" + ", ".join(map(str, numbers)) + "}"


def _compile(target: Target, folder: Path) -> None:
    sources = [f"{NAME}/{name}" for name in ("tris.c", *target.port_sources)]
    chip = [f"-mmcu={target.chip}", f"-DF_CPU={target.clock_hz}L"]
    _run(["avr-gcc", *chip, *_AVR_OPTIONS, *sources, "-o", f"{NAME}.elf"], folder)
    _run(["avr-objcopy", "-O", "ihex", "-R", ".eeprom", f"{NAME}.elf", f"{NAME}.hex"], folder)


def _run(command: list[str], folder: Path) -> None:
    try:
        done = subprocess.run(
            command, cwd=folder, capture_output=True, errors="replace", timeout=_TIME_LIMIT_S
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise TrisError(f"{command[0]} could not be run ({error}). Install it again.") from error
    if done.returncode:
        raise TrisError(
            f"{command[0]} failed. Check that avr-libc is installed with it. It said:\n"
            + done.stderr[-2000:]
        )
