"""Building blocks of the schemas of users' YAML files."""

import re
from typing import TYPE_CHECKING, Annotated, Any, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import core_schema

from tris_hw.config.explain import shown
from tris_hw.config.units import Dimension, parse_quantity, plain_signs
from tris_hw.errors import InputError


class Unread(Exception):
    """Raised on reading a key that was at fault, since its section has no value for it."""


class Section(BaseModel):
    """A mapping in a file. Its keys are the field names without their SI suffix."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        defer_build=True,
        alias_generator=lambda name: re.sub(r"_(hz|m|w|rad|s|j)$", "", name),
    )

    @model_validator(mode="before")
    @classmethod
    def _empty_if_all_commented_out(cls, data: object) -> object:
        return {} if data is None else data

    if not TYPE_CHECKING:  # which would take any misspelt attribute for a valid one

        def __getattr__(self, name: str) -> Any:
            if name in type(self).model_fields:
                raise Unread(name)
            return super().__getattr__(name)


class Quantity:
    """Marks a float that users write with a unit, and gives the range that is plausible."""

    def __init__(self, dimension: Dimension, low: str, high: str) -> None:
        self.dimension, self.low, self.high = dimension, low, high

    def parse(self, value: object) -> float:
        number = parse_quantity(value, self.dimension)
        if self._holds(number):
            return number
        written = plain_signs(str(value)).strip()
        if not written[-1].isdigit():
            guesses = [f"-{written}"] if written[0].isdigit() and "db" in written.lower() else []
        else:
            guesses = [f"{written} {unit}" for unit in self.dimension.units if self.dimension.bare]
        fits = [guess for guess in guesses if self._holds(parse_quantity(guess, self.dimension))]
        advice = f"Did you mean {' or '.join(map(repr, fits))}?"
        raise InputError(
            f"{value} is outside the range {self.low} to {self.high}. "
            + (advice if fits else "Check the number and its unit.")
        )

    def _holds(self, number: float) -> bool:
        low, high = (parse_quantity(end, self.dimension) for end in (self.low, self.high))
        return low <= number <= high

    def __get_pydantic_core_schema__(
        self, source: object, handler: GetCoreSchemaHandler
    ) -> core_schema.CoreSchema:
        return core_schema.no_info_before_validator_function(self.parse, handler(source))

    def __get_pydantic_json_schema__(
        self, schema: core_schema.CoreSchema, handler: GetJsonSchemaHandler
    ) -> dict[str, Any]:
        number = {"type": "number"} if self.dimension.bare else {"const": 0}
        bare = self.dimension.bare or self.dimension.bare_zero
        return {
            **({"anyOf": [{"type": "string"}, number]} if bare else {"type": "string"}),
            "description": f"From {self.low} to {self.high}.",
        }


class AnyCase:
    """Marks a choice of words that users may write in any letter case: a `Literal`'s, or these."""

    def __init__(self, *words: str) -> None:
        self.words = words

    def __get_pydantic_core_schema__(
        self, source: object, handler: GetCoreSchemaHandler
    ) -> core_schema.CoreSchema:
        words = {word.lower(): word for word in self.words or get_args(source)}

        def as_listed(value: object) -> object:
            return words.get(value.lower(), value) if isinstance(value, str) else value

        return core_schema.no_info_before_validator_function(as_listed, handler(source))


def _whole(value: object) -> int:
    text = plain_signs(str(value)).strip()
    if re.fullmatch(r"0[0-9]+", text):
        binary = f", or 0b{text} for binary" if set(text) <= set("01") else ""
        raise InputError(
            f"{text[:40]} begins with a zero, so its base is unclear. Drop the zero{binary}."
        )
    if re.fullmatch(r"[1-9][0-9]{0,2}([.,' ][0-9]{3})+", text):
        digits = re.sub(r"\D", "", text)
        raise InputError(f"{text[:40]} has a separator. Did you mean {digits[:40]}?")
    if isinstance(value, int) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    if re.fullmatch(r"[+-]?[0-9]{1,30}(_[0-9]{3}){0,9}", text):
        return int(text)
    raise InputError(f"holds {shown(value)}. Write a whole number, such as 16.")


def _one_line(value: object) -> object:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return value
    text = str(value).strip(" \n")
    if not text:
        raise InputError("is empty. Give it a value.")
    if not text.isprintable():
        raise InputError(
            f"{shown(text)} holds a line break or a control character. Retype it; "
            "within double quotes, write each backslash twice."
        )
    if text[0] in "“”„‘’«":
        raise InputError("stands in typographic quotes, which YAML keeps. Use straight ones.")
    return text


def _version_one(value: object) -> object:
    if isinstance(value, bool) or value not in (1, "1"):
        raise InputError(
            f"this release reads version 1, not {shown(value)}. Correct it, or upgrade tris-hw."
        )
    return 1


MAY_BE_EMPTY = BeforeValidator(lambda value: [] if value is None else value)
"""Marks a list whose items may all be commented out."""

Whole = Annotated[int, BeforeValidator(_whole)]
Text = Annotated[str, BeforeValidator(_one_line), WithJsonSchema({"type": ["string", "number"]})]
Version = Annotated[int, BeforeValidator(_version_one), WithJsonSchema({"const": 1})]
