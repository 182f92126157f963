"""The shape that every measurement has: acquire readings, then analyse their record."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, Generic, TypeVar

from tris_hw.bench.bench import Bench
from tris_hw.bench.readers import PowerReader
from tris_hw.errors import InputError
from tris_hw.model.arrays import Ints
from tris_hw.model.measured_channels import MeasuredChannels
from tris_hw.model.scene import Place
from tris_hw.planning.plan import Plan
from tris_hw.results.base import Result
from tris_hw.runs.folder import RunRecord
from tris_hw.runs.plans import plan_arrays
from tris_hw.runs.recorder import Recorder

Reader = TypeVar("Reader", bound=PowerReader)
Outcome = TypeVar("Outcome", bound=Result)


class Measurement(ABC, Generic[Reader, Outcome]):
    """Making one checks its arguments and does all planning, with no device.

    Attributes:
        result: the type that `analyse` gives, whose `command` names the run.
        needs: the least type of reader that will do; None if no device is touched.
        plan: the design that is played, if one is.
        has_end: False if it runs until Ctrl-C, which is then no interruption.
        raw_kinds: of the entries that `analyse` does not need, and so are not held in memory.
    """

    result: type[Outcome]
    needs: type[Reader] | None
    plan: Plan | None = None
    has_end = True
    needs_a_person = False
    raw_kinds: tuple[str, ...] = ()

    def prepare(self, run: Recorder) -> None:
        """Record planning that is too long to repeat or to hold. No device is connected yet."""

    @abstractmethod
    def acquire(self, bench: Bench[Reader], run: Recorder) -> None:
        """Record the readings of every step that `run` still lacks."""

    @abstractmethod
    def analyse(self, record: RunRecord) -> Outcome:
        """Work out the result, with no device and no side effect.

        The runner stores any arrays that the result's record gains through `with_arrays`.
        """

    @property
    def calibration(self) -> MeasuredChannels | None:
        return self.plan.channels.measured if self.plan else None

    def flags(self) -> dict[str, Any]:
        """Give, by the name of its flag, each choice that a resumed run must make again."""
        design = {"design": table_digest(self.plan.frame.indices)} if self.plan else {}
        return {"calibration": self.calibration and self.calibration.source} | design

    def facts(self) -> dict[str, Any]:
        """Give further keys for the manifest."""
        return {}

    def predictions(self) -> dict[str, Mapping[str, Any]]:
        """Give, by name, the .npz files to store before any device is connected."""
        return {"plan": plan_arrays(self.plan)} if self.plan else {}

    def files(self, result: Outcome) -> dict[str, bytes]:
        """Give, by name, further files to store beside the result."""
        return {}

    def concludes_when_stopped(self, manifest: Mapping[str, Any]) -> bool:
        """Whether what was recorded before a Ctrl-C is enough for a result."""
        return False


def table_digest(indices: Ints) -> str:
    return hashlib.sha256(indices.astype("<u2").tobytes()).hexdigest()[:16]


def require_reachable(bench: Bench[PowerReader], places: dict[str, Place]) -> int:
    """Count the places that the probe can reach, and refuse a bench that reaches none."""
    reachable, obstacles = bench.stage.reachable(places)
    if not reachable:
        raise InputError("\n".join(["the probe reaches none of the places.", *obstacles]))
    return len(reachable)


def visit(
    bench: Bench[PowerReader], run: Recorder, what: str, places: dict[str, Place], suffix: str = ""
) -> Iterator[tuple[str, Place]]:
    """Move the probe to each place that is still to be measured, and warn of any out of reach.

    Gives the place's name and where the probe then stands. The step's key is the name and `suffix`.
    """
    for name in run.pending(what, {name + suffix: name for name in places}):
        if obstacle := bench.stage.obstacle(places[name]):
            run.warn(f"{name} was not measured: {obstacle}.")
        else:
            yield name, bench.go_to(places[name])
