"""YAML 1.2 to plain values and their line numbers, within fixed limits."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.reader import ReaderError

MAX_DEPTH = 20
MAX_ALIASES = 1000
MAX_VALUES = 200_000
"""Counted with every alias expanded."""

Location = tuple[str | int, ...]

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}


class YamlFault(Exception):
    """A fault after which the file cannot be read on."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


@dataclass
class Tree:
    data: Any = None
    lines: dict[Location, int] = field(default_factory=dict)
    repeats: list[tuple[Location, int]] = field(default_factory=list)
    """Keys that stand a second time, with the line of that."""


def parse_yaml(text: str) -> Tree:
    try:
        return _Builder(iter(YAML(typ="safe", pure=True).parse(text))).build()
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise YamlFault(line, "there is a control character in this line. Retype it.") from None
    except MarkedYAMLError as error:
        raise _syntax_fault(text, error) from None


def _syntax_fault(text: str, error: MarkedYAMLError) -> YamlFault:
    line = error.problem_mark.line + 1
    if "\t" in text.split("\n")[line - 1]:
        return YamlFault(line, "there is a tab in this line, and YAML forbids that. Use spaces.")
    begun = error.context_mark.line + 1 if error.context_mark else line
    since = f" from line {begun} on" if begun != line else ""
    return YamlFault(
        line,
        f"this is not valid YAML ({error.problem}). "
        f"Check the indentation, colons, quotes and brackets{since}.",
    )


def _scalar(event: Any) -> Any:
    text: str = event.value
    if event.style or str(event.tag).endswith(":str") or len(text) > 100:
        return text
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if re.fullmatch(r"[+-]?[0-9]+", text):
        return int(text)
    if re.fullmatch(r"0(x[0-9a-fA-F]+|o[0-7]+|b[01]+)", text):
        return int(text, 0)
    if re.fullmatch(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,2})?", text):
        return float(text)
    return text


class _Builder:
    """Works on the parser's events, so a limit is met before anything large is built."""

    def __init__(self, stream: Iterator[Any]) -> None:
        self._stream = stream
        self._tree = Tree()
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = 0
        self._aliases = 0

    def build(self) -> Tree:
        for event in self._stream:
            if not isinstance(event, events.NodeEvent):
                continue
            data = self._node(event, ())
            if data is None:
                continue
            if self._tree.data is not None:
                raise YamlFault(_line(event), "a second document begins here. Keep one a file.")
            self._tree.data = data
        return self._tree

    def _node(self, event: Any, location: Location) -> Any:
        self._tree.lines.setdefault(location, _line(event))
        if len(location) > MAX_DEPTH:
            raise YamlFault(
                _line(event), f"nested deeper than the limit of {MAX_DEPTH}. Flatten it."
            )
        if isinstance(event, events.AliasEvent):
            return self._alias(event)
        if event.tag is not None and not re.search(r":(str|int|float|map|seq)$", str(event.tag)):
            raise YamlFault(_line(event), f"the tag {event.tag} is not supported. Remove it.")
        before = self._values
        self._count(1, event)
        value: Any
        if isinstance(event, events.ScalarEvent):
            value = _scalar(event)
        elif isinstance(event, events.SequenceStartEvent):
            value = [self._node(item, (*location, at)) for at, item in enumerate(self._children())]
        else:
            value = self._mapping(location)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _mapping(self, location: Location) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for event in self._children():
            if not isinstance(event, events.ScalarEvent):
                raise YamlFault(_line(event), "a key must be a plain name. Check the brackets.")
            key = event.value.strip()
            self._tree.lines.setdefault((*location, key), _line(event))
            if key in own:
                self._tree.repeats.append(((*location, key), _line(event)))
            own.setdefault(key, self._node(next(self._stream), (*location, key)))
        return {**own.pop("<<"), **own} if isinstance(own.get("<<"), dict) else own

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._stream), events.CollectionEndEvent):
            yield event

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise YamlFault(
                _line(event), f"*{event.anchor} names no earlier, finished anchor. Define it first."
            )
        self._aliases += 1
        if self._aliases > MAX_ALIASES:
            raise YamlFault(
                _line(event), f"more aliases than the limit of {MAX_ALIASES}. Use fewer."
            )
        value, size = self._anchors[event.anchor]
        self._count(size, event)
        return value

    def _count(self, values: int, event: Any) -> None:
        self._values += values
        if self._values > MAX_VALUES:
            raise YamlFault(
                _line(event),
                f"with its aliases expanded the file passes the limit of {MAX_VALUES:,} values. "
                "Shorten it.",
            )


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1
