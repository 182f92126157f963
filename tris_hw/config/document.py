"""A user's YAML file, checked against a schema, with all of its faults told at once."""

import difflib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from tris_hw.config.text import read_text
from tris_hw.config.yaml_tree import Location, YamlFault, parse_yaml
from tris_hw.errors import InputError

MAX_BYTES = 2**20
_MAX_FAULTS_SHOWN = 30

Schema = TypeVar("Schema", bound=BaseModel)


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else all of them."""
    known = list(known)
    near = _nearest(word, known)
    return f"Did you mean {near!r}?" if near else f"Use one of: {', '.join(known)}."


def _nearest(word: str, known: Iterable[str]) -> str | None:
    return next(iter(difflib.get_close_matches(word.lower(), list(known), n=1)), None)


class Document:
    """Collects faults by `parse` and `fault`; `finish` raises them together."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.text = read_text(path, MAX_BYTES)
        try:
            tree = parse_yaml(self.text)
        except YamlFault as fault:
            raise InputError(f"{path}:{fault.line}: {fault}") from None
        if not isinstance(tree.data, dict):
            raise InputError(
                f"{path}:1: holds no 'key: value' lines. Check that it is the right file."
            )
        self.data: dict[str, Any] = tree.data
        self._lines = tree.lines
        self._faults: list[tuple[int, str]] = []
        for location, line in tree.repeats:
            first = self._lines[location]
            self.fault(location, f"this key is given twice, first on line {first}. Keep one.", line)

    def parse(self, schema: type[Schema]) -> Schema | None:
        try:
            return schema.model_validate(self.data)
        except ValidationError as error:
            self._note(schema, error.errors(include_url=False))
            return None

    def beside(self, name: str) -> Path:
        """A path that the file names, which is relative to the file."""
        return self.path.parent / Path(name.replace("\\", "/")).expanduser()

    def where(self, location: Location) -> str:
        """`file:line: key`, the start of a message about that key."""
        return f"{self.path}:{self._line(location)}: {_dotted(location)}"

    def fault(self, location: Location, message: str, line: int | None = None) -> None:
        line = line or self._line(location)
        self._faults.append((line, f"{self.path}:{line}: {_dotted(location)}: {message}"))

    def finish(self) -> None:
        messages = [text for _, text in sorted(self._faults, key=lambda fault: fault[0])]
        if len(messages) > _MAX_FAULTS_SHOWN:
            messages[_MAX_FAULTS_SHOWN:] = [f"and {len(messages) - _MAX_FAULTS_SHOWN} more faults."]
        if messages:
            raise InputError("\n".join(messages))

    def _line(self, location: Location) -> int:
        while location not in self._lines:
            location = location[:-1]
        return self._lines[location]

    def _note(self, schema: type[BaseModel], errors: list[Any]) -> None:
        # A misspelt key is one fault, not an unknown key and a missing one.
        misspelt = {
            (*error["loc"][:-1], _nearest(error["loc"][-1], _keys_at(schema, error["loc"][:-1])))
            for error in errors
            if error["type"] == "extra_forbidden"
        }
        for error in errors:
            if error["type"] != "missing" or error["loc"] not in misspelt:
                self.fault(error["loc"], _explain(schema, error))


def _explain(schema: type[BaseModel], error: Any) -> str:
    location, given, context = error["loc"], error["input"], error.get("ctx", {})
    shown = "nothing" if given is None else repr(given)[:40]
    match error["type"]:
        case "value_error":
            return str(context["error"])
        case "missing":
            return "is missing. Add it."
        case "extra_forbidden":
            return f"unknown key. {suggest(location[-1], _keys_at(schema, location[:-1]))}"
        case "model_type":
            keys = ", ".join(_keys_at(schema, location))
            return f"holds {shown}, where keys belong. Indent them under it: {keys}."
        case "list_type" | "tuple_type":
            return f"holds {shown}, where a list belongs. Begin each item with '- '."
        case "literal_error":
            choices = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            return f"{shown} is not known. {suggest(str(given), choices)}"
        case "too_long":
            return f"has {len(given)} items, over the limit of {context['max_length']}. Use fewer."
        case "too_short":
            return f"needs at least {context['min_length']} items. Add the rest."
        case _:
            return f"{error['msg'].replace('Input should', 'should')}, not {shown}. Correct it."


def _keys_at(schema: type[BaseModel], location: Location) -> list[str]:
    fields = {field.alias or name: field for name, field in schema.model_fields.items()}
    names = [step for step in location if isinstance(step, str)]
    if not names:
        return list(fields)
    inner = _section_in(fields[names[0]].annotation) if names[0] in fields else None
    return _keys_at(inner, tuple(names[1:])) if inner else []


def _section_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)


def _dotted(location: Location) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{step[:60]}" for step in location)
    return "".join(steps).lstrip(".") or "(top)"
