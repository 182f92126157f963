"""Building blocks of the schemas of users' YAML files."""

import re
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
)
from pydantic_core import core_schema

from tris_hw.config.units import FRACTION, FREQUENCY, Dimension, parse_quantity
from tris_hw.errors import InputError


class Section(BaseModel):
    """A mapping in a file. Its keys are the field names without their SI suffix."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        defer_build=True,
        alias_generator=lambda name: re.sub(r"_(hz|m|w|rad|s|j)$", "", name),
    )


class Quantity:
    """Marks a float that users write with a unit, and the range that is not surely a slip."""

    def __init__(self, dimension: Dimension, low: str, high: str) -> None:
        self.dimension, self.low, self.high = dimension, low, high

    def parse(self, value: object) -> float:
        number = parse_quantity(value, self.dimension)
        if self._holds(number):
            return number
        advice = "Check the number and its unit."
        if isinstance(value, int | float) and self.dimension in (FREQUENCY, FRACTION):
            guesses = [f"{value} {unit}" for unit in self.dimension.units]
            fits = [g for g in guesses if self._holds(parse_quantity(g, self.dimension))]
            advice = f"Did you mean {' or '.join(map(repr, fits))}?" if fits else advice
        raise InputError(f"{value} is outside the range {self.low} to {self.high}. {advice}")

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
        return {
            "type": ["string", "number"],
            "description": f"A {self.dimension.name} from {self.low} to {self.high}.",
        }


def _not_a_flag(value: object) -> object:
    if isinstance(value, bool):
        raise InputError(f"{str(value).lower()} is not a number. Write a whole number.")
    return value


def _one_line(value: object) -> object:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, str) and not (value.strip() and value.strip().isprintable()):
        raise InputError("must be one line of text, and not empty. Retype it.")
    return value.strip() if isinstance(value, str) else value


def _version_one(value: object) -> object:
    if isinstance(value, bool) or value not in (1, "1"):
        raise InputError(
            f"this release reads version 1, not {value!r}. Correct it, or upgrade tris-hw."
        )
    return 1


Whole = Annotated[int, BeforeValidator(_not_a_flag)]
Text = Annotated[str, BeforeValidator(_one_line)]
Version = Annotated[int, BeforeValidator(_version_one)]
