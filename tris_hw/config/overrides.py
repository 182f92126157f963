"""Changes single settings by dotted key, as `--set scene.target.azimuth="-12 deg"` does."""

import re
from collections.abc import Mapping
from typing import Any

from tris_hw.config.explain import dotted, shown
from tris_hw.config.yaml_tree import MAX_DEPTH, Location, YamlFault, parse_yaml
from tris_hw.config.yaml_writer import plain_values
from tris_hw.errors import InputError

Origins = dict[Location, int | str]
"""Where each setting came from: its line, or the key of the override that gave it."""

_MAX_VALUES = 10_000


def parse_override(text: str) -> tuple[str, object]:
    """Split `key=value` into a dotted key and its value, read as YAML. `null` gives None."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise InputError(
            f'override {text[:60]!r} is not key=value. Write it like "carrier=3.6 GHz", in quotes.'
        )
    if not value:  # such as a shell variable that was never set
        raise InputError(f"override {key}: has no value. Give one, or null to remove the key.")
    try:
        tree = parse_yaml("value: " + " ".join(value.splitlines()), _MAX_VALUES)
    except YamlFault:
        raise InputError(
            f"override {key}: {value[:60]!r} is not a YAML value. Close its brackets, "
            "or put text that holds YAML's own marks in single quotes."
        ) from None
    for _, _, message in tree.typos:
        raise InputError(f"override {key}: {message}")
    return key, tree.data["value"]


def steps_of(key: str) -> list[str]:
    """Split a key into its steps. It takes both `users.0.azimuth` and `users[0].azimuth`."""
    return [step.strip() for step in re.sub(r"\[(-?\d+)\]", r".\1", key).split(".")]


def apply_overrides(
    data: dict[str, Any], origins: Origins, overrides: Mapping[str, object]
) -> None:
    """Apply overrides to `data` and `origins`. List items keep their numbers until the end."""
    faults = []
    removed: dict[Location, list[Any]] = {}
    for key, value in overrides.items():
        try:
            _apply(data, origins, removed, str(key), value)
        except InputError as error:
            faults.append(f"override {key}: {str(error).removeprefix('(top): ')}")
    if faults:
        raise InputError("\n".join(faults))
    for location in sorted(removed, key=lambda item: (len(item), item[-1]), reverse=True):
        del removed[location][int(location[-1])]
        _renumber(origins, location)


def _apply(
    data: Any, origins: Origins, removed: dict[Location, list[Any]], key: str, value: object
) -> None:
    steps, value = steps_of(key), plain_values(value)
    if not all(steps) or len(steps) > MAX_DEPTH:
        raise InputError("is not a dotted key. Write it like scene.users.0.azimuth.")
    location: Location = ()
    for name, following in zip(steps, [*steps[1:], None], strict=True):
        step = _step(data, name, location, may_append=value is not None)
        location = (*location, step)
        if isinstance(data, list) and step == len(data):
            data.append(None)
        held = data.get(step) if isinstance(data, dict) else data[step]
        if following is None:
            break
        if held is None:
            if value is None:
                return
            data[step] = held = [] if following.isdecimal() else {}
            origins[location] = key
        data = held
    for inner in [inner for inner in origins if inner[: len(location)] == location]:
        del origins[inner]
        removed.pop(inner, None)
    origins[location] = key
    if value is not None:
        data[step] = value
    elif isinstance(data, list):
        removed[location] = data
    else:
        data.pop(step, None)


def _step(holder: object, name: str, location: Location, may_append: bool) -> str | int:
    if isinstance(holder, dict):
        return name
    if not isinstance(holder, list):
        raise InputError(f"{dotted(location)} holds {shown(holder)}, not keys. Set it as a whole.")
    if not re.fullmatch("[0-9]{1,9}", name) or int(name) >= len(holder) + may_append:
        raise InputError(
            f"{dotted(location)} is a list of {len(holder)} item(s), counted from 0, so it has no "
            f"item {name}. Name one by its number"
            + f", or add item {len(holder)}" * may_append
            + "."
        )
    return int(name)


def _renumber(origins: Origins, gone: Location) -> None:
    """Renumber the list items after a removed one, so that they keep their line numbers."""
    depth = len(gone) - 1
    items = {at: origins.pop(at) for at in list(origins) if at[:depth] == gone[:-1] and at[depth:]}
    for at, origin in items.items():
        number = at[depth]
        if isinstance(number, int) and number != gone[-1]:
            origins[(*gone[:-1], number - (number > int(gone[-1])), *at[depth + 1 :])] = origin
