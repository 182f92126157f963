"""`measure reference` finds the offset that turns the receiver's readings into dBm."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from tris_hw.analysis.reference import (
    crosstalk_error_db,
    crosstalk_warnings,
    require_clear_of_noise,
)
from tris_hw.bench.bench import Bench
from tris_hw.bench.readers import PowerReader
from tris_hw.bench.self_check import NoCarrier
from tris_hw.dsp.lines import Powers
from tris_hw.errors import InputError
from tris_hw.measurements.base import Measurement
from tris_hw.model.decibels import to_db, to_dbm
from tris_hw.model.setup import Setup
from tris_hw.results.bench_checks import Reference
from tris_hw.runs.folder import RunRecord
from tris_hw.runs.journal import Entry
from tris_hw.runs.recorder import Recorder

Cable = Literal["on", "off", "put back"]


@dataclass(frozen=True, eq=False)
class CarrierEntry(Powers, Entry):
    """The carrier as the receiver itself reads it, with no power offset."""

    kind = "carrier"

    cable: Cable
    feed_power_w: float


class MeasureReference(Measurement[PowerReader, Reference]):
    """Reads the carrier at the full feed power, of which `true_power_w` reaches the receiver."""

    result, needs = Reference, PowerReader

    def __init__(self, setup: Setup, true_power_w: float) -> None:
        if isinstance(true_power_w, str) or not 0 < true_power_w < math.inf:
            raise InputError(f"the reference power is {true_power_w!r}. Give watts, above zero.")
        self._feed_power_w, self._true_power_w = setup.horn.max_power_w, true_power_w

    def flags(self) -> dict[str, Any]:
        return {"power": self._true_power_w}

    def acquire(self, bench: Bench[PowerReader], run: Recorder) -> None:
        # The readings are one step, since nobody knows how an interrupted run left the cable.
        for _ in run.pending("Reading the carrier", {"carrier": None}):
            with bench.transmitting(None, self._feed_power_w):
                readings = [_read(bench, "on")]
                require_clear_of_noise(readings[0])
                if bench.attended:
                    bench.ask_with_feed_off(
                        "The feed is off. To measure crosstalk, take the cable off the receiver "
                        "and put a 50 ohm load there. Leave the attenuator on the feed."
                    )
                    with suppress(NoCarrier):
                        readings.append(_read(bench, "off"))
                    bench.ask_with_feed_off("The feed is off. Put the cable back on the receiver.")
                    readings.append(_read(bench, "put back"))
            run.record(*readings)

    def analyse(self, record: RunRecord) -> Reference:
        read = {entry.cable: entry for entry in CarrierEntry.among(record.journal)}
        carrier, error_db = read["on"], None
        if "put back" in read:
            error_db = crosstalk_error_db(carrier, read.get("off"), read["put back"])
        return Reference(
            run=record,
            simulated=record.manifest["simulated"],
            true_power_dbm=to_dbm(self._true_power_w),
            power_offset_db=to_db(self._true_power_w / carrier.total()[0]),
            sigma_db=carrier.sigma_db(),
            crosstalk_error_db=error_db,
            warnings=crosstalk_warnings(error_db, to_db(carrier.feed_power_w / self._true_power_w)),
        )


def _read(bench: Bench[PowerReader], cable: Cable) -> CarrierEntry:
    line, offset = bench.reader.powers([np.zeros(1, dtype=int)]).bands[0], bench.power_offset
    return CarrierEntry(line.power_w / offset, line.sigma_w / offset, cable, bench.feed_power_w)
