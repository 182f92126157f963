"""Edited copies of the example files, and what loading them gives."""

from pathlib import Path

import pytest

from tris_hw.config.lab import load_config
from tris_hw.config.maps import load_map
from tris_hw.errors import InputError

ROOT = Path(__file__).parents[2]
V1 = ROOT / "tests/data/v1/config"
LAB = (ROOT / "lab.yaml").read_text(encoding="utf-8")
MAP = (V1 / "maps/raster.yaml").read_text(encoding="utf-8")


def edited(text, changes):
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new, 1)
    return text


def written(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return name


def lab_with(changes):
    return load_config(written("lab.yaml", edited(LAB, changes))).settings


def map_with(changes):
    return load_map(written("map.yaml", edited(MAP, changes)))


def faults(load, *args):
    with pytest.raises(InputError) as caught:
        load(*args)
    return str(caught.value).split("\n")


def line_of(text, part):
    return text.count("\n", 0, text.index(part)) + 1


def wiring(board):
    """{(column, row): [(lane, bit), ...]}"""
    rows = zip(board.cells.tolist(), board.pin_lane.tolist(), board.pin_bit.tolist(), strict=True)
    return {tuple(cell): list(zip(lanes, bits, strict=True)) for cell, lanes, bits in rows}


def drawn(board):
    """Lane.bit of each unit's pin 0, as the users see the board."""
    pins = {cell: "{}.{}".format(*pins[0]) for cell, pins in wiring(board).items()}
    return " / ".join(
        " ".join(pins.get((column, row), "---") for column in range(board.columns))
        for row in reversed(range(board.rows))
    )


def schema_keys(schema, node=None, prefix=""):
    """Every dotted key that a JSON Schema allows, with its own schema."""
    node = schema if node is None else node
    if "$ref" in node:
        return schema_keys(schema, schema["definitions"][node["$ref"].split("/")[-1]], prefix)
    keys = {}
    for name, inner in node.get("properties", {}).items():
        keys |= schema_keys(schema, inner, f"{prefix}{name}.") or {prefix + name: inner}
    for inner in [*node.get("anyOf", []), node.get("items")]:
        if isinstance(inner, dict):
            keys |= schema_keys(schema, inner, prefix)
    return keys


def data_keys(data, prefix=""):
    """Every dotted key that a file uses, sections too."""
    if isinstance(data, list):
        return set().union(*(data_keys(item, prefix) for item in data))
    if not isinstance(data, dict):
        return set()
    return {prefix + key for key in data}.union(
        *(data_keys(value, f"{prefix}{key}.") for key, value in data.items())
    )
