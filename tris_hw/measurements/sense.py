"""`sense` finds targets by their echoes, against a background of the empty room."""

import math
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from tris_hw.analysis.directions import direction_warnings, echo_warnings, motion_warnings
from tris_hw.bench.bench import Bench
from tris_hw.bench.iq_reader import IqReader
from tris_hw.bench.sounding import dwell
from tris_hw.config.lab import Config
from tris_hw.dsp.background import Background, Dwell
from tris_hw.errors import InputError
from tris_hw.measurements.base import Measurement, Outcome
from tris_hw.model.arrays import Real
from tris_hw.model.decibels import to_db
from tris_hw.model.measured_channels import MeasuredChannels
from tris_hw.model.progress import Progress
from tris_hw.model.setup import faults_of
from tris_hw.planning.beam_bank import BeamBank, make_bank
from tris_hw.planning.channels import Channels
from tris_hw.planning.planner import make_plan
from tris_hw.planning.sensing import WIDEST_ECHO_RAD, EchoFinder
from tris_hw.planning.sounding_codes import echo_codes
from tris_hw.results.sensing import SensedTarget, Sensing
from tris_hw.runs.folder import RunFolder, RunRecord
from tris_hw.runs.journal import Entry
from tris_hw.runs.recorder import Recorder

FALSE_ALARM_RATE = 1e-3
BACKGROUND_VERSION = 1

_BACKGROUND_DWELLS = 8  # its noise then adds 0.5 dB to a dwell's


@dataclass(frozen=True, eq=False)
class StoredBackground:
    background: Background
    folder: Path
    simulated: bool


@dataclass(frozen=True, eq=False)
class DwellEntry(Dwell, Entry):
    kind = "dwell"


class DirectionFinding(Measurement[IqReader, Outcome]):
    """A measurement that takes the surface for an array, with any calibration and background."""

    needs = IqReader

    def __init__(self, config: Config, channels: Channels, stored: StoredBackground | None) -> None:
        self._config, self._channels, self._stored = config, channels, stored
        self._at_carrier = without_skew(channels)

    @property
    def calibration(self) -> MeasuredChannels | None:
        return self._channels.measured

    def flags(self) -> dict[str, Any]:
        return super().flags() | {"background": self._stored and self._stored.folder}

    def facts(self) -> dict[str, Any]:
        if (stored := self._stored) is None:
            return {}
        return {"background": {"run_dir": stored.folder, "simulated": stored.simulated}}

    def _stand_warnings(self) -> list[str]:
        stand = self._config.settings.bench.probe
        if stand.azimuth_rad is not None and stand.distance_m is not None:
            return []
        return [
            f"The probe is taken to stand at {self._config.setup.probe}, and hides any echo from "
            "that direction. Put it beside the surface, and set bench.probe's azimuth and distance."
        ]


