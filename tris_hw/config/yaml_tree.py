"""Parses YAML 1.2 into plain values and their line numbers, within fixed limits."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.reader import ReaderError

from tris_hw.config.yaml_typos import TAB, line_past, lines_with_tabs, plain_spaces, syntax_typo

MAX_DEPTH = 20
MAX_ALIASES = 1000
_LONG_TEXT = 16_000

Location = tuple[str | int, ...]

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}


class YamlFault(Exception):
    """A fault after which the rest of the file cannot be read."""

    def __init__(self, line: int, message: str, *more_lines: int) -> None:
        super().__init__(message)
        self.lines = [line, *more_lines]


class _Spelt:
    """A number that prints as it was written, since `1.10` may turn out to be a name."""

    text: str

    def __repr__(self) -> str:
        return self.text


class _Int(_Spelt, int):
    pass


class _Float(_Spelt, float):
    pass


@dataclass
class Tree:
    data: Any = None
    lines: dict[Location, int] = field(default_factory=dict)
    typos: list[tuple[Location, int, str]] = field(default_factory=list)
    """The key, line and message of each fault that did not stop the reading."""


def parse_yaml(text: str, max_values: int) -> Tree:
    text = plain_spaces(text)
    if line := line_past(max_values, text):
        raise _too_many_values(line, max_values)
    tabs = lines_with_tabs(text)
    if not tabs:
        return _parse(text.replace("\t", " "), max_values)
    for width in (2, 4):  # guessed only to find the file's other faults
        with suppress(YamlFault):
            tree = _parse(text.expandtabs(width), max_values)
            tree.typos += [((), line, TAB) for line in tabs]
            return tree
    raise YamlFault(tabs[0], TAB, *tabs[1:])


def _parse(text: str, max_values: int) -> Tree:
    if len(text) > _LONG_TEXT:
        # libyaml is many times quicker, but knows only YAML 1.1, so it has no say on what is wrong.
        with suppress(YAMLError):
            return _Builder(iter(YAML(typ="safe").parse(text)), max_values).build()
    yaml = YAML(typ="safe", pure=True)
    try:
        return _Builder(iter(yaml.parse(text)), max_values).build()
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise YamlFault(line, "there is a control character in this line. Retype it.") from None
    except MarkedYAMLError as error:
        raise YamlFault(*syntax_typo(text, error)) from None
    except (AssertionError, OverflowError, ValueError) as error:  # ruamel's, without a line
        raise YamlFault(
            1, f"this is not valid YAML 1.2 ({error}). Check its %YAML line and its backslashes."
        ) from None


def _scalar(event: Any) -> Any:
    text: str = event.value
    if re.search(r"[\ud800-\udfff]", text):  # JSON writes a rare character as two halves
        text = text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return text if event.style or str(event.tag).endswith(":str") else unquoted(text)


def unquoted(text: str) -> Any:
    """Read text as an unquoted YAML scalar: None, true, false, a number, or the text itself."""
    if len(text) > 100:
        return text
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    number: _Spelt
    if re.fullmatch(r"[+-]?[0-9]+", text):
        number = _Int(text)
    elif re.fullmatch(r"0(x[0-9a-fA-F]+|o[0-7]+|b[01]+)", text):
        number = _Int(text, 0)
    elif re.fullmatch(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,2})?", text):
        number = _Float(text)
    else:
        return text
    number.text = text
    return number


def _cut_at_comma(before: Any, after: Any) -> bool:
    """Tell whether YAML split one number at a decimal comma, as in `{distance: 6,5 m}`."""
    return (
        all(isinstance(event, events.ScalarEvent) and not event.style for event in (before, after))
        and after.start_mark.index == before.end_mark.index + 1
        and _line(after) == before.end_mark.line + 1
        and before.value[-1:].isdigit()
        and after.value[:1].isdigit()
    )


class _Builder:
    """Builds values from the parser's events, so a limit is met before anything large is built."""

    def __init__(self, stream: Iterator[Any], max_values: int) -> None:
        self._stream, self._max_values = stream, max_values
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
            value = self._sequence(location)
        else:
            value = self._mapping(location)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _sequence(self, location: Location) -> list[Any]:
        values, items = [], []
        for at, event in enumerate(self._children()):
            values.append(self._node(event, (*location, at)))
            items.append(event)
        cuts = [_cut_at_comma(*pair) for pair in pairwise(items)]
        if any(cuts) and not all(cuts):  # [1,2,3] is plain enough; [0,5, 1,5] is not
            before, after = items[cuts.index(True) :][:2]
            unclear = (
                f"the comma in '{before.value},{after.value}' could mark decimals or part two "
                "items. Write a decimal point, or a space after the comma."
            )
            self._tree.typos.append((location, _line(after), unclear))
        return values

    def _mapping(self, location: Location) -> dict[str, Any]:
        own: dict[str, Any] = {}
        last_key, last_value = "", None
        for event in self._children():
            if not isinstance(event, events.ScalarEvent):
                raise YamlFault(
                    _line(event), "a key must be a plain name. Put text with brackets in quotes."
                )
            key, first = event.value.strip(), next(self._stream)
            inner = (*location, key)
            self._tree.lines.setdefault(inner, _line(event))
            value = self._node(first, inner)
            if value is None and _cut_at_comma(last_value, event):
                own[last_key], last_value = f"{own[last_key]},{key}", event
                continue
            if key in own:
                again = f"is given twice, first on line {self._tree.lines[inner]}. Keep one."
                self._tree.typos.append((inner, _line(event), again))
            own.setdefault(key, value)
            last_key, last_value = key, first
        bases = own.get("<<") if isinstance(own.get("<<"), list) else [own.get("<<")]
        if not bases or not all(isinstance(base, dict) for base in bases):
            return own
        del own["<<"]
        return {key: value for base in (*bases[::-1], own) for key, value in base.items()}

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
        if self._values > self._max_values:
            raise _too_many_values(_line(event), self._max_values)


def _too_many_values(line: int, limit: int) -> YamlFault:
    return YamlFault(
        line, f"the file passes the limit of {limit:,} values here, aliases expanded. Shorten it."
    )


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1
