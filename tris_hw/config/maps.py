"""Finds and loads firmware maps."""

import os
from pathlib import Path

import numpy as np

from tris_hw.config.document import Document
from tris_hw.config.explain import suggest
from tris_hw.config.map_schema import MAX_VALUES, Grid, MapFile, StateEntry
from tris_hw.config.wiring import Cell, wire
from tris_hw.errors import InputError
from tris_hw.formats.limits import MAX_UNITS
from tris_hw.formats.state_table import read_state_table
from tris_hw.formats.touchstone import read_transmission
from tris_hw.model.board import FirmwareMap, State

_WARNINGS_SHOWN = 4


def built_in_maps() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    # The wheel holds the folder inside the package; a checkout has it beside.
    folders = (package / "firmware_maps", package.parent / "firmware_maps")
    folder = next(folder for folder in folders if folder.is_dir())
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def load_map(name: str, path: Path | None = None) -> FirmwareMap:
    """Load the built-in map `name`, or else the file at `path`, which defaults to the name."""
    known = built_in_maps()
    path = known.get(name) or path or Path(name)
    if not os.path.lexists(path):
        raise InputError(_not_found(name, path, list(known)))
    document = Document(path, max_values=MAX_VALUES)
    return _build(document, document.read(MapFile))


def _not_found(name: str, path: Path, built_in: list[str]) -> str:
    try:
        beside = [file.name for file in path.parent.glob("*.y*ml")]
    except OSError:
        beside = []
    folder = name.removesuffix(path.name)
    near = suggest(name, [*built_in, *(folder + file for file in sorted(beside))][:50])
    return f"{name!r} is not a built-in map, and there is no file {path}. {near}"


def _build(document: Document, file: MapFile) -> FirmwareMap:
    states: list[State] = []
    warnings: list[str] = []
    with document.checking("states"):
        states = _states(document, file, warnings)
    with document.checking("grid"):
        cells = _cells(document, file.grid)
        wired = wire(document, file.grid, file.wiring, cells, _pins(file))
    with document.checking("wiring", "active_low"):
        if any(pin >= _pins(file) for pin in file.wiring.active_low):
            raise InputError(f"a unit's last pin is {_pins(file) - 1}. Pins count from 0.")
    document.finish()
    grid, wiring = file.grid, file.wiring
    lane_and_bit = np.array([wired[cell] for cell in cells])
    return FirmwareMap(
        name=file.name,
        description=file.description.strip(),
        controller=file.controller,
        reflective=file.reflective,
        columns=grid.columns,
        rows=grid.rows,
        pitch_x_m=grid.pitch.horizontal_m,
        pitch_y_m=grid.pitch.vertical_m,
        cells=np.array(cells),
        states=tuple(states),
        safe_state=[state.name for state in file.states].index(file.safe_state),
        lanes=wiring.lanes,
        bits_per_lane=wiring.bits_per_lane,
        pin_lane=lane_and_bit[..., 0],
        pin_bit=lane_and_bit[..., 1],
        active_low=np.isin(np.arange(_pins(file)), wiring.active_low),
        max_slot_rate_hz=file.limits.max_slot_rate_hz,
        min_dwell_s=file.limits.min_dwell_s,
        memory_slots=file.limits.memory_slots,
        register=wiring.register_part,
        max_shift_clock_hz=file.limits.max_shift_clock_hz,
        controller_board=file.controller_board,
        warnings=_first_few(warnings),
    )


def _first_few(warnings: list[str]) -> tuple[str, ...]:
    told = list(dict.fromkeys(warnings))
    if len(told) > _WARNINGS_SHOWN:
        more = len(told) - _WARNINGS_SHOWN
        told[_WARNINGS_SHOWN:] = [f"The files of the map's states give {more} more warning(s)."]
    return tuple(told)


