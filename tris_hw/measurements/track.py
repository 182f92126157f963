"""`track` follows a target with its beam, while the users keep their rates."""

import math
from collections.abc import Mapping
from typing import Any

from tris_hw.analysis.directions import direction_warnings
from tris_hw.bench.bench import Bench
from tris_hw.bench.iq_reader import IqReader
from tris_hw.config.lab import Config
from tris_hw.errors import InputError
from tris_hw.measurements.sense import DirectionFinding, StoredBackground
from tris_hw.measurements.track_loop import CUT_AZIMUTH_DEG, TrackEntry, TrackLoop, TrackTotals
from tris_hw.model.decibels import to_dbm
from tris_hw.model.setup import Setup
from tris_hw.planning.channels import Channels
from tris_hw.results.track import Track
from tris_hw.runs.folder import RunRecord
from tris_hw.runs.recorder import Recorder

_DOING = {
    "searching": "Searching for a target",
    "tracking": "Tracking",
    "coasting": "Tracking, with no echo just now",
    "lost": "The target is lost; searching",
}
_USUAL_SHARE = 0.05  # of dwells that do not fit the background, by chance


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
    ) -> None:
        _require_trackable(config, duration_s, interval_s)
        super().__init__(config, channels, stored)
        self._duration_s, self._interval_s, self.has_end = duration_s, interval_s, bool(duration_s)
        background = stored.background if stored else None
        self._loop = TrackLoop(channels, self._at_carrier, background, interval_s)

    def flags(self) -> dict[str, Any]:
        return super().flags() | {"duration": self._duration_s, "interval": self._interval_s}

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
        bench.move_probe_to_stand(scatterers=True)
        feeding = bench.transmitting(loop.codes.first_frame, self._config.setup.horn.max_power_w)
        try:
            with feeding, bench.clock.timing():
                loop.begin(bench, earlier[0].totals if earlier else None)
                while not loop.steps or loop.now_s < end_s - 1e-6:
                    run.record(loop.step(), key=f"step {loop.steps - 1}")
                    total = math.ceil(end_s) if self.has_end else None
                    run.progress(_DOING[loop.tracker.state], int(loop.now_s), total)
                    loop.wait(end_s)
                loop.settle_accounts()
        finally:
            # Only in memory: after a failure, the feed goes off before anything is written.
            run.folder.manifest["totals"] = loop.totals if loop.ledger.total_s else None
        bench.rest()

    def concludes_when_stopped(self, manifest: Mapping[str, Any]) -> bool:
        return manifest["totals"] is not None

    def analyse(self, record: RunRecord) -> Track:
        setup, manifest, stored = self._config.setup, record.manifest, self._stored
        totals = TrackTotals(**manifest["totals"])
        warnings = record.warnings + self._stand_warnings() + direction_warnings(self._channels)
        return Track(
            run=record,
            simulated=manifest["simulated"],
            duration_s=totals.duration_s,
            steps=totals.steps,
            looks=totals.dwells,
            interrupted=manifest.get("stopped", False),
            state=totals.state,
            **totals.estimate,
            losses=totals.losses,
            tracked_share=totals.tracked_s / totals.duration_s,
            sensing_share=totals.sensing_s / totals.duration_s,
            met_share=totals.met_s / totals.duration_s,
            required_gain_dbm=manifest["track"]["required_gain_dbm"],
            target_gain_dbm=None if totals.target_gain_w is None else to_dbm(totals.target_gain_w),
            user_rate=totals.user_rate,
            energy_efficiency=sum(totals.user_rate) / totals.drawn_w if totals.user_rate else None,
            design_s=totals.design_s / max(totals.steps, 1),
            background=str(stored.folder) if stored else None,
            warnings=warnings + _warnings(setup, totals, stored is not None, self._interval_s),
        )


def _require_trackable(config: Config, duration_s: float | None, interval_s: float) -> None:
    if duration_s is not None and not 0 < duration_s < math.inf:
        raise InputError(f"the duration is {duration_s:g} s. Give a time above 0, or leave it out.")
    if not 0.05 <= interval_s <= 60:
        raise InputError(f"the interval between dwells is {interval_s:g} s. Give 0.05 to 60 s.")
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


def _warnings(
    setup: Setup, totals: TrackTotals, has_background: bool, interval_s: float
) -> list[str]:
    warnings = []
    distance_m = setup.scene.targets[0].sector.centre.distance_m
    if not has_background:
        warnings.append(
            "With no background, only what moves is seen, and less exactly: a target that stops "
            "fades within some ten dwells. Record one with 'tris-hw sense --empty'."
        )
    elif totals.dwells_changed > max(_USUAL_SHARE * totals.dwells, 1):
        warnings.append(
            f"{totals.dwells_changed} of {totals.dwells} dwells did not fit the background, so the "
            "target may be false. If the probe or the room has changed, record it again."
        )
    if (short_s := totals.tracked_s - totals.met_s) > _USUAL_SHARE * totals.duration_s:
        warnings.append(
            f"For {short_s:.1f} s no table met every requirement, with the target at "
            f"{distance_m:g} m. Ask for less, allow more power, or give a longer --interval."
        )
    if totals.steps_undesigned:
        warnings.append(
            f"In {totals.steps_undesigned} steps no design was found, and the beam stayed behind."
        )
    if totals.period_s > interval_s:
        warnings.append(
            f"A dwell takes so long on this bench that they were {totals.period_s:.2f} s apart."
        )
    if setup.scene.avoided:
        warnings.append(
            "The codes go in all directions: scene.avoid does not hold while they play."
        )
    if setup.requirements.max_harmonic:
        warnings.append("A track does not check requirements.max_harmonic.")
    if setup.design.method != "optimal":
        warnings.append(f"A track uses optimal beams, not design.method: {setup.design.method}.")
    return warnings
