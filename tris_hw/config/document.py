"""A user's YAML file, checked against a schema, with all of its faults told at once."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from typing import Any

from pydantic import BaseModel, ValidationError

from tris_hw.config.explain import dotted, explain, meant_keys
from tris_hw.config.explain import suggest as suggest
from tris_hw.config.fields import Unread
from tris_hw.config.salvage import Schema, salvage
from tris_hw.config.yaml_slips import CODE_PAGE, garbled_lines
from tris_hw.config.yaml_tree import Location, YamlFault, parse_yaml
from tris_hw.errors import InputError
from tris_hw.formats.text import decode, read_bytes

MAX_BYTES = 2**20
MAX_VALUES = 10_000
"""Keys' values and lists' items, counted with every alias expanded."""
_MAX_FAULTS_SHOWN = 30
_MAX_FAULTS_STUDIED = 1000


class Document:
    """Collects faults by `parse`, `read`, `checking` and `fault`; `finish` raises them together."""

    def __init__(self, path: Path, max_values: int = MAX_VALUES) -> None:
        self.path = path
        self.text, guessed = decode(path, read_bytes(path, MAX_BYTES))
        self._faults: list[tuple[int, str]] = []
        try:
            tree = parse_yaml(self.text, max_values)
        except YamlFault as fault:
            self._faults = [(line, f"{path}:{line}: {fault}") for line in fault.lines]
            raise self._error() from None
        if not isinstance(tree.data, dict):
            cause = "holds no 'key: value' lines" if self.text.strip() else "is empty"
            raise InputError(f"{path}:1: {cause}. Check that it is the right file, and saved.")
        self.data: dict[str, Any] = tree.data
        self._lines = tree.lines
        for location, line, message in tree.slips:
            self.fault(location, message, line)
        for line in garbled_lines(self.text) if guessed else []:
            self.fault((), CODE_PAGE, line)

    def parse(self, schema: type[Schema]) -> Schema | None:
        """None if the schema finds a fault."""
        try:
            return schema.model_validate(self.data)
        except ValidationError as error:
            self._note(schema, error)
            return None

    def read(self, schema: type[Schema]) -> Schema:
        """Like `parse`, but gives what is sound. Before `finish`, use it only in `checking`."""
        try:
            return schema.model_validate(self.data)
        except ValidationError as error:
            return salvage(schema, self.data, self._note(schema, error))

    @contextmanager
    def checking(self, *location: str | int) -> Iterator[None]:
        """Note an `InputError` under that key. A check that meets a faulty key just ends."""
        try:
            yield
        except Unread:
            pass
        except InputError as error:
            for message in str(error).split("\n"):
                self.fault(location, message)

    def beside(self, name: str) -> Path:
        """A path that the file names, which is relative to the file."""
        if PureWindowsPath(name).drive and not Path(name).drive and not name.startswith("/"):
            raise InputError(f"{name} is a Windows path. Give one relative to {self.path.name}.")
        # Path.expanduser would raise on a name such as ~old.yaml.
        return self.path.parent / os.path.expanduser(name.replace("\\", "/"))  # noqa: PTH111

    def where(self, location: Location) -> str:
        """`file:line: key`, the start of a message about that key."""
        return f"{self.path}:{self._line(location)}: {dotted(location)}"

    def fault(self, location: Location, message: str, line: int | None = None) -> None:
        line = line or self._line(location)
        key = f"{dotted(location)}: " if location else ""
        self._faults.append((line, f"{self.path}:{line}: {key}{message}"))

    def finish(self) -> None:
        if self._faults:
            raise self._error()

    def _error(self, untold: int = 0) -> InputError:
        messages = [text for _, text in sorted(self._faults, key=lambda fault: fault[0])]
        if more := len(messages[_MAX_FAULTS_SHOWN:]) + untold:
            messages[_MAX_FAULTS_SHOWN:] = [f"and {more:,} more faults."]
        return InputError("\n".join(messages))

    def _line(self, location: Location) -> int:
        while location not in self._lines:
            location = location[:-1]
        return self._lines[location]

    def _note(self, schema: type[BaseModel], failure: ValidationError) -> list[Location]:
        """Gives the keys that cannot be trusted."""
        errors = failure.errors(include_url=False)
        version = self.data.get("version")
        for error in errors:
            # The other keys of a later format are not faults.
            if error["loc"] == ("version",) and isinstance(version, int | float) and version > 1:
                raise InputError(f"{self.where(error['loc'])}: {explain(schema, error)}")
        studied = errors[:_MAX_FAULTS_STUDIED]
        # A misspelt or misplaced key is one fault, not an unknown key and a missing one.
        meant = {
            key
            for error in studied
            if error["type"] == "extra_forbidden"
            for key in meant_keys(schema, error["loc"])
            if key not in self._lines
        }
        for error in studied:
            if error["type"] != "missing" or error["loc"] not in meant:
                self.fault(error["loc"], explain(schema, error))
        if len(errors) > len(studied):
            raise self._error(len(errors) - len(studied))
        return [*(error["loc"] for error in errors), *meant]
