"""`track` follows targets with its beams, while the users' data goes on."""

import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from tris_hw.air.carousel import Carousel
from tris_hw.air.packets import PACKET_SYMBOLS, Mode
from tris_hw.analysis.directions import direction_warnings
from tris_hw.bench.bench import Bench
from tris_hw.bench.iq_reader import IqReader
from tris_hw.config.lab import Config
from tris_hw.dsp.qam import QPSK
from tris_hw.errors import InputError
from tris_hw.measurements.data_players import NOT_SYNCHRONISED, player_for
from tris_hw.measurements.send import carousels_for
from tris_hw.measurements.sense import DirectionFinding, StoredBackground, bank_for
from tris_hw.measurements.track_loop import (
    CUT_AZIMUTH_DEG,
    FALSE_ALARM_RATE,
    SPARE_GAIN,
    TARGET_GAIN,
    TrackEntry,
    TrackLoop,
    TrackTotals,
)
from tris_hw.model.decibels import to_db, to_dbm
from tris_hw.model.progress import Progress
from tris_hw.model.setup import Setup, SetupError
from tris_hw.planning.channels import Channels
from tris_hw.planning.data_codebook import require_codebook
from tris_hw.results.track import SentFile, Track
from tris_hw.runs.folder import RunRecord
from tris_hw.runs.recorder import Recorder

_DOING = {
    "searching": "Searching for a target",
    "tracking": "Tracking",
    "coasting": "Tracking, with no echo just now",
    "lost": "The target is lost; searching",
}
_USUAL_SHARE = 0.05  # of the time, or of the dwells, that needs no warning


class TrackTarget(DirectionFinding[Track]):
    """Without a duration, Ctrl-C is its end. With one, that is an interruption like any other."""

    result = Track

    def __init__(
        self,
        config: Config,
        channels: Channels,
        stored: StoredBackground | None,
        duration_s: float | None,
        interval_s: float,
        files: Sequence[Path],
        progress: Progress,
    ) -> None:
        _require_trackable(config, duration_s, interval_s)
        super().__init__(config, channels, stored)
        self._duration_s, self._interval_s, self.has_end = duration_s, interval_s, bool(duration_s)
        self._files: list[Carousel] = []
        if files:
            self._files = carousels_for(files, len(config.setup.scene.users), Mode(QPSK, True))
            require_codebook(config.setup, QPSK)
        # After each look a stream's whole bank must be uploaded again, but only a short loop.
        self._bank = bank_for(channels, bool(files) or not stored, progress)
        if files and not self._bank.streams:
            raise SetupError(
                "--send: the controller cannot hold, or its line cannot carry, the users' symbols "
                "with a beam in every direction. Use fewer modulation.slots or fewer users, lower "
                "modulation.frequency, or build the controller with more limits.memory_slots.",
                "modulation",
            )
        background = stored.background if stored else None
        self._loop = TrackLoop(self._bank, self._at_carrier, background, interval_s)

    def flags(self) -> dict[str, Any]:
        sent = {"send": [file.manifest.file_id.hex() for file in self._files] or None}
        return super().flags() | {"duration": self._duration_s, "interval": self._interval_s} | sent

    def facts(self) -> dict[str, Any]:
        return super().facts() | {
            "track": _asked(self._config.setup, self._duration_s),
            "totals": None,
        }

    def acquire(self, bench: Bench[IqReader], run: Recorder) -> None:
        loop, end_s = self._loop, self._duration_s or math.inf
        earlier = run.entries(TrackEntry)[-1:]
        if earlier:
            run.warn("The track was resumed. Its times and shares leave out the time in between.")
        bench.move_probe_to_stand(scatterers=False)
        player = player_for(bench, self._bank, self._files, narrow=not self._stored)
        totals = earlier[0].totals if earlier else None
        with ExitStack() as stack:
            # Only in memory: after a failure, the feed goes off before anything is written.
            stack.callback(lambda: run.folder.manifest.update(totals=totals))
            power_w = self._config.setup.horn.max_power_w
            stack.enter_context(bench.transmitting(player.first_frame, power_w))
            stack.enter_context(bench.clock.timing())
            stack.callback(player.pause)
            loop.begin(bench, player, totals and replace(totals))
            while loop.totals.duration_s < end_s:
                totals = (entry := loop.step()).totals
                run.record(entry, key=f"step {entry.step}")
                total = math.ceil(end_s) if self.has_end else None
                run.progress(_DOING[entry.state], int(entry.time_s), total)
            bench.confirm()
        bench.rest()

    def concludes_when_stopped(self, manifest: Mapping[str, Any]) -> bool:
        return manifest["totals"] is not None

    def analyse(self, record: RunRecord) -> Track:
        setup, manifest, stored = self._config.setup, record.manifest, self._stored
        totals = TypeAdapter(TrackTotals).validate_python(manifest["totals"])
        duration_s, first = totals.duration_s, next(iter(totals.targets), None)
        files = [_sent(setup, file, totals) for file in self._files]
        warnings = record.warnings + self._stand_warnings() + direction_warnings(self._channels)
        return Track(
            run=record,
            simulated=manifest["simulated"],
            duration_s=duration_s,
            steps=totals.steps,
            looks=totals.looks,
            interrupted=manifest.get("stopped", False),
            state=totals.state,
            azimuth_deg=first.azimuth_deg if first else None,
            elevation_deg=first.elevation_deg if first else None,
            azimuth_sigma_deg=first.azimuth_sigma_deg if first else None,
            elevation_sigma_deg=first.elevation_sigma_deg if first else None,
            targets=totals.targets,
            identities=totals.identities,
            losses=totals.losses,
            tracked_share=totals.tracked_s / duration_s,
            fresh_share=totals.fresh_s / duration_s,
            sensing_share=totals.sensing_s / duration_s,
            idle_share=totals.idle_s / duration_s,
            met_share=totals.met_s / duration_s,
            required_gain_dbm=manifest["track"]["required_gain_dbm"],
            target_gain_dbm=to_dbm(totals.target_j / totals.tracked_s) if totals.target_j else None,
            user_rate=[bits / duration_s for bits in totals.user_bits_hz],
            energy_efficiency=sum(totals.user_bits_hz) / totals.drawn_j or None,
            design_s=totals.processing_s / totals.steps,
            false_alarm_rate=FALSE_ALARM_RATE,
            blind_speeds_m_s=totals.blind_speeds_m_s,
            files=files,
            background=str(stored.folder) if stored else None,
            warnings=warnings + _warnings(setup, totals) + _file_warnings(files),
        )


