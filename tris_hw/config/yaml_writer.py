"""Writes Python's values as YAML that `parse_yaml` reads back as the same settings."""

import io
import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from ruamel.yaml import YAML, events
from ruamel.yaml.tag import Tag

from tris_hw.config.explain import dotted
from tris_hw.config.yaml_tree import MAX_DEPTH, Location, unquoted
from tris_hw.errors import InputError


def plain_values(value: object, location: Location = ()) -> Any:
    """Copy a value into YAML's own types: dicts, lists, text, numbers, true, false and None."""
    if len(location) > MAX_DEPTH:
        raise InputError(f"{dotted(location[:3])}: is nested over {MAX_DEPTH} deep. Flatten it.")
    if isinstance(value, np.floating):
        return float(str(value))  # a float32 of 0.1 means 0.1
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain_values(item, (*location, str(key))) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_values(item, (*location, at)) for at, item in enumerate(value)]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(
        f"{dotted(location)}: holds a value of type {type(value).__name__}. "
        "Give a number, text such as '3.5 GHz', a list or a dict."
    )


def to_yaml(data: Any) -> str:
    """Write settings that `plain_values` has converted as YAML text."""
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.width = 2**20
    yaml.indent(mapping=2, sequence=4, offset=2)
    begin = events.StreamStartEvent(), events.DocumentStartEvent()
    end = events.DocumentEndEvent(), events.StreamEndEvent()
    yaml.emit([*begin, *_events(data), *end], text)
    return text.getvalue()


def _events(value: Any) -> Iterator[events.Event]:
    if isinstance(value, dict):
        yield events.MappingStartEvent(None, None, True)
        for key, item in value.items():
            yield from (*_events(key), *_events(item))
        yield events.MappingEndEvent()
    elif isinstance(value, list):
        yield events.SequenceStartEvent(None, None, True)
        for item in value:
            yield from _events(item)
        yield events.SequenceEndEvent()
    else:
        text, style = str(value), None
        if value is None or isinstance(value, bool):
            text = {None: "null", True: "true", False: "false"}[value]
        elif isinstance(value, str) and not (
            isinstance(unquoted(text), str) and text.isprintable()
        ):
            style = '"'
        yield events.ScalarEvent(None, Tag(), (True, True), text, style=style)
