"""From a firmware map to a bitstream, Verilog and a pin-out."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from tris_hw.build_folder import building
from tris_hw.errors import TrisError
from tris_hw.gateware.spec import SUPPLY_V, Spec
from tris_hw.gateware.tools import require_extra, run_tool
from tris_hw.model.board import FirmwareMap
from tris_hw.model.progress import Progress
from tris_hw.model.registers import register_limit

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
    notes: list[str] = field(default_factory=list)


def build(board: FirmwareMap, out_dir: Path, progress: Progress = lambda *_: None) -> BuildReport:
    """Build the controller for an iCEBreaker. It overwrites no file, and a failure leaves none."""
    spec = Spec(board)
    require_extra()
    from tris_hw.gateware.icebreaker import pinout_table

    with building(out_dir, _FILES.values()) as folder:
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
            notes=_notes(spec),
        )
        (folder / _FILES["pinout"]).write_text(pinout_table(spec), encoding="utf-8")
        (folder / _FILES["report"]).write_text(json.dumps(asdict(report), indent=2) + "\n")
    return report


def _notes(spec: Spec) -> list[str]:
    if spec.shift_limit:
        return []
    clock_hz = spec.clock_hz / spec.cycles_per_bit
    usual = register_limit("74HC595", SUPPLY_V, spec.board.bits_per_lane)
    return [
        f"The map does not say how fast its registers are. This build shifts at "
        f"{clock_hz / 1e6:.3g} MHz, and {usual.source} is sure only up to "
        f"{usual.clock_hz / 1e6:.3g} MHz. Give wiring.register or limits.max_shift_clock."
    ]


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
