"""From a firmware map to a bitstream, Verilog and a pin-out."""

import json
import tempfile
from dataclasses import asdict, dataclass
from pathlib import Path

from tris_hw.errors import InputError, TrisError
from tris_hw.gateware.spec import Spec
from tris_hw.gateware.tools import require_extra, run_tool
from tris_hw.model.board import FirmwareMap
from tris_hw.model.progress import Progress

NAME = "tris_controller"
_FILES = {
    "bitstream": f"{NAME}.bin",
    "verilog": f"{NAME}.v",
    "pinout": "pinout.md",
    "timing": "nextpnr.log",
    "report": "report.json",
}
# No RAM is read before it is written, and single-port RAM cannot have initial contents.
_NO_INITIAL_CONTENTS = "delete t:$meminit*"
_RESOURCES = {
    "logic_cells": "ICESTORM_LC",
    "block_rams": "ICESTORM_RAM",
    "single_port_rams": "ICESTORM_SPRAM",
}
_PLACEMENT_SEEDS = (1, 2, 3, 4)


@dataclass(frozen=True)
class BuildReport:
    map: str
    files: dict[str, str]
    """Path of the bitstream, verilog, pinout, timing (the router's log) and report (this)."""
    clock_hz: int
    fmax_hz: float
    """The fastest clock at which the routed design meets timing."""
    utilisation: dict[str, dict[str, int]]
    """For each resource of the FPGA, how many are "used" and "available"."""
    max_slot_rate_hz: float
    memory_slots: int
    shift_clock_hz: float
    baud: int
    version: int = 1


def build(board: FirmwareMap, out_dir: Path, progress: Progress = lambda *_: None) -> BuildReport:
    """Build the controller for an iCEBreaker. It overwrites no file, and a failure leaves none."""
    spec = Spec(board)
    require_extra()
    from tris_hw.gateware.icebreaker import pinout_table

    try:
        _require_room(out_dir)
        out_dir.mkdir(parents=True, exist_ok=True)
        # Inside, so that a read-only folder shows now and each file arrives whole.
        scratch = tempfile.TemporaryDirectory(prefix=".building-", dir=out_dir)
    except OSError as error:
        raise InputError(
            f"{out_dir}: cannot write to this folder ({error.strerror}). Choose another."
        ) from error
    with scratch:
        folder = Path(scratch.name)
        progress("Writing Verilog (the tools' first run takes a minute or two)", 0, 3)
        write_verilog(spec, folder)
        progress("Synthesising", 1, 3)
        synthesize(spec, folder)
        progress("Placing and routing", 2, 3)
        fmax_hz, utilisation = _place_and_route(spec, folder)
        run_tool("icepack", [f"{NAME}.asc", _FILES["bitstream"]], folder)
        report = BuildReport(
            map=board.name,
            files={kind: str(out_dir / name) for kind, name in _FILES.items()},
            clock_hz=spec.clock_hz,
            fmax_hz=fmax_hz,
            utilisation=utilisation,
            max_slot_rate_hz=spec.clock_hz / spec.min_divider,
            memory_slots=board.memory_slots,
            shift_clock_hz=spec.clock_hz / spec.cycles_per_bit,
            baud=spec.baud,
        )
        (folder / _FILES["pinout"]).write_text(pinout_table(spec), encoding="utf-8")
        (folder / _FILES["report"]).write_text(json.dumps(asdict(report), indent=2) + "\n")
        _require_room(out_dir)
        for name in _FILES.values():
            (folder / name).rename(out_dir / name)
    return report


def _require_room(out_dir: Path) -> None:
    taken = [name for name in _FILES.values() if (out_dir / name).exists()]
    if taken:
        raise InputError(
            f"{out_dir}: already holds {', '.join(taken)}, which a build would overwrite. "
            "Choose another folder, or move them away."
        )


def write_verilog(spec: Spec, folder: Path) -> Path:
    """The core alone, with no vendor's primitive in it."""
    from amaranth.back import rtlil

    from tris_hw.gateware.core import Core

    design = rtlil.convert(Core(spec), name=NAME, emit_src=False)
    (folder / "core.il").write_text(design, encoding="utf-8")
    script = (
        f"read_rtlil core.il; {_NO_INITIAL_CONTENTS}; proc -norom; memory_collect; opt_clean; "
        f"write_verilog -noattr {_FILES['verilog']}"
    )
    run_tool("yosys", ["-q", "-p", script], folder)
    return folder / _FILES["verilog"]


def synthesize(spec: Spec, folder: Path) -> Path:
    """The netlist for the iCEBreaker, with its pin constraints beside it."""
    from tris_hw.gateware.icebreaker import Top, make_platform

    plan = make_platform(spec).prepare(
        Top(spec), NAME, script_after_read=_NO_INITIAL_CONTENTS, synth_opts="-spram -device u"
    )
    plan.extract(folder)
    run_tool("yosys", ["-q", f"{NAME}.ys"], folder)
    return folder / f"{NAME}.json"


def _place_and_route(spec: Spec, folder: Path) -> tuple[float, dict[str, dict[str, int]]]:
    arguments = (
        f"--quiet --up5k --package sg48 --json {NAME}.json --pcf {NAME}.pcf --asc {NAME}.asc "
        f"--freq {spec.clock_hz / 1e6} --timing-allow-fail --log {_FILES['timing']} "
        "--report routed.json"
    ).split()
    best_hz = 0.0
    for seed in _PLACEMENT_SEEDS:
        run_tool("nextpnr_ice40", [*arguments, "--seed", str(seed)], folder)
        routed = json.loads((folder / "routed.json").read_text(encoding="utf-8"))
        fmax_hz = 1e6 * min(clock["achieved"] for clock in routed["fmax"].values())
        if fmax_hz >= spec.clock_hz:
            return fmax_hz, {name: routed["utilization"][key] for name, key in _RESOURCES.items()}
        best_hz = max(best_hz, fmax_hz)
    raise TrisError(
        f"the controller for {spec.board.name} meets timing only up to {best_hz / 1e6:.1f} MHz, "
        f"and needs {spec.clock_hz / 1e6:g}. Try shorter lanes or a smaller limits.memory_slots."
    )
