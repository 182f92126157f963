"""From a map's `wiring` section to the lane and bit of every pin."""

from collections import defaultdict

from tris_hw.config.document import Document
from tris_hw.config.map_schema import Grid, Wiring
from tris_hw.config.yaml_tree import Location

Cell = tuple[int, int]
Pins = list[tuple[int, int]]


def wire(
    document: Document, grid: Grid, wiring: Wiring, cells: list[Cell], pins: int
) -> dict[Cell, Pins]:
    """(lane, bit) of the pins of each cell. What is wrong is noted in the document."""
    if wiring.table and wiring.layout != "explicit":
        document.fault(("wiring", "table"), "is used only by 'layout: explicit'. Drop one of them.")
    if (wiring.tile is None) == (wiring.layout == "tiles"):
        document.fault(("wiring", "tile"), "goes with 'layout: tiles'. Give both or neither.")
    if wiring.layout == "explicit":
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


def _from_layout(grid: Grid, wiring: Wiring, present: set[Cell], pins: int) -> dict[Cell, Pins]:
    """Units take bits in the order of the walk; a unit's pins never straddle two lanes."""
    if wiring.tile:
        size = wiring.tile.columns, wiring.tile.rows
        tiles = _walk(-(-grid.columns // size[0]), -(-grid.rows // size[1]), wiring)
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
        location: Location = ("wiring", "table", at)
        unit = _named([entry.unit])
        if entry.unit not in present:
            document.fault(location, f"the grid has no {unit}. Columns and rows count from 0.")
        elif entry.unit in wired:
            document.fault(location, f"{unit} is listed twice. Keep one entry.")
        elif len(entry.pins) != pins:
            document.fault(location, f"{unit} has {len(entry.pins)} pins. Give it {pins}.")
        wired[entry.unit] = entry.pins
        for lane, bit in entry.pins:
            driven[lane, bit].append(entry.unit)
            if lane >= wiring.lanes or bit >= wiring.bits_per_lane:
                document.fault(
                    location,
                    f"{unit} is on lane {lane}, bit {bit}, outside the {wiring.lanes} lanes of "
                    f"{wiring.bits_per_lane} bits. Both count from 0.",
                )
            elif len(driven[lane, bit]) == 2:
                document.fault(
                    location,
                    f"{_named(driven[lane, bit])} are both on lane {lane}, bit {bit}. "
                    "Give each pin a bit of its own.",
                )
    return wired


def _named(cells: list[Cell]) -> str:
    listed = ", ".join(f"[{column}, {row}]" for column, row in cells[:8])
    more = f" and {len(cells) - 8} more" if len(cells) > 8 else ""
    return f"unit{'s' * (len(cells) > 1)} {listed}{more}"