def _require_trackable(config: Config, duration_s: float | None, interval_s: float) -> None:
    if duration_s is not None and not 0 < duration_s < math.inf:
        raise InputError(f"the duration is {duration_s:g} s. Give a time above 0, or leave it out.")
    if not 0.05 <= interval_s <= 60:
        raise InputError(f"the interval between looks is {interval_s:g} s. Give 0.05 to 60 s.")
    targets = config.setup.scene.targets
    if not targets or not targets[0].min_gain_w:
        raise InputError(
            f"{config.document.where(('scene',))}: a track needs scene.target, whose "
            "distance an echo does not give, and requirements.min_target_gain. Add them."
        )


def _asked(setup: Setup, duration_s: float | None) -> dict[str, Any]:
    users = [
        {"name": u.name, "azimuth_deg": math.degrees(u.place.azimuth_rad), "min_rate": u.min_rate}
        for u in setup.scene.users
    ]
    return {
        "duration_s": duration_s,
        "required_gain_dbm": to_dbm(setup.scene.targets[0].min_gain_w),
        "users": users,
        "cut_azimuth_deg": CUT_AZIMUTH_DEG,
    }


def _sent(setup: Setup, file: Carousel, totals: TrackTotals) -> SentFile:
    pass_s = file.packets_a_pass * PACKET_SYMBOLS / setup.modulation.symbol_rate_hz
    return SentFile(
        user=setup.scene.users[file.user - 1].name,
        name=file.manifest.name.decode(errors="replace"),
        size_bytes=file.manifest.size,
        passes=(totals.duration_s - totals.sensing_s - totals.idle_s) / pass_s,
    )


def _file_warnings(files: list[SentFile]) -> list[str]:
    return [
        f"Only {file.passes:.0%} of {file.name} was sent to {file.user}. Track for longer."
        for file in files
        if file.passes < 1
    ]


def _warnings(setup: Setup, totals: TrackTotals) -> list[str]:
    warnings, notable_s = [], _USUAL_SHARE * totals.duration_s
    if totals.looks_changed > max(_USUAL_SHARE * totals.looks, 1):
        warnings.append(
            f"{totals.looks_changed} of {totals.looks} looks did not fit the background, so a "
            "target may be false. If the probe or the room has changed, record it again."
        )
    if totals.steps_unheard > max(_USUAL_SHARE * totals.steps, 1):
        warnings.append(f"In {totals.steps_unheard} of {totals.steps} steps {NOT_SYNCHRONISED}")
    if (stale_s := totals.tracked_s - totals.fresh_s - totals.sensing_s) > notable_s:
        advice = "" if totals.looks else " One that stands still is seen only with --background."
        warnings.append(
            f"For {stale_s:.1f} s a target gave no fresh echo, so the beam may have been off it. "
            f"That time does not count as met.{advice}"
        )
    for name, short_s in totals.unmet_s.items():
        how = (
            f" with {to_db(SPARE_GAIN):.0f} dB to spare, at "
            f"{setup.scene.targets[0].sector.centre.distance_m:g} m"
        )
        if short_s > notable_s:
            warnings.append(
                f"For {short_s:.1f} s the beams were not predicted to satisfy {name}"
                f"{how if name == TARGET_GAIN else ''}. Ask for less, or allow more power."
            )
    if totals.idle_s:
        warnings.append(
            f"The host fell behind, so the users got no data for {totals.idle_s:.2f} s. Close "
            "other programs, or lower the symbol rate."
        )
    if totals.looks and (setup.scene.avoided or setup.requirements.max_harmonic):
        warnings.append(
            "The codes of a look go in all directions. While they play, neither scene.avoid nor "
            "requirements.max_harmonic holds."
        )
    if setup.requirements.csi_error:
        warnings.append(
            "A track does not hold requirements.csi_error: its sensing beams are made, and its "
            "requirements are judged, for the channels as they are estimated."
        )
    if setup.design.method != "optimal":
        warnings.append(f"A track uses optimal beams, not design.method: {setup.design.method}.")
    return warnings
