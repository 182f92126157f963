"""Switching the units one pin at a time, to check a board against its map."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tris_hw.bench.bench import Bench
from tris_hw.errors import InputError
from tris_hw.model.board import FirmwareMap
from tris_hw.model.decibels import to_dbm
from tris_hw.planning.channels import Channels
from tris_hw.results.bench_checks import UnitCheck
from tris_hw.results.publishing import publish
from tris_hw.runs.files import csv_bytes
from tris_hw.runs.folder import RunFolder
from tris_hw.tma.codes import pin_pairs
from tris_hw.tma.frame import Frame
from tris_hw.workflows.session import Session

_HEARD_SIGMA_DB = 1.5  # a line 12 dB above the noise; noise alone does that once in 10^7
_SILENT_BELOW_DB = 14.0  # of what the model and the other units promise, as in a calibration
_CLEAR_DB = 22.0  # a working unit this far above the noise is heard, even if it is a weak one
_FIRST_HARMONIC = np.ones(1, dtype=int)


@dataclass(frozen=True)
class _Step:
    board: FirmwareMap
    unit: int
    pin: int
    pair: tuple[int, int]

    @property
    def record(self) -> dict[str, Any]:
        column, row = self.board.cells[self.unit].tolist()
        lane, bit = (
            int(at[self.unit, self.pin]) for at in (self.board.pin_lane, self.board.pin_bit)
        )
        return dict(unit=self.unit, pin=self.pin, column=column, row=row, lane=lane, bit=bit)  # noqa: C408

    def frame(self, frequency_hz: float | None) -> Frame:
        """The unit switches between its pair of states, or with no frequency holds the second."""
        indices = np.full((1, 2, self.board.units), self.pair[0])
        indices[0, 1, self.unit] = self.pair[1]
        return Frame(indices, 2 * frequency_hz) if frequency_hz else Frame(indices[:, 1:], 0.0)


def measure_units(session: Session, pause: bool, out: Path | None) -> UnitCheck:
    """Listens for each unit at the probe; with `pause`, holds each for a person to look at."""
    config, model = session.config, Channels(session.config.setup)
    if not pause and not (config.capabilities.modulates or config.uses_vna):
        raise InputError(
            "one unit is heard only if it switches in time (TMA), which this controller cannot do. "
            "Use --pause, and check each unit with a meter."
        )
    pairs = pin_pairs(config.board, model.states)
    steps = [
        _Step(config.board, unit, pin, pair)
        for unit in range(config.board.units)
        for pin, pair in pairs.items()
    ]
    with session.new_run(UnitCheck.command, out) as run, session.bench(run) as bench:
        for row in _shown(bench, steps) if pause else _heard(session, bench, model, steps):
            run.log(row)
        bench.rest()
        return _conclude(run, pause)


def _shown(bench: Bench, steps: list[_Step]) -> Iterator[dict[str, Any]]:
    for step in steps:
        others, own = (step.board.states[state].name for state in step.pair)
        where = "column {column}, row {row} (lane {lane}, bit {bit})".format(**step.record)
        bench.show(step.frame(None), f"Check that {where} is '{own}', and all others '{others}'.")
        yield step.record


def _heard(
    session: Session, bench: Bench, model: Channels, steps: list[_Step]
) -> Iterator[dict[str, Any]]:
    setup = session.config.setup
    transfer, frequency_hz = model.transfers([setup.probe]), setup.modulation.frequency_hz
    with bench.transmitting(steps[0].frame(frequency_hz), setup.horn.max_power_w):
        if not bench.stage.obstacle(setup.probe):  # else it listens from where it stands
            bench.go_to(setup.probe)
        for done, step in enumerate(steps):
            session.progress("Listening", done, len(steps))
            frame = step.frame(frequency_hz)
            bench.play(frame)
            line = bench.read(frame, [_FIRST_HARMONIC]).bands[0]
            modelled = frame.lines(model.states, transfer, _FIRST_HARMONIC).item()
            yield step.record | {
                "predicted_dbm": to_dbm(bench.feed_power_w * abs(modelled) ** 2),
                "measured_db": line.level_dbm(),
                "sigma_db": line.sigma_db(),
            }


def _health(rows: list[dict[str, Any]]) -> list[str]:
    predicted, measured, sigma = (
        np.array([row[key] for row in rows]) for key in ("predicted_dbm", "measured_db", "sigma_db")
    )
    heard = sigma < _HEARD_SIGMA_DB
    if not heard.any():
        return ["faint"] * len(rows)
    expected = predicted + np.median((measured - predicted)[heard])
    # Well above the noise, the relative uncertainty is sqrt(2 noise / power).
    noise = np.median((measured + 10 * np.log10((sigma * np.log(10) / 10) ** 2 / 2))[heard])
    sound = heard & (measured > expected - _SILENT_BELOW_DB)
    return list(np.select([sound, expected > noise + _CLEAR_DB], ["ok", "silent"], "faint"))


def _conclude(run: RunFolder, pause: bool) -> UnitCheck:
    rows = run.journal()
    health = ["shown"] * len(rows) if pause else _health(rows)
    simulated = run.manifest["simulated"]
    table = ([*row.values(), word, int(simulated)] for row, word in zip(rows, health, strict=True))
    run.publish("units.csv", csv_bytes([*rows[0], "health", "simulated"], table))

    def units(word: str) -> list[int] | None:
        found = {row["unit"] for row, said in zip(rows, health, strict=True) if said == word}
        return None if pause else sorted(found)

    check = UnitCheck(
        run=run.record(),
        simulated=simulated,
        pins=len(rows),
        silent_units=units("silent"),
        faint_units=units("faint"),
    )
    return publish(run, check)
