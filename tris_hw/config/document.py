"""Checks a user's settings against a schema, and reports all of their faults at once."""

import copy
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from typing import Any, Self

from pydantic import BaseModel, ValidationError

from tris_hw.config.explain import dotted, explain, meant_keys, misspelling
from tris_hw.config.fields import Unread
from tris_hw.config.overrides import Origins, apply_overrides, steps_of
from tris_hw.config.overrides import parse_override as parse_override
from tris_hw.config.valid_part import Schema, valid_part
from tris_hw.config.yaml_tree import Location, YamlFault, parse_yaml
from tris_hw.config.yaml_typos import CODE_PAGE, garbled_lines
from tris_hw.config.yaml_writer import plain_values, to_yaml
from tris_hw.errors import InputError
from tris_hw.formats.text import decode, read_bytes

MAX_BYTES = 2**20
MAX_VALUES = 10_000
"""The most values and list items that a file may hold, with every alias expanded."""
_MAX_FAULTS_SHOWN = 30
_MAX_FAULTS_STUDIED = 1000


class Document:
    """Collects faults by `read`, `checking` and `fault`; `finish` raises them together.

    Args:
        path: the YAML file.
        overrides: values by dotted key, such as `{"scene.users.0.azimuth": "-12 deg"}`, that take
            the place of the file's. None removes a key or an item.

    Attributes:
        path: None for settings that came from a mapping.
        text: YAML of the settings in use, which is the file's own text if nothing is overridden.
        written: the settings as they were written, before any override.
    """

    def __init__(
        self,
        path: Path,
        overrides: Mapping[str, object] | None = None,
        *,
        max_values: int = MAX_VALUES,
    ) -> None:
        text, guessed = decode(path, read_bytes(path, MAX_BYTES))
        self._load(path, text, overrides, max_values)
        for line in garbled_lines(text) if guessed else []:
            self.fault((), CODE_PAGE, line)

    @classmethod
    def from_mapping(
        cls, mapping: Mapping[str, object], overrides: Mapping[str, object] | None = None
    ) -> Self:
        """Make a document from a mapping. Any files that it names are in the current folder."""
        document = cls.__new__(cls)
        document._load(None, to_yaml(plain_values(mapping)), overrides, MAX_VALUES)
        return document

    def _load(
        self, path: Path | None, text: str, overrides: Mapping[str, object] | None, max_values: int
    ) -> None:
        self.path, self.text = path, text
        self._faults: list[tuple[int, str]] = []
        try:
            tree = parse_yaml(text, max_values)
        except YamlFault as fault:
            self._faults = [(line, f"{self._source(line)}: {fault}") for line in fault.lines]
            raise self._error() from None
        if not isinstance(tree.data, dict):
            cause = "holds no 'key: value' lines" if text.strip() else "is empty"
            raise InputError(
                f"{self._source(1)}: {cause}. Check that it is the right file, and saved."
            )
        self.data: dict[str, Any] = tree.data
        self.written = self.data
        self._origins: Origins = {**tree.lines}
        self._removals: list[str] = []
        for location, line, message in tree.typos:
            self.fault(location, message, line)
        if overrides is not None:
            self._override(overrides, max_values)

    def overridden(self, overrides: Mapping[str, object]) -> Self:
        """Make a copy with further overrides, but the same `text`, which is slow to write."""
        other = copy.copy(self)
        other._origins, other._faults = dict(self._origins), []
        other.data = other._data_with(overrides)
        return other

    def _data_with(self, overrides: Mapping[str, object]) -> Any:
        data = plain_values(self.data)  # a copy, in which no alias shares a value
        held = {tuple(map(str, location)) for location in self._origins}
        removals = (str(key) for key, value in overrides.items() if value is None)
        self._removals = [key for key in removals if tuple(steps_of(key)) not in held]
        apply_overrides(data, self._origins, overrides)
        return data

    def _override(self, overrides: Mapping[str, object], max_values: int) -> None:
        if not isinstance(overrides, Mapping):
            raise InputError('overrides must be a dict, such as {"carrier": "3.6 GHz"}.')
        if not overrides:
            return
        self.text = to_yaml(self._data_with(overrides))
        try:  # from the text, so that a run's stored text gives the very same settings
            self.data = parse_yaml(self.text, max_values).data
        except YamlFault as fault:
            raise InputError(f"overrides: {fault}") from None

    def read(self, schema: type[Schema]) -> Schema:
        """Validate the settings, and give their valid part, for use within `checking`."""
        self._check_removals(schema)
        try:
            return schema.model_validate(self.data)
        except ValidationError as error:
            return valid_part(schema, self.data, self._note(schema, error))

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
        """Resolve a path in the settings, relative to their file or else the current folder."""
        if PureWindowsPath(name).drive and not Path(name).drive and not name.startswith("/"):
            start = self.path.name if self.path else "the current folder"
            raise InputError(f"{name} is a Windows path. Give one relative to {start}.")
        folder = self.path.parent if self.path else Path()
        # Path.expanduser would raise on a name such as ~old.yaml.
        return folder / os.path.expanduser(name.replace("\\", "/"))  # noqa: PTH111

    def where(self, location: Location) -> str:
        """Give the start of a message about a key: `file:line: key`, or `override key`."""
        return self._heading(self._origin(location), location)

    def fault(self, location: Location, message: str, line: int | None = None) -> None:
        origin = line or self._origin(location)
        heading = self._heading(origin, location) if location else self._source(origin)
        self._faults.append((origin if isinstance(origin, int) else 0, f"{heading}: {message}"))

    def finish(self) -> None:
        if self._faults:
            raise self._error()

    def _error(self, untold: int = 0) -> InputError:
        messages = [text for _, text in sorted(self._faults, key=lambda fault: fault[0])]
        if more := len(messages[_MAX_FAULTS_SHOWN:]) + untold:
            messages[_MAX_FAULTS_SHOWN:] = [f"and {more:,} more faults."]
        return InputError("\n".join(messages))

    def _origin(self, location: Location) -> int | str:
        while location not in self._origins:
            location = location[:-1]
        return self._origins[location]

    def _source(self, origin: int | str) -> str:
        if isinstance(origin, str):
            return f"override {origin}"
        return f"{self.path}:{origin}" if self.path else "settings"

    def _heading(self, origin: int | str, location: Location) -> str:
        if isinstance(origin, str) and steps_of(origin) == list(map(str, location)):
            return self._source(origin)
        return f"{self._source(origin)}: {dotted(location)}"

    def _check_removals(self, schema: type[BaseModel]) -> None:
        """Report an override that removes a misspelt key, which would otherwise do nothing."""
        for key in self._removals:
            if cause := misspelling(schema, steps_of(key)):
                self._faults.append((0, f"override {key}: {cause}"))

    def _note(self, schema: type[BaseModel], failure: ValidationError) -> list[Location]:
        """Record each of Pydantic's findings as a fault, and give the keys that they concern."""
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
            if key not in self._origins
        }
        for error in studied:
            if error["type"] != "missing" or error["loc"] not in meant:
                self.fault(error["loc"], explain(schema, error))
        if len(errors) > len(studied):
            raise self._error(len(errors) - len(studied))
        return [*(error["loc"] for error in errors), *meant]
