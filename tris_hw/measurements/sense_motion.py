"""`sense` with no background finds what moves, by its Doppler shift, while data plays."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tris_hw.analysis.directions import direction_warnings
from tris_hw.analysis.movers import (
    blind_speeds_m_s,
    doppler_search,
    radial_speed,
    sighting_of,
    speed_a_hertz,
)
from tris_hw.bench.bench import Bench
from tris_hw.bench.iq_reader import IqReader
from tris_hw.config.lab import Config
from tris_hw.dsp.doppler import DataDwell, DopplerMap, Mover
from tris_hw.errors import DeviceError
from tris_hw.measurements.base import table_digest
from tris_hw.measurements.data_players import NOT_SYNCHRONISED, player_for
from tris_hw.measurements.sense import DirectionFinding, bank_for, require_false_alarm_rate
from tris_hw.model.decibels import to_db
from tris_hw.model.progress import Progress
from tris_hw.planning.channels import Channels
from tris_hw.results.sensing import SensedTarget, Sensing
from tris_hw.runs.folder import RunRecord
from tris_hw.runs.journal import Entry
from tris_hw.runs.recorder import Recorder

_TRIES = 4


@dataclass(frozen=True, eq=False)
class DataDwellEntry(DataDwell, Entry):
    kind = "data dwell"


class SenseMotion(DirectionFinding[Sensing]):
    """Plays the users' beams with random data, and sensing beams in all directions."""

    result = Sensing

    def __init__(
        self, config: Config, channels: Channels, false_alarm_rate: float, progress: Progress
    ) -> None:
        require_false_alarm_rate(false_alarm_rate)
        super().__init__(config, channels, None)
        self._bank, self._false_alarm_rate = bank_for(channels, True, progress), false_alarm_rate
        self._search = doppler_search(self._bank, false_alarm_rate)

    def flags(self) -> dict[str, Any]:
        return super().flags() | {"design": table_digest(self._bank.frame.indices)}

    def acquire(self, bench: Bench[IqReader], run: Recorder) -> None:
        bench.move_probe_to_stand(scatterers=False)
        for _ in run.pending("Listening", {"data dwell": None}):
            player, power_w = player_for(bench, self._bank), self._config.setup.horn.max_power_w
            with bench.transmitting(player.first_frame, power_w), bench.clock.timing():
                player.begin()
                bench.set_up_echoes(True)
                began_s = bench.clock.now_s()
                try:
                    seen = next(filter(None, (player.dwell() for _ in range(_TRIES))), None)
                finally:
                    player.pause()
                bench.confirm()
            if seen is None:
                raise DeviceError(NOT_SYNCHRONISED)
            run.record(DataDwellEntry(**vars(replace(seen, time_s=seen.time_s - began_s))))
        bench.rest()

    def analyse(self, record: RunRecord) -> Sensing:
        (seen,), setup = DataDwellEntry.among(record.journal), self._config.setup
        found = self._search.map_of(seen)
        targets = [self._target(mover) for mover in found.movers() if not mover.companion]
        elevations_deg = np.degrees(np.arcsin(np.clip(self._search.v[[0, -1]], -1, 1)))
        return Sensing(
            run=record.with_arrays(speed_map=self._speed_map(found)),
            simulated=record.manifest["simulated"],
            empty=False,
            targets=targets,
            background=None,
            background_snr_db=to_db(found.leakage_snr),
            false_alarm_rate=self._false_alarm_rate,
            threshold_snr_db=to_db(found.threshold),
            widest_deg=round(math.degrees(math.asin(self._search.u[-1])), 6),
            elevation_limits_deg=elevations_deg.tolist(),
            fastest_m_s=float(found.doppler_hz[-1] * speed_a_hertz(setup)),
            blind_speeds_m_s=blind_speeds_m_s(setup, seen),
            warnings=self._stand_warnings()
            + (direction_warnings(self._channels) if targets else []),
        )

    def _target(self, mover: Mover) -> SensedTarget:
        echo = sighting_of(self._config.setup, mover)
        angles_deg, sigmas_deg = np.degrees([echo.angles_rad, echo.sigmas_rad]).tolist()
        speed_m_s, speed_sigma_m_s = radial_speed(self._config.setup, echo, None)
        return SensedTarget(
            azimuth_deg=angles_deg[0],
            azimuth_sigma_deg=sigmas_deg[0],
            elevation_deg=angles_deg[1],
            elevation_sigma_deg=sigmas_deg[1],
            distance_m=None,
            distance_sigma_m=None,
            least_distance_m=0.0,
            snr_db=to_db(echo.snr),
            speed_m_s=speed_m_s,
            speed_sigma_m_s=speed_sigma_m_s,
        )

    def _speed_map(self, found: DopplerMap) -> dict[str, Any]:
        """Give the arrays of speed_map.npz. Each cell has the SNR of its best elevation."""
        snr = np.maximum(found.snr.max(axis=1)[::-1], 1e-3)
        return {
            "azimuth_deg": np.degrees(np.arcsin(self._search.u)),
            "speed_m_s": -found.doppler_hz[::-1] * speed_a_hertz(self._config.setup),
            "snr_db": (10 * np.log10(snr)).astype(np.float32),
        }