class Sense(DirectionFinding[Sensing]):
    """Finds targets against a stored background; without one, it records a background."""

    result = Sensing

    def __init__(
        self,
        config: Config,
        channels: Channels,
        stored: StoredBackground | None,
        false_alarm_rate: float,
    ) -> None:
        require_false_alarm_rate(false_alarm_rate)
        super().__init__(config, channels, stored)
        self._codes, self._false_alarm_rate = echo_codes(config.setup), false_alarm_rate
        self._finder = EchoFinder(self._at_carrier, false_alarm_rate)

    def facts(self) -> dict[str, Any]:
        return super().facts() or {"recorded_with": background_conditions(self._config)}

    def acquire(self, bench: Bench[IqReader], run: Recorder) -> None:
        bench.move_probe_to_stand(scatterers=self._stored is not None)
        dwells = {f"dwell {at}": at for at in range(1 if self._stored else _BACKGROUND_DWELLS)}
        with bench.transmitting(self._codes.first_frame, self._config.setup.horn.max_power_w):
            for _ in run.pending("Listening", dwells):
                run.record(DwellEntry(**vars(dwell(bench, self._codes))))
        bench.rest()

    def analyse(self, record: RunRecord) -> Sensing:
        dwells: list[Dwell] = [*DwellEntry.among(record.journal)]
        finder, stored, warnings, targets = self._finder, self._stored, self._stand_warnings(), []
        if stored:
            background = stored.background
            echoes = finder.find(dwells[0], background)
            targets = [SensedTarget.of(echo) for echo in echoes.found]
            warnings += direction_warnings(self._channels) if targets else []
            warnings += echo_warnings(finder, background, dwells[0], echoes)
            record = record.with_arrays(angle_map=angle_map(*finder.snr_map(dwells[0], background)))
        else:
            background, frame = Background.of(dwells), self._codes.first_frame
            warnings += motion_warnings(background, dwells)
            played = {"code_states": frame.indices, "code_slot_rate_hz": frame.slot_rate_hz}
            record = record.with_arrays(
                background={"format_version": BACKGROUND_VERSION} | asdict(background) | played,
                angle_map=angle_map(*finder.background_map(background)),
            )
        one_dwell = background.noise_s / dwells[0].capture_s
        return Sensing(
            run=record,
            simulated=record.manifest["simulated"],
            empty=stored is None,
            targets=targets,
            background=str(stored.folder) if stored else None,
            background_snr_db=float(to_db(np.sum(np.abs(background.transfer) ** 2 / one_dwell))),
            false_alarm_rate=self._false_alarm_rate,
            threshold_snr_db=float(to_db(finder.threshold)),
            widest_deg=round(math.degrees(WIDEST_ECHO_RAD), 6),
            warnings=warnings,
        )


def require_false_alarm_rate(false_alarm_rate: float) -> None:
    if not 1e-12 <= false_alarm_rate <= 0.1:
        raise InputError(f"the false-alarm rate is {false_alarm_rate:g}. Give 1e-12 to 0.1.")


def bank_for(channels: Channels, streamed: bool, progress: Progress) -> BeamBank:
    """Design the scene's optimal beams, and add sensing beams to their data."""
    with faults_of("board"):
        channels.setup.controller.require(channels.setup.modulation.slots, 0.0, symbols=1)
    setup = replace(channels.setup, design=replace(channels.setup.design, method="optimal"))
    return make_bank(make_plan(replace(channels, setup=setup), progress), streamed)


def background_conditions(config: Config) -> dict[str, Any]:
    """Give the settings besides the map and the optics that a background depends on."""
    setup, bench = config.setup, config.settings.bench
    conditions = {
        "bench.probe": setup.probe.xyz_m.round(5).tolist(),
        "feed.max_power": float(f"{setup.horn.max_power_w:.6g}"),
        "modulation.frequency": setup.modulation.frequency_hz,
    }
    room = {"bench.seed": bench.seed, "bench.impairments": bench.impairments}
    offset = {"bench.receiver.power_offset": bench.receiver.power_offset}
    return {**conditions, **(offset if config.on_hardware else room)}


def without_skew(channels: Channels) -> Channels:
    """Give the channels with a calibration's transfers at the carrier, as its journal has them.

    Those that it publishes are for the signal's harmonic, where the lanes' skew has turned them.
    Lanes run along the surface, so that would tilt every direction.
    """
    if not (measured := channels.measured):
        return channels
    run, transfers = RunFolder(Path(measured.source)), measured.transfers.copy()
    frames = [entry for entry in run.journal() if {"place", "units", "transfer"} <= set(entry)]
    for transfer, place in zip(transfers, (run.result() or {}).get("places", []), strict=False):
        sums, counts = np.zeros_like(transfer), np.zeros(len(transfer))
        for frame in (frame for frame in frames if frame["place"] == place["name"]):
            sums[frame["units"]] += np.array(frame["transfer"]) @ [1, 1j]
            counts[frame["units"]] += 1
        if counts.all():
            transfer[:] = sums / counts * (transfer != 0)
    return replace(channels, measured=replace(measured, transfers=transfers))


def angle_map(angles_deg: Real, snr: Real) -> dict[str, Any]:
    """Give the arrays of angle_map.npz."""
    snr_db = (10 * np.log10(np.maximum(snr, 1e-3))).astype(np.float32)
    return {"azimuth_deg": angles_deg, "elevation_deg": angles_deg, "snr_db": snr_db}
