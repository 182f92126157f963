"""The loop of a track: listen to the users' data for echoes, filter them, and steer the beams."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tris_hw.analysis.movers import blind_speeds_m_s, doppler_search, radial_speed, sighting_of
from tris_hw.bench.bench import Bench
from tris_hw.bench.iq_reader import IqReader
from tris_hw.bench.sounding import dwell
from tris_hw.dsp.aperture import angles_of
from tris_hw.dsp.background import Background
from tris_hw.dsp.tracking import HOLD_S, Sighting, Target, Tracker
from tris_hw.errors import DeviceError
from tris_hw.measurements.data_players import NOT_SYNCHRONISED, DataPlayer
from tris_hw.model.arrays import Real
from tris_hw.model.decibels import from_db, to_db, to_dbm
from tris_hw.model.levels import levels_dbm
from tris_hw.model.scene import points_m
from tris_hw.planning.beam_bank import BeamBank
from tris_hw.planning.channels import Channels
from tris_hw.planning.illumination_codes import frame_gains_w, illumination_codes
from tris_hw.planning.sensing import EchoFinder, focus_m
from tris_hw.planning.service import Service, ServiceModel
from tris_hw.planning.sounding_codes import echo_codes
from tris_hw.results.track import FollowedTarget
from tris_hw.runs.journal import Entry

CUT_AZIMUTH_DEG = np.linspace(-60, 60, 61)
FALSE_ALARM_RATE = 1e-4
"""The chance that noise alone gives an echo in one dwell."""
SPARE_GAIN = from_db(2.0)
"""A predicted gain counts with this much to spare, for fading and for the unknown distance."""
TARGET_GAIN = "requirements.min_target_gain"

_LOOKS_TO_LOSE = 3
_SILENT_S = 0.5  # with no Doppler shift, before a look is taken for a target
_MOST_LOOK_SHARE = 0.5
_MOST_DEAF_S = 5.0
_ESTIMATE = ("azimuth_deg", "elevation_deg", "azimuth_sigma_deg", "elevation_sigma_deg")
_ECHO = ("echo_time_s", "echo_azimuth_deg", "echo_elevation_deg", "snr_db")


@dataclass
class TrackTotals:
    """The sums over a track so far, from which its result is made and from which it resumes."""

    user_bits_hz: list[float]
    """Each user's rate, integrated over time."""
    duration_s: float = 0.0
    sensing_s: float = 0.0
    idle_s: float = 0.0
    tracked_s: float = 0.0
    fresh_s: float = 0.0
    met_s: float = 0.0
    unmet_s: dict[str, float] = field(default_factory=dict)
    """The time with fresh echoes for which each requirement was missed."""
    drawn_j: float = 0.0
    target_j: float = 0.0
    processing_s: float = 0.0
    steps: int = 0
    steps_unheard: int = 0
    looks: int = 0
    looks_changed: int = 0
    identities: int = 0
    losses: int = 0
    state: str = "searching"
    blind_speeds_m_s: list[float] = field(default_factory=list)
    targets: list[FollowedTarget] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class TrackEntry(Entry):
    """One step of a track, as docs/sensing.md describes it. What is not known is None."""

    kind = "track step"

    step: int
    time_s: float
    state: str
    azimuth_deg: float | None
    elevation_deg: float | None
    azimuth_sigma_deg: float | None
    elevation_sigma_deg: float | None
    azimuth_rate_deg_s: float | None
    speed_m_s: float | None
    beam_azimuth_deg: float
    beam_elevation_deg: float
    cut_dbm: Real
    target_gain_dbm: float
    user_rate: Real
    energy_efficiency: float | None
    sensing_share: float
    met: bool
    echo_time_s: float | None
    echo_azimuth_deg: float | None
    echo_elevation_deg: float | None
    snr_db: float | None
    targets: list[FollowedTarget]
    totals: TrackTotals


