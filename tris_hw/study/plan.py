"""The plan of a study. The manifest holds it whole, so that a folder explains itself."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from tris_hw.errors import InputError
from tris_hw.results.sweeps import Value
from tris_hw.runs.folder import RunFolder
from tris_hw.study.scenario import Scenario

Metric = Literal[
    "energy_efficiency", "sum_rate", "target_gain", "consumed_power", "evm", "cpu_time"
]
MAX_TRIALS = 100_000

# A block of trials goes through one curve after another. That reuses each curve's codebooks,
# and an interrupted study still has whole draws to show.
_BLOCK = 10


def _known(name: str) -> str:
    if name not in Scenario.model_fields:
        raise ValueError(f"{name} is not a parameter")
    return name


_Parameter = Annotated[str, AfterValidator(_known)]
_FileStem = Annotated[str, Field(pattern=r"^[a-z0-9-]+$")]


class _Stored(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Curve(_Stored):
    label: str
    changes: dict[_Parameter, Value]
    panel: str = ""
    colour: int = 0
    dash: int = 0


class Timing(_Stored):
    """A run-time table, made from the solves of a convergence experiment."""

    name: _FileStem
    title: str
    reported_s: tuple[float, ...]
    """The paper's own figures, by rising number of units."""


class Experiment(_Stored):
    """One figure. With a `parameter` it is a sweep; without, it shows convergence."""

    name: _FileStem
    title: str
    text: str = ""
    trials: int
    changes: dict[_Parameter, Value]
    curves: tuple[Curve, ...]
    parameter: _Parameter | None = None
    values: tuple[int | float, ...] = ()
    metric: Metric = "energy_efficiency"
    log_x: bool = False
    timing: Timing | None = None

    def points(self, curve: Curve) -> list[dict[str, Value]]:
        """List the changes that each point of the curve makes to the plan's scenario."""
        fixed = self.changes | curve.changes
        if self.parameter is None:
            return [fixed]
        return [fixed | {self.parameter: value} for value in self.values]


@dataclass(frozen=True)
class Job:
    """One draw along one curve: what a worker is given, and one line of the journal."""

    experiment: str
    curve: int
    trial: int
    seed: int
    scenarios: tuple[Scenario, ...]
    keep_history: bool


class Plan(_Stored):
    version: Literal[1] = 1
    title: str
    seed: int
    settings: dict[str, str]
    """The user's options, as text. A resumed run must agree with them."""
    scenario: dict[_Parameter, Value]
    """Every parameter, in SI units."""
    experiments: tuple[Experiment, ...]

    @classmethod
    def of(cls, run: RunFolder) -> "Plan":
        try:
            return cls.model_validate(run.manifest.get("study"))
        except ValidationError:
            raise InputError(
                f"{run.path}: holds no study that this release reads. "
                "Check the path, or upgrade tris-hw."
            ) from None

    def scenarios(self, experiment: Experiment, curve: Curve) -> tuple[Scenario, ...]:
        values: list[dict[str, Any]] = [self.scenario | point for point in experiment.points(curve)]
        return tuple(Scenario.model_construct(**each) for each in values)

    @property
    def solves(self) -> int:
        return sum(e.trials * len(e.points(curve)) for e in self.experiments for curve in e.curves)

    def jobs(self) -> Iterator[Job]:
        for each in self.experiments:
            curves = [self.scenarios(each, curve) for curve in each.curves]
            for first in range(0, each.trials, _BLOCK):
                for index, scenarios in enumerate(curves):
                    for trial in range(first, min(first + _BLOCK, each.trials)):
                        yield Job(each.name, index, trial, self.seed, scenarios, not each.parameter)
