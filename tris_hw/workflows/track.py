"""Following a target with its beam, while the users keep their rates."""

import math
from pathlib import Path
from typing import Any

from tris_hw.bench.echoes import stand_probe
from tris_hw.errors import InputError
from tris_hw.model.decibels import to_dbm
from tris_hw.model.setup import Setup
from tris_hw.planning.channels import Channels
from tris_hw.results.publishing import publish
from tris_hw.results.sensing import Sensing
from tris_hw.results.track import Track
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.thinning import thinned_record
from tris_hw.workflows.backgrounds import StoredBackground, load_background
from tris_hw.workflows.plans import Folder
from tris_hw.workflows.sense import calibration_facts, direction_warnings, stand_warnings
from tris_hw.workflows.session import Session
from tris_hw.workflows.track_loop import CUT_AZIMUTH_DEG, TrackLoop

_DOING = {
    "searching": "Searching for a target",
    "tracking": "Tracking",
    "coasting": "Tracking, with no echo just now",
    "lost": "The target is lost; searching",
}
_USUAL_SHARE = 0.05  # of looks that do not fit the background, by chance


def track(
    session: Session,
    channels: Channels,
    background_run: Sensing | Folder | None,
    duration_s: float | None,
    interval_s: float,
    out: Path | None,
) -> Track:
    """Without a duration, Ctrl-C is its end. With one, that is an interruption like any other."""
    setup = channels.setup
    _require_trackable(session, duration_s, interval_s)
    stored = None if background_run is None else load_background(background_run, session.config)
    loop = TrackLoop(channels, stored.background if stored else None, interval_s)
    facts = calibration_facts(channels) | (stored.facts if stored else {})
    with session.new_run(Track.command, out, track=_asked(setup, duration_s), **facts) as run:
        interrupt = None
        try:
            _follow(session, run, loop, stored, duration_s or math.inf)
        except KeyboardInterrupt as error:
            if not loop.ledger.total_s:
                raise
            interrupt = error
        warnings = stand_warnings(session) + direction_warnings(channels)
        warnings += _warnings(setup, loop, stored)
        result = publish(run, _result(run, loop, interrupt is not None, warnings))
        # A note says that the bench could not be left safe.
        if interrupt and (duration_s or getattr(interrupt, "__notes__", None)):
            raise interrupt
        return result


def _follow(
    session: Session, run: RunFolder, loop: TrackLoop, stored: StoredBackground | None, end_s: float
) -> None:
    setup, total = session.config.setup, None if end_s == math.inf else math.ceil(end_s)
    with session.bench(run) as bench:
        if stored:
            stored.require_bench(bench)
        stand_probe(bench, setup.probe)
        feeding = bench.transmitting(loop.codes.first_frame, setup.horn.max_power_w)
        with feeding, bench.clock.timing():
            loop.begin(bench)
            while not loop.steps or loop.now_s < end_s - 1e-6:
                run.log(loop.step())
                session.progress(_DOING[loop.tracker.state], int(loop.now_s), total)
                loop.wait(end_s)
            loop.settle_accounts()
        bench.rest()


def _require_trackable(session: Session, duration_s: float | None, interval_s: float) -> None:
    if duration_s is not None and not 0 < duration_s < math.inf:
        raise InputError(f"the duration is {duration_s:g} s. Give a time above 0, or leave it out.")
    if not 0.05 <= interval_s <= 60:
        raise InputError(f"the interval between looks is {interval_s:g} s. Give 0.05 to 60 s.")
    targets = session.config.setup.scene.targets
    if not targets or not targets[0].min_gain_w:
        raise InputError(
            f"{session.config.document.where(('scene',))}: a track needs scene.target, whose "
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


def _result(run: RunFolder, loop: TrackLoop, interrupted: bool, warnings: list[str]) -> Track:
    ledger, manifest = loop.ledger, run.manifest
    return Track(
        run=thinned_record(run),
        simulated=manifest["simulated"],
        duration_s=ledger.total_s,
        steps=loop.steps,
        looks=loop.looks,
        interrupted=interrupted,
        state=loop.tracker.state,
        **loop.estimate(ledger.total_s),
        losses=loop.tracker.losses,
        tracked_share=ledger.tracked_s / ledger.total_s,
        sensing_share=ledger.sensing_s / ledger.total_s,
        met_share=ledger.met_s / ledger.total_s,
        required_gain_dbm=manifest["track"]["required_gain_dbm"],
        target_gain_dbm=None if ledger.target_gain_w is None else to_dbm(ledger.target_gain_w),
        user_rate=ledger.mean.rates.tolist(),
        energy_efficiency=ledger.mean.energy_efficiency,
        design_s=loop.design_s / max(loop.steps, 1),
        background=str(manifest["background"]["run_dir"]) if "background" in manifest else None,
        warnings=warnings,
    )


def _warnings(setup: Setup, loop: TrackLoop, stored: StoredBackground | None) -> list[str]:
    ledger, warnings = loop.ledger, []
    distance_m = setup.scene.targets[0].sector.centre.distance_m
    if stored is None:
        warnings.append(
            "With no background, only what moves is seen, and less exactly: a target that stops "
            "fades within some ten looks. Record one with 'tris-hw sense --empty'."
        )
    elif loop.looks_changed > max(_USUAL_SHARE * loop.looks, 1):
        warnings.append(
            f"{loop.looks_changed} of {loop.looks} looks did not fit the background, so the "
            "target may be false. If the probe or the room has changed, record it again."
        )
    if (short_s := ledger.tracked_s - ledger.met_s) > _USUAL_SHARE * ledger.total_s:
        warnings.append(
            f"For {short_s:.1f} s no table met every requirement, with the target at "
            f"{distance_m:g} m. Ask for less, allow more power, or look less often."
        )
    if loop.steps_undesigned:
        warnings.append(
            f"In {loop.steps_undesigned} steps no design was found, and the beam stayed behind."
        )
    if loop.period_s > loop.interval_s:
        warnings.append(
            f"A look takes so long on this bench that they were {loop.period_s:.2f} s apart."
        )
    if setup.scene.avoided:
        warnings.append(
            "The codes go in all directions: scene.avoid does not hold while they play."
        )
    if setup.requirements.max_harmonic:
        warnings.append("A track does not check requirements.max_harmonic.")
    return warnings