class TrackLoop:
    """Making one touches no device.

    Args:
        at_carrier: the channels without the lanes' skew, for the codes of a look.
        background: without one there are no looks, and only what moves is seen.
        interval_s: the least time from one look to the next.
    """

    def __init__(
        self, bank: BeamBank, at_carrier: Channels, background: Background | None, interval_s: float
    ) -> None:
        self._setup = setup = bank.setup
        self._channels, self._background, self._interval_s = (
            bank.plan.channels,
            background,
            interval_s,
        )
        self._search, self._model = doppler_search(bank, FALSE_ALARM_RATE), ServiceModel(bank)
        if background:
            self._codes, self._finder = echo_codes(setup), EchoFinder(at_carrier, FALSE_ALARM_RATE)
        hold_s = max(HOLD_S, _LOOKS_TO_LOSE * interval_s) if background else HOLD_S
        self.tracker = Tracker(setup.beamwidth_rad, hold_s)
        self.totals = TrackTotals([0.0] * len(setup.scene.users))
        self._wanted = setup.scene.targets[0]
        start = self._wanted.sector.centre
        self._aim_rad = np.array([start.azimuth_rad, start.elevation_rad])
        self._standing: set[Target] = set()
        self._unbooked_idle_s = 0.0

    def begin(
        self, bench: Bench[IqReader], player: DataPlayer, earlier: TrackTotals | None
    ) -> None:
        """Put the data on the air. The track's time starts then, or goes on from `earlier`.

        Call it within the bench's `transmitting` and its clock's `timing`.
        """
        self._bench, self._player = bench, player
        player.begin()
        self.totals = totals = earlier or self.totals
        self.tracker.identities, self.tracker.losses = totals.identities, totals.losses
        bench.set_up_echoes(True)
        self._start_s = bench.clock.now_s() - totals.duration_s
        self._heard_s = self._next_look_s = totals.duration_s

    @property
    def now_s(self) -> float:
        return self._bench.clock.now_s() - self._start_s

    def step(self) -> TrackEntry:
        """Take one dwell of the data, and then a look if one is needed and due. Steer by them."""
        totals, began_s = self.totals, self.totals.duration_s
        seen = self._player.dwell()
        heard_s = self.now_s
        if seen:
            movers = self._search.map_of(seen).movers()
            sightings = [sighting_of(self._setup, mover) for mover in movers]
            self.tracker.update(seen.time_s - self._start_s, sightings)
            self._heard_s, totals.blind_speeds_m_s = heard_s, blind_speeds_m_s(self._setup, seen)
        else:
            totals.steps_unheard += 1
            self.tracker.update(heard_s, [])
            if not self._background and heard_s - self._heard_s > _MOST_DEAF_S:
                raise DeviceError(f"for {_MOST_DEAF_S:g} s, {NOT_SYNCHRONISED}")
        uses = self._model.uses(seen.entries if seen else self._player.recent_entries())
        self._steer()
        totals.processing_s += self.now_s - heard_s
        service, gains_w, met = self._book_data(uses, began_s)
        if self._needs_look():
            self._look()
        totals.steps += 1
        totals.identities, totals.losses = self.tracker.identities, self.tracker.losses
        totals.targets = [self._describe(t, began_s, gains_w.get(t)) for t in self.tracker.targets]
        totals.state = totals.targets[0].state if totals.targets else self.tracker.state
        return self._entry(uses, service, met)

    def _steer(self) -> None:
        ahead_s = self.now_s + self._player.delay_s
        self._player.aim(
            [self._point_m(t, ahead_s)[:2] / focus_m(self._setup) for t in self.tracker.candidates]
        )
        if targets := self.tracker.targets:
            self._aim_rad = targets[0].at(ahead_s).angles_rad

    def _point_m(self, target: Target, time_s: float) -> Real:
        azimuth_rad, elevation_rad = target.at(time_s).angles_rad
        return points_m(azimuth_rad, elevation_rad, focus_m(self._setup))

    def _is_supported(self, target: Target) -> bool:
        """Tell whether the last dwell saw the target, or the last looks saw it standing still."""
        return target.fresh or (target.stands and target in self._standing)

    def _book_data(self, uses: Real, began_s: float) -> tuple[Service, dict[Target, float], bool]:
        """Book the time since `began_s` to the entries that played, and judge the requirements."""
        totals, targets, now_s = self.totals, self.tracker.targets, self.now_s
        # A stalled host hears of the idle time only afterwards, so it may span several steps.
        self._unbooked_idle_s += self._player.idle_s()
        idle_s = min(self._unbooked_idle_s, now_s - began_s)
        self._unbooked_idle_s -= idle_s
        followed_m = np.reshape([self._point_m(t, (began_s + now_s) / 2) for t in targets], (-1, 3))
        service = self._model.service(uses, followed_m)
        gains_w = dict(zip(targets, self._model.gains_w(uses, followed_m).tolist(), strict=True))
        fresh = bool(targets) and all(map(self._is_supported, targets))
        unmet = service.unmet
        if fresh and min(self._least_gain_w(uses, t, began_s, now_s) for t in targets) < (
            SPARE_GAIN * self._wanted.min_gain_w / self._setup.requirements.tolerance
        ):
            unmet = [*unmet, TARGET_GAIN]
        served_s = now_s - began_s - idle_s
        self._book(service, served_s, gains_w[targets[0]] if targets else None)
        self._book(self._model.paused(None), idle_s, 0.0 if targets else None)
        totals.idle_s += idle_s
        totals.fresh_s += served_s * fresh
        totals.met_s += served_s * (fresh and not unmet)
        for name in unmet if fresh else service.unmet:
            totals.unmet_s[name] = totals.unmet_s.get(name, 0.0) + served_s
        return service, gains_w, fresh and not unmet

    def _least_gain_w(self, uses: Real, target: Target, *times_s: float) -> float:
        """Give the least gain along a target's way, within its uncertainty and the config's."""
        sector = self._wanted.sector
        reach_rad = 2 * target.echo.sigmas_rad + [
            sector.half_azimuth_rad,
            sector.half_elevation_rad,
        ]
        around_rad = np.vstack([np.diag(reach_rad), -np.diag(reach_rad)])
        angles_rad = np.vstack([target.at(time_s).angles_rad + around_rad for time_s in times_s])
        places_m = points_m(angles_rad[:, 0], angles_rad[:, 1], sector.centre.distance_m)
        return float(self._model.gains_w(uses, places_m).min())

    def _book(self, service: Service, duration_s: float, gain_w: float | None) -> None:
        totals = self.totals
        totals.duration_s += duration_s
        totals.drawn_j += duration_s * service.drawn_w
        totals.user_bits_hz = (totals.user_bits_hz + duration_s * service.rates).tolist()
        if gain_w is not None:
            totals.tracked_s += duration_s
            totals.target_j += duration_s * gain_w

    def _needs_look(self) -> bool:
        """A look is only for a target that gives no Doppler shift, or if there is no target."""
        now_s, candidates = self.now_s, self.tracker.candidates
        silent = (t.echo.speed_m_s is None or now_s - t.echo_s > _SILENT_S for t in candidates)
        return bool(self._background and now_s >= self._next_look_s) and (
            not candidates or any(silent)
        )

    def _look(self) -> None:
        """Pause the data for one dwell of the sounding codes, which keep the targets lit."""
        assert self._background
        setup, totals, targets = self._setup, self.totals, self.tracker.targets
        began_s = totals.duration_s
        followed_m = [self._point_m(t, began_s) for t in targets] or [
            self._wanted.sector.centre.xyz_m
        ]
        others = setup.scene.targets[1:]
        places_m = np.array([*followed_m, *(other.sector.centre.xyz_m for other in others)])
        least_w = [self._wanted.min_gain_w] * len(followed_m) + [t.min_gain_w for t in others]
        codes = illumination_codes(
            self._codes, self._channels, places_m, SPARE_GAIN * np.array(least_w)
        )
        self._player.pause()
        seen = dwell(self._bench, codes, brief=True)
        echoes = self._finder.find(seen, self._background)
        strange = echoes.is_noisy or echoes.probe_moved or echoes.beyond_scan
        totals.looks_changed += strange or self._background.has_changed(seen)
        sightings = [Sighting(*angles_of(e.point, e.covariance), e.snr) for e in echoes.found]
        self.tracker.update(seen.time_s - self._start_s, sightings, look=True)
        self._standing = {t for t in self.tracker.targets if t.fresh and t.echo.speed_m_s is None}
        self._steer()
        self._player.resume()
        took_s = self.now_s - began_s
        gain_w = float(frame_gains_w(self._channels, codes.first_frame, places_m)[0])
        self._book(self._model.paused(codes.first_frame), took_s, gain_w if targets else None)
        totals.sensing_s, totals.looks = totals.sensing_s + took_s, totals.looks + 1
        self._next_look_s = began_s + max(self._interval_s, took_s / _MOST_LOOK_SHARE)

    def _describe(self, target: Target, since_s: float, gain_w: float | None) -> FollowedTarget:
        echo, supported = target.echo, self._is_supported(target)
        there = target.at(self.totals.duration_s)
        speed: Sequence[float | None] = None, None
        if target.fresh and echo.speed_m_s is not None:
            speed = radial_speed(self._setup, echo, target.rates)
        heard = target.echo_s, *np.degrees(echo.angles_rad).tolist(), to_db(echo.snr)
        facts: dict[str, Any] = {
            **dict(
                zip(
                    _ESTIMATE,
                    np.degrees([*there.angles_rad, *there.sigmas_rad]).tolist(),
                    strict=True,
                )
            ),
            **dict(zip(_ECHO, heard if target.echo_s > since_s else [None] * 4, strict=True)),
        }
        return FollowedTarget(
            identity=target.identity,
            state="tracking" if supported else "coasting",
            azimuth_rate_deg_s=math.degrees(target.rates.angles_rad[0]),
            speed_m_s=speed[0],
            speed_sigma_m_s=speed[1],
            gain_dbm=None if gain_w is None else to_dbm(gain_w),
            **facts,
        )

    def _entry(self, uses: Real, service: Service, met: bool) -> TrackEntry:
        totals, distance_m = self.totals, focus_m(self._setup)
        first = vars(totals.targets[0]) if totals.targets else {}
        keys = *_ESTIMATE, *_ECHO, "azimuth_rate_deg_s", "speed_m_s"
        cut_m = points_m(np.radians(CUT_AZIMUTH_DEG), self._aim_rad[1], distance_m)
        aim_m = points_m(self._aim_rad[:1], self._aim_rad[1], distance_m)
        *cut_w, aim_w = self._model.gains_w(uses, np.vstack([cut_m, aim_m]))
        return TrackEntry(
            step=totals.steps - 1,
            time_s=totals.duration_s,
            state=totals.state,
            beam_azimuth_deg=math.degrees(self._aim_rad[0]),
            beam_elevation_deg=math.degrees(self._aim_rad[1]),
            cut_dbm=levels_dbm(np.array(cut_w)).round(1),
            target_gain_dbm=first.get("gain_dbm") or to_dbm(aim_w),
            user_rate=service.rates,
            energy_efficiency=service.rates.sum() / service.drawn_w if len(service.rates) else None,
            sensing_share=totals.sensing_s / totals.duration_s,
            met=met,
            targets=totals.targets,
            totals=replace(totals, unmet_s=dict(totals.unmet_s)),
            **{key: first.get(key) for key in keys},
        )
