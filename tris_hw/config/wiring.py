"""Turns a map's `wiring` section into the lane and bit of every pin."""

from collections import defaultdict

from tris_hw.config.document import Document
from tris_hw.config.map_schema import Grid, Wiring
from tris_hw.errors import InputError

Cell = tuple[int, int]
Pins = list[tuple[int, int]]

_WALK_KEYS = {"along", "start", "absent_keep_bits"}


def wire(
    document: Document, grid: Grid, wiring: Wiring, cells: list[Cell], pins: int
) -> dict[Cell, Pins]:
    """Give the (lane, bit) of each cell's pins, and record any fault in the document."""
    with document.checking("wiring", "table"):
        if wiring.table and wiring.layout != "explicit":
            raise InputError("is used only by 'layout: explicit'. Drop one of them.")
    if fault := _tile_fault(grid, wiring):
        document.fault(("wiring", "tile"), fault)
        return {}
    if wiring.layout == "explicit":
        for key in sorted(_WALK_KEYS & wiring.model_fields_set):
            document.fault(("wiring", key), "does nothing with 'layout: explicit'. Drop it.")
        wired = _from_table(document, wiring, set(cells), pins)
    else:
        wired = _from_layout(grid, wiring, set(cells), pins)
    if loose := [cell for cell in cells if cell not in wired]:
        document.fault(
            ("wiring",),
            f"no bit drives {_named(loose)}. Wire them, add lanes or bits, "
            "or list them under grid.absent.",
        )
    return wired


def _tile_fault(grid: Grid, wiring: Wiring) -> str | None:
    tile = wiring.tile
    if (tile is None) == (wiring.layout == "tiles"):
        return "goes with 'layout: tiles'. Give both or neither."
    if tile and (grid.columns % tile.columns or grid.rows % tile.rows):
        return (
            f"tiles of {tile.columns} x {tile.rows} do not fill a grid of {grid.columns} x "
            f"{grid.rows}. Make the grid whole tiles, and list empty cells under grid.absent."
        )
    return None


def _from_layout(grid: Grid, wiring: Wiring, present: set[Cell], pins: int) -> dict[Cell, Pins]:
    """Assign bits to units in the layout's order. A unit's pins never straddle two lanes."""
    if wiring.tile:
        size = wiring.tile.columns, wiring.tile.rows
        tiles = _walk(grid.columns // size[0], grid.rows // size[1], wiring)
        runs = [
            [(i * size[0] + column, j * size[1] + row) for column, row in _walk(*size, wiring)]
            for i, j in tiles
        ]
    else:
        runs = [_walk(grid.columns, grid.rows, wiring)]
    per_lane = wiring.bits_per_lane // pins
    wired: dict[Cell, Pins] = {}
    if not per_lane:
        return wired
    place = 0
    for run in runs:
        place = -(-place // per_lane) * per_lane  # each tile begins a lane
        for cell in run:
            lane, slot = divmod(place, per_lane)
            if cell in present and lane < wiring.lanes:
                wired[cell] = [(lane, slot * pins + pin) for pin in range(pins)]
            place += cell in present or wiring.absent_keep_bits
    return wired


def _walk(columns: int, rows: int, wiring: Wiring) -> list[Cell]:
    across = range(columns)[:: -1 if wiring.start.endswith("right") else 1]
    upward = range(rows)[:: -1 if wiring.start.startswith("top") else 1]
    if wiring.along == "columns":
        lines = [[(column, row) for row in upward] for column in across]
    else:
        lines = [[(column, row) for column in across] for row in upward]
    if wiring.layout == "serpentine":
        lines[1::2] = [line[::-1] for line in lines[1::2]]
    return [cell for line in lines for cell in line]


def _from_table(
    document: Document, wiring: Wiring, present: set[Cell], pins: int
) -> dict[Cell, Pins]:
    wired: dict[Cell, Pins] = {}
    driven: dict[tuple[int, int], list[Cell]] = defaultdict(list)
    for at, entry in enumerate(wiring.table):
        unit = _named([entry.unit])
        with document.checking("wiring", "table", at):
            if entry.unit not in present:
                raise InputError(f"the grid has no {unit}. Columns and rows count from 0.")
            if entry.unit in wired:
                raise InputError(f"{unit} is listed twice. Keep one entry.")
            wired[entry.unit] = []  # listed, even if its pins cannot be read
            wired[entry.unit] = entry.pins
            if len(entry.pins) != pins:
                raise InputError(f"{unit} has {len(entry.pins)} pin(s). Give it {pins}.")
            for lane, bit in entry.pins:
                driven[lane, bit].append(entry.unit)
                if fault := _bit_fault(wiring, lane, bit, driven[lane, bit]):
                    document.fault(("wiring", "table", at), fault)
    return wired


def _bit_fault(wiring: Wiring, lane: int, bit: int, units: list[Cell]) -> str | None:
    """Say what is wrong with the last of the units that are wired to that bit, if anything."""
    first, last = units[0], units[-1]
    if lane >= wiring.lanes or bit >= wiring.bits_per_lane:
        return (
            f"{_named([last])} is on lane {lane}, bit {bit}, outside the {wiring.lanes} lanes of "
            f"{wiring.bits_per_lane} bits. Both count from 0."
        )
    if len(units) == 1:
        return None
    both = f"two pins of {_named([last])}" if first == last else _named([first, last], " and ")
    return f"{both} are both on lane {lane}, bit {bit}. Give each pin a bit of its own."


def _named(cells: list[Cell], between: str = ", ") -> str:
    listed = between.join(f"[{column}, {row}]" for column, row in cells[:8])
    more = f" and {len(cells) - 8} more" if len(cells) > 8 else ""
    return f"unit{'s' * (len(cells) > 1)} {listed}{more}"
