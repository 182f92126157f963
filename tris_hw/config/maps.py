"""Finding and loading firmware maps."""

from pathlib import Path

import numpy as np

from tris_hw.config.document import Document, suggest
from tris_hw.config.map_schema import MAX_UNITS, Grid, MapFile, StateEntry
from tris_hw.config.touchstone import read_transmission
from tris_hw.config.wiring import Cell, wire
from tris_hw.config.yaml_tree import Location
from tris_hw.errors import InputError
from tris_hw.model.board import FirmwareMap, State


def built_in_maps() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    # The wheel holds the folder inside the package; a checkout has it beside.
    folders = (package / "firmware_maps", package.parent / "firmware_maps")
    folder = next(folder for folder in folders if folder.is_dir())
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def load_map(name: str, path: Path | None = None) -> FirmwareMap:
    """The built-in map of that name, or else the file at `path` (by default the name itself)."""
    known = built_in_maps()
    path = known.get(name) or path or Path(name)
    if not path.suffix and not path.exists():
        raise InputError(f"{name!r} is neither a built-in map nor a file. {suggest(name, known)}")
    document = Document(path)
    file = document.parse(MapFile)
    board = _build(document, file) if file else None
    document.finish()
    assert board is not None
    return board


def _build(document: Document, file: MapFile) -> FirmwareMap:
    grid, wiring = file.grid, file.wiring
    cells = _cells(document, grid)
    pins = wiring.pins_per_unit or (len(file.states) - 1).bit_length()
    _check_states(document, file, pins)
    states = [_state(document, file, at) for at in range(len(file.states))]
    wired = wire(document, grid, wiring, cells, pins)
    if any(pin >= pins for pin in wiring.active_low):
        document.fault(
            ("wiring", "active_low"), f"a unit has only pins 0 to {pins - 1}. List those."
        )
    document.finish()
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
        states=tuple(filter(None, states)),
        safe_state=[state.name for state in file.states].index(file.safe_state),
        lanes=wiring.lanes,
        bits_per_lane=wiring.bits_per_lane,
        pin_lane=lane_and_bit[..., 0],
        pin_bit=lane_and_bit[..., 1],
        active_low=np.isin(np.arange(pins), wiring.active_low),
        max_slot_rate_hz=file.limits.max_slot_rate_hz,
        min_dwell_s=file.limits.min_dwell_s,
        memory_slots=file.limits.memory_slots,
    )


def _cells(document: Document, grid: Grid) -> list[Cell]:
    if grid.columns * grid.rows > MAX_UNITS:
        document.fault(
            ("grid",),
            f"{grid.columns} x {grid.rows} cells are over the limit of {MAX_UNITS:,}. "
            "Check the columns and rows.",
        )
        document.finish()
    for at, (column, row) in enumerate(grid.absent):
        if column >= grid.columns or row >= grid.rows:
            document.fault(("grid", "absent", at), "is outside the grid. Cells count from 0.")
    absent = set(grid.absent)
    everywhere = [(column, row) for column in range(grid.columns) for row in range(grid.rows)]
    cells = [cell for cell in everywhere if cell not in absent]
    if not cells:
        document.fault(("grid", "absent"), "leaves no unit. List only the empty cells.")
    return cells


def _check_states(document: Document, file: MapFile, pins: int) -> None:
    names = [state.name for state in file.states]
    codes = [state.code for state in file.states]
    for at, state in enumerate(file.states):
        if state.name in names[:at] or state.code in codes[:at]:
            document.fault(("states", at), "repeats an earlier name or code. Give it its own.")
        if state.code >> pins:
            document.fault(
                ("states", at, "code"),
                f"{state.code} does not fit {pins} pin(s). Write binary as 0b10, "
                "or set wiring.pins_per_unit.",
            )
    if file.safe_state not in names:
        document.fault(("safe_state",), f"is not a state. {suggest(file.safe_state, names)}")


def _state(document: Document, file: MapFile, at: int) -> State | None:
    entry = file.states[at]
    location: Location = ("states", at)
    try:
        if (entry.transmission is None) == (entry.touchstone is None):
            raise InputError("needs either 'transmission' or 'touchstone'. Give one of them.")
        if entry.touchstone:
            path = document.beside(entry.touchstone)
            frequencies_hz, values = read_transmission(path, file.reflective)
            return State(entry.name, entry.code, values, frequencies_hz)
        return _tabled(entry)
    except InputError as error:
        document.fault(location, str(error))
        return None


def _tabled(entry: StateEntry) -> State:
    samples = entry.transmission or []
    values = np.array([np.sqrt(sample.gain) * np.exp(1j * sample.phase_rad) for sample in samples])
    frequencies = [sample.frequency_hz for sample in samples]
    if frequencies == [None]:
        return State(entry.name, entry.code, values)
    if None in frequencies or len(set(frequencies)) < len(frequencies):
        raise InputError("each row of the table needs a frequency of its own. Add or correct it.")
    frequencies_hz = np.array(frequencies, dtype=float)
    order = np.argsort(frequencies_hz)
    return State(entry.name, entry.code, values[order], frequencies_hz[order])