def _cells(document: Document, grid: Grid) -> list[Cell]:
    if grid.columns * grid.rows > MAX_UNITS:
        raise InputError(
            f"{grid.columns} x {grid.rows} cells are over the limit of {MAX_UNITS:,}. "
            "Check the columns and rows."
        )
    absent = set()
    for at, (column, row) in enumerate(grid.absent):
        if column >= grid.columns or row >= grid.rows:
            document.fault(("grid", "absent", at), "is outside the grid. Cells count from 0.")
        elif (column, row) in absent:
            document.fault(("grid", "absent", at), "is listed twice. Correct or drop it.")
        absent.add((column, row))
    everywhere = [(column, row) for column in range(grid.columns) for row in range(grid.rows)]
    cells = [cell for cell in everywhere if cell not in absent]
    if not cells:
        document.fault(("grid", "absent"), "leaves no unit. List only the empty cells.")
    return cells


def _pins(file: MapFile) -> int:
    return file.wiring.pins_per_unit or max(len(file.states) - 1, 1).bit_length()


def _states(document: Document, file: MapFile, warnings: list[str]) -> list[State]:
    """Build the map's valid states, and record the faults of the others in the document."""
    states, names, codes = [], [], []
    for at, entry in enumerate(file.states):
        with document.checking("states", at, "name"):
            names.append(entry.name)
            if entry.name in names[:-1]:
                raise InputError(f"an earlier state is {entry.name!r} too. Give it its own name.")
        with document.checking("states", at, "code"):
            codes.append(entry.code)
            if entry.code in codes[:-1]:
                raise InputError(f"an earlier state has {entry.code} too. Give it its own code.")
            if entry.code >> _pins(file):
                raise InputError(
                    f"{entry.code} does not fit {_pins(file)} pin(s). Write binary as 0b10, "
                    "or set wiring.pins_per_unit."
                )
        with document.checking("states", at):
            states.append(_state(document, file, entry, warnings))
    with document.checking("safe_state"):
        if len(names) == len(file.states) and file.safe_state not in names:
            raise InputError(f"{file.safe_state!r} is no state. {suggest(file.safe_state, names)}")
    return states


def _state(document: Document, file: MapFile, entry: StateEntry, warnings: list[str]) -> State:
    sources = [entry.transmission, entry.touchstone, entry.table]
    if sum(source is not None for source in sources) != 1:
        raise InputError(
            "needs either 'transmission' or 'touchstone' or 'table'. Give one of them."
        )
    if entry.impedance and not entry.touchstone:
        raise InputError("'impedance' needs the whole S-matrix. Drop it, or use 'touchstone'.")
    if entry.where and not entry.table:
        raise InputError("'where' picks from a 'table'. Drop it.")
    ports = (entry.ports.source, entry.ports.sink) if entry.ports else None
    if entry.touchstone:
        path = document.beside(entry.touchstone)
        found = read_transmission(path, file.reflective, ports, entry.impedance)
    elif entry.table:
        paths = [document.beside(name) for name in entry.table]
        found = read_state_table(paths, file.reflective, ports, entry.where)
    elif ports:
        raise InputError("'ports' picks from a 'touchstone' or a 'table'. Drop it.")
    else:
        return _written_out(entry)
    warnings += found.warnings
    return State(entry.name, entry.code, found.values, found.frequencies_hz, found.gaps)


def _written_out(entry: StateEntry) -> State:
    samples = entry.transmission or []
    values = np.array([np.sqrt(sample.gain) * np.exp(1j * sample.phase_rad) for sample in samples])
    frequencies = [sample.frequency_hz for sample in samples]
    if frequencies == [None]:
        return State(entry.name, entry.code, values)
    if None in frequencies or len(set(frequencies)) < len(frequencies):
        raise InputError("each row of the table needs a frequency of its own. Add or correct it.")
    frequencies_hz = np.array(frequencies, dtype=float)
    order = np.argsort(frequencies_hz)
    phases = np.array([sample.phase_rad for sample in samples])[order]
    # Phases that span over a turn are not wrapped, so the shorter way round is not what is meant.
    if np.ptp(phases) > 2 * np.pi + 1e-9 and np.abs(np.diff(phases)).max() > np.pi + 1e-9:
        raise InputError("the phase moves over 180 deg between two rows. Add rows between them.")
    return State(entry.name, entry.code, values[order], frequencies_hz[order])
