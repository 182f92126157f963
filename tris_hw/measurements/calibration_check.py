"""`calibrate --check` sounds one calibrated place again, and compares the channel with the old."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tris_hw.analysis.calibration import channel_change
from tris_hw.bench.bench import Bench
from tris_hw.bench.reader_choice import reader_type
from tris_hw.bench.readers import PhaseReader
from tris_hw.bench.sounding import CODES_LOST, sound
from tris_hw.config.lab import Config
from tris_hw.errors import TrisError
from tris_hw.measurements.base import Measurement, require_reachable, visit
from tris_hw.model.arrays import Complex, Real
from tris_hw.model.measured_channels import MeasuredChannels
from tris_hw.planning.channels import Channels
from tris_hw.planning.sounding_codes import sounding_codes
from tris_hw.report.chart import TextTable
from tris_hw.results.base import VERDICTS, Columns, Parts, Result, Verdict
from tris_hw.runs.folder import RunRecord
from tris_hw.runs.journal import Entry
from tris_hw.runs.recorder import Recorder

_MOST_NOISE = 2.0  # times the calibration's radius; beyond this, a change could hide in the noise


@dataclass(frozen=True, eq=False)
class CheckEntry(Entry):
    """The (N,) transfer through each unit to the calibration's place of that index."""

    kind = "calibration check"

    place_index: int
    transfer: Complex
    variance: Real


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CalibrationCheck(Result):
    """Whether a calibration still holds at one place. Figures are shares of the channel's norm.

    Attributes:
        holds: None if this check was too noisy to tell.
        relative_change: how far the channel now is from the calibrated one.
        relative_limit: the calibration's error radius and this check's noise, in quadrature.
    """

    command: ClassVar[str] = "calibrate --check"

    holds: bool | None
    place: str
    relative_change: float
    relative_radius: float
    relative_limit: float

    @property
    def verdict(self) -> Verdict:
        return VERDICTS[self.holds]

    def headline(self) -> str:
        words = {True: "still holds", False: "NO LONGER holds", None: "could not be confirmed"}
        return f"the calibration {words[self.holds]}"

    def key_figures(self) -> dict[str, str]:
        return {
            "change of the channel": f"{100 * self.relative_change:.1f} %",
            "limit, with this check's noise": f"{100 * self.relative_limit:.1f} %",
            "the calibration's error radius": f"{100 * self.relative_radius:.1f} %",
        }

    def parts(self) -> Parts:
        advice = {
            True: "No other place was checked.",
            False: "Run 'tris-hw calibrate' again.",
            None: "This check was too noisy: raise feed.max_power.",
        }
        return [
            TextTable(["", self.measured_label], list(self.key_figures().items())),
            f"At {self.place}, {self.headline()}. {advice[self.holds]}",
        ]

    def columns(self) -> Columns:
        names = "place", "relative_change", "relative_radius", "relative_limit"
        return {name: [getattr(self, name)] for name in names}


class CheckCalibration(Measurement[PhaseReader, CalibrationCheck]):
    result, needs = CalibrationCheck, PhaseReader

    def __init__(self, config: Config, channels: Channels) -> None:
        assert channels.measured is not None
        self._setup, self._stored = config.setup, channels.measured
        self._codes = sounding_codes(config.setup, real_time=reader_type(config).real_time)

    @property
    def calibration(self) -> MeasuredChannels:
        return self._stored

    def acquire(self, bench: Bench[PhaseReader], run: Recorder) -> None:
        setup, codes, known = self._setup, self._codes, self._stored.places
        places = {str(place): place for place in known}
        require_reachable(bench, places)
        reachable, _ = bench.stage.reachable(places)
        # The place where the probe stands already, if that is one of them.
        name = min(reachable, key=lambda name: not places[name].is_at(setup.probe))
        bench.reader.expect([c.frame for at in range(2) for c in codes.frames(at)], 1, "at least")
        with bench.transmitting(codes.first_frame, setup.horn.max_power_w):
            for _place in visit(bench, run, "Checking", {name: places[name]}):
                sounding = sound(bench, codes).sounding(setup.modulation.frequency_hz)
                if sounding is None:
                    raise TrisError(CODES_LOST)
                run.record(CheckEntry(known.index(places[name]), *sounding.merged()))
        bench.rest()

    def analyse(self, record: RunRecord) -> CalibrationCheck:
        entry, stored = CheckEntry.among(record.journal)[-1], self._stored
        then, radius = stored.transfers[entry.place_index], float(stored.radii[entry.place_index])
        absolute = record.manifest["absolute_power"]
        change, noise = channel_change(then, entry.transfer, entry.variance, absolute)
        limit, norm = math.hypot(radius, noise), float(np.linalg.norm(then))
        holds = None if change <= limit and noise > _MOST_NOISE * radius else change <= limit
        warnings = list(stored.cautions)
        if not absolute:
            warnings.append(
                "The receiver's power is not calibrated, so no change of level is seen."
            )
        return CalibrationCheck(
            run=record,
            simulated=record.manifest["simulated"],
            holds=holds,
            place=str(stored.places[entry.place_index]),
            relative_change=change / norm,
            relative_radius=radius / norm,
            relative_limit=limit / norm,
            warnings=record.warnings + warnings,
        )
