"""`measure units` switches the units one pin at a time, to check a board against its map."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tris_hw.analysis.units import unit_health
from tris_hw.bench.bench import Bench
from tris_hw.bench.reader_choice import reader_type
from tris_hw.bench.readers import PowerReader
from tris_hw.config.lab import Config
from tris_hw.errors import InputError
from tris_hw.measurements.base import Measurement
from tris_hw.model.decibels import to_dbm
from tris_hw.planning.channels import Channels
from tris_hw.results.bench_checks import UnitCheck
from tris_hw.runs.files import columns_csv
from tris_hw.runs.folder import RunRecord
from tris_hw.runs.journal import Entry
from tris_hw.runs.recorder import Recorder
from tris_hw.tma.codes import pin_pairs
from tris_hw.tma.frame import Frame

_FIRST_HARMONIC = np.ones(1, dtype=int)


@dataclass(frozen=True, eq=False)
class PinEntry(Entry):
    """One pin of one unit, and where the map says that it is."""

    kind = "pin shown"

    unit: int
    pin: int
    column: int
    row: int
    lane: int
    bit: int


@dataclass(frozen=True, eq=False)
class PinLevelEntry(PinEntry):
    """The +1 harmonic at the probe while that pin alone was switching."""

    kind = "pin level"

    predicted_dbm: float
    measured_db: float
    sigma_db: float


class MeasureUnits(Measurement[PowerReader, UnitCheck]):
    """Reads each unit at the probe; or, with `pause`, holds each for a person to look at."""

    result, needs = UnitCheck, PowerReader

    def __init__(self, config: Config, pause: bool) -> None:
        if not (pause or config.capabilities.modulates) and reader_type(config).real_time:
            raise InputError(
                "one unit is heard only if it switches in time (TMA), which this controller cannot "
                "do. Use --pause, and check each unit with a meter."
            )
        self._model, self.needs_a_person, board = Channels(config.setup), pause, config.board
        self._pairs = pin_pairs(board, self._model.states)
        wires = np.stack([board.pin_lane, board.pin_bit], axis=-1)
        self._pins = {
            f"unit {unit} pin {pin}": PinEntry(unit, pin, *cell, *wires[unit, pin].tolist())
            for unit, cell in enumerate(board.cells.tolist())
            for pin in self._pairs
        }

    def flags(self) -> dict[str, Any]:
        return {"pause": self.needs_a_person}

    def acquire(self, bench: Bench[PowerReader], run: Recorder) -> None:
        (self._show if self.needs_a_person else self._read)(bench, run)
        bench.rest()

    def _show(self, bench: Bench[PowerReader], run: Recorder) -> None:
        states = self._model.setup.board.states
        for pin in run.pending("Showing the units", self._pins):
            others, own = (states[state].name for state in self._pairs[pin.pin])
            where = f"column {pin.column}, row {pin.row} (lane {pin.lane}, bit {pin.bit})"
            held = Frame(self._switching(pin).indices[:, 1:], 0.0)
            bench.show(held, f"Check that {where} is '{own}', and all others '{others}'.")
            run.record(pin)

    def _read(self, bench: Bench[PowerReader], run: Recorder) -> None:
        model, setup = self._model, self._model.setup
        transfer, first = model.transfers([setup.probe]), next(iter(self._pins.values()))
        with bench.transmitting(self._switching(first), setup.horn.max_power_w):
            if not bench.stage.obstacle(setup.probe):  # else it listens from where it stands
                bench.go_to(setup.probe)
            for pin in run.pending("Listening", self._pins):
                bench.play(frame := self._switching(pin))
                line = bench.reader.powers([_FIRST_HARMONIC]).bands[0]
                modelled = frame.lines(model.states, transfer, _FIRST_HARMONIC).item()
                entry = PinLevelEntry(
                    **vars(pin),
                    predicted_dbm=to_dbm(bench.feed_power_w * abs(modelled) ** 2),
                    measured_db=line.level_dbm(),
                    sigma_db=line.sigma_db(),
                )
                run.record(entry)

    def _switching(self, pin: PinEntry) -> Frame:
        setup, (others, own) = self._model.setup, self._pairs[pin.pin]
        indices = np.full((1, 2, setup.board.units), others)
        indices[0, 1, pin.unit] = own
        return Frame(indices, 2 * setup.modulation.frequency_hz)

    def analyse(self, record: RunRecord) -> UnitCheck:
        read = PinLevelEntry.among(record.journal)
        judged = list(zip(read, self._health(record), strict=False))

        def units(health: str) -> list[int] | None:
            return sorted({pin.unit for pin, word in judged if word == health}) if read else None

        return UnitCheck(
            run=record,
            simulated=record.manifest["simulated"],
            pins=len(record.journal),
            silent_units=units("silent"),
            faint_units=units("faint"),
        )

    def files(self, result: UnitCheck) -> dict[str, bytes]:
        more: dict[str, list[Any]] = {
            "health": self._health(result.run),
            "simulated": [int(result.simulated)] * result.pins,
        }
        return {"units.csv": columns_csv({**result.columns(), **more})}

    def _health(self, record: RunRecord) -> list[str]:
        if self.needs_a_person:
            return ["shown"] * len(record.journal)
        read = PinLevelEntry.among(record.journal)
        return unit_health(
            *np.transpose([(e.predicted_dbm, e.measured_db, e.sigma_db) for e in read])
        )
