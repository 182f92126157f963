"""Turns Pydantic's findings into sentences with a cause and a next step."""

import difflib
from collections.abc import Iterable
from typing import Any, get_args

from pydantic import BaseModel

from tris_hw.config.yaml_tree import Location


def suggest(word: str, known: Iterable[str]) -> str:
    """Write a sentence that offers the nearest known word, or else lists all of them."""
    known = list(known)
    near = _nearest(word, known)
    listed = ", ".join(known[:50]) + (f" and {len(known) - 50} more" if known[50:] else "")
    return f"Did you mean {near!r}?" if near else f"Use one of: {listed}."


def shown(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "keys"
    return "nothing" if value is None else repr(value)[:40]


def meant_keys(schema: type[BaseModel], location: Location) -> list[Location]:
    """Guess what an unknown key means: itself one level out or in, or else a key spelt alike."""
    parent, key = location[:-1], str(location[-1])
    here = _keys_at(schema, parent)
    outer = parent[:-2] if parent and isinstance(parent[-1], int) else parent[:-1]
    levels = [outer, *((*parent, inner) for inner in here)]
    if moved := [(*level, key) for level in levels if key in _keys_at(schema, level)]:
        return moved
    near = _nearest(key.partition(":")[0], here)
    return [(*parent, near)] if near else []


def misspelling(schema: type[BaseModel], steps: list[str]) -> str | None:
    """Say what is wrong with a dotted key, if the schema has no such key."""
    names = tuple(step for step in steps if not step.isdecimal())
    for depth, name in enumerate(names):
        known = _keys_at(schema, names[:depth])
        if known and name not in known:
            return _unknown_key(schema, names[: depth + 1])
    return None


def explain(schema: type[BaseModel], error: Any) -> str:
    location, given, context = error["loc"], error["input"], error.get("ctx", {})
    match error["type"]:
        case "value_error":
            return str(context["error"])
        case "missing":
            return "is missing. Add it."
        case "extra_forbidden":
            return _unknown_key(schema, location)
        case "model_type":
            keys = ", ".join(_keys_at(schema, location))
            return f"holds {shown(given)}, where keys belong. Indent them under it: {keys}."
        case "list_type" | "tuple_type":
            return (
                f"holds {shown(given)}, where a list belongs. "
                "Write it as [a, b], or begin each item with '- '."
            )
        case "bool_type" | "bool_parsing":
            return f"holds {shown(given)}. Write true or false."
        case "string_type" if given is None:
            return "is empty. Give it a value."
        case "string_type":
            return f"holds {shown(given)}, where text belongs. Write it in quotes."
        case "literal_error":
            choices = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            return f"{shown(given)} is not known. {suggest(str(given), choices)}"
        case "too_long":
            return f"has {len(given)} items, over the limit of {context['max_length']}. Use fewer."
        case "too_short":
            return f"has {len(given)} of at least {context['min_length']} items. Add the rest."
        case "less_than_equal":
            return f"{shown(given)} is over the limit of {context['le']:,}. Lower it."
        case "greater_than_equal":
            return f"{shown(given)} is under the least value, {context['ge']:,}. Raise it."
        case _:
            cause = error["msg"].replace("Input should", "should")
            return f"{cause}, not {shown(given)}. Correct it."


def dotted(location: Location) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{step[:60]}" for step in location)
    text = "".join(steps).lstrip(".") or "(top)"
    return text if text.isprintable() else ascii(text)


def section_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(section_in, get_args(annotation))), None)


def _unknown_key(schema: type[BaseModel], location: Location) -> str:
    parent, key = location[:-1], str(location[-1])
    here = _keys_at(schema, parent)
    if ":" in key:
        return "a colon needs a space after it. Write 'key: value'."
    homes = [meant[:-1] for meant in meant_keys(schema, location) if meant[:-1] != parent]
    if not homes:
        return f"unknown key. {suggest(key, here)}"
    where = " or ".join(f"under {dotted(home)}" if home else "at the top" for home in homes)
    return f"unknown key here; it belongs {where}. Move it, or use one of: {', '.join(here)}."


def _nearest(word: str, known: list[str]) -> str | None:
    by_lower = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word[:60].lower(), by_lower, n=1)
    return by_lower[near[0]] if near else None


def _keys_at(schema: type[BaseModel], location: Location) -> list[str]:
    fields = {field.alias or name: field for name, field in schema.model_fields.items()}
    names = [step for step in location if isinstance(step, str)]
    if not names:
        return list(fields)
    inner = section_in(fields[names[0]].annotation) if names[0] in fields else None
    return _keys_at(inner, tuple(names[1:])) if inner else []
