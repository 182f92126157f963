"""The keys of a sweep file."""

from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import Field, create_model

from tris_hw.config.fields import AnyCase, Section, Text, Version, Whole
from tris_hw.study.plan import MAX_TRIALS, Metric
from tris_hw.study.scenario import Scenario

_MAX_VALUES = 200
_MAX_CURVES = 14


def _lists_of_values() -> dict[str, Any]:
    """Make a list field for each numeric parameter, whose items are checked as it is."""
    lists: dict[str, Any] = {}
    for name, field in Scenario.model_fields.items():
        if get_origin(field.annotation) is Literal:
            continue
        kind = get_args(field.annotation)[0] if field.default is None else field.annotation
        item: Any = Annotated[(kind, *field.metadata)]
        lists[name] = (list[item], Field(default_factory=list, max_length=_MAX_VALUES))
    return lists


Sweep = create_model(
    "Sweep", __base__=Section, __doc__="One parameter and its values.", **_lists_of_values()
)


class CurveEntry(Scenario):
    """One curve: the parameters in which it differs from the scenario."""

    label: Annotated[Text, Field(max_length=80)] | None = None


class SweepFile(Section):
    """A tris-hw sweep: one parameter varied along one or more curves, on the same draws."""

    version: Version
    title: Annotated[Text, Field(max_length=80)] | None = None
    trials: Annotated[Whole, Field(ge=1, le=MAX_TRIALS)] = 20
    seed: Annotated[Whole, Field(ge=0)] = 0
    scenario: Scenario = Scenario.model_construct(set())
    sweep: Sweep  # type: ignore[valid-type]
    curves: list[CurveEntry] = Field(default=[], max_length=_MAX_CURVES)
    plot: Annotated[Metric, AnyCase()] = "energy_efficiency"
    x_scale: Annotated[Literal["linear", "log"], AnyCase()] = "linear"
