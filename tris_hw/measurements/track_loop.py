"""The loop of a track: design, listen for echoes when that is due, swap the table, and filter."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tris_hw.bench.bench import Bench
from tris_hw.bench.iq_reader import IqReader
from tris_hw.bench.sounding import dwell
from tris_hw.dsp.aperture import angles_of
from tris_hw.dsp.background import Background, Dwell
from tris_hw.dsp.tracking import Bearing, Tracker
from tris_hw.errors import Infeasible
from tris_hw.model.arrays import Real
from tris_hw.model.decibels import to_db, to_dbm
from tris_hw.model.levels import levels_dbm
from tris_hw.model.scene import points_m
from tris_hw.planning.channels import Channels
from tris_hw.planning.following import Aim, Follower
from tris_hw.planning.sensing import EchoFinder
from tris_hw.planning.service import Ledger, Service
from tris_hw.planning.sounding_codes import echo_codes
from tris_hw.runs.journal import Entry

CUT_AZIMUTH_DEG = np.linspace(-60, 60, 61)

_FALSE_ALARM_RATE = 1e-4  # of a dwell
_MOST_SHARE = 0.5  # dwells that take longer are spread further apart
_NEW_TARGET_INTERVAL_S = 1.0
_SHARE_MARGIN = 1.1
_MOST_SWEEP = 0.25  # of a beamwidth, that the target moves under one table
_TRAIL = 0.12  # of a beamwidth: how far a target's own past, in a running mean, pulls its echo
_NO_ECHO = dict.fromkeys(("echo_time_s", "echo_azimuth_deg", "echo_elevation_deg", "snr_db"))


@dataclass(frozen=True)
class TrackTotals:
    """The sums over a track so far, from which its result is made and from which it resumes."""

    duration_s: float
    sensing_s: float
    tracked_s: float
    met_s: float
    design_s: float
    steps: int
    steps_undesigned: int
    dwells: int
    dwells_changed: int
    losses: int
    target_gain_w: float | None
    user_rate: list[float]
    drawn_w: float
    period_s: float
    state: str
    estimate: dict[str, float | None]


@dataclass(frozen=True, eq=False)
class TrackEntry(Entry):
    """One table of a track, as docs/sensing.md describes it. What is not known is None."""

    kind = "track step"

    step: int
    time_s: float
    state: str
    azimuth_deg: float | None
    elevation_deg: float | None
    azimuth_sigma_deg: float | None
    elevation_sigma_deg: float | None
    azimuth_rate_deg_s: float | None
    beam_azimuth_deg: float
    beam_elevation_deg: float
    cut_dbm: Real
    target_gain_dbm: float
    user_rate: Real
    energy_efficiency: float | None
    sensing_share: float
    echo_time_s: float | None
    echo_azimuth_deg: float | None
    echo_elevation_deg: float | None
    snr_db: float | None
    totals: TrackTotals


class TrackLoop:
    """Making one designs for the config's target, and touches no device.

    Each table is designed while the last still plays, and each dwell is analysed under the next.
    So the users go without only for the capture and one upload. The targets stay lit meanwhile.

    Args:
        at_carrier: the channels without the lanes' skew, for finding directions.
        background: None to take the mean of recent dwells.
        interval_s: from one dwell to the next.
    """

    def __init__(
        self,
        channels: Channels,
        at_carrier: Channels,
        background: Background | None,
        interval_s: float,
    ) -> None:
        self._setup = setup = channels.setup
        self._background, self._running_mean = background, background is None
        self._beamwidth_rad = setup.beamwidth_rad
        self.codes = echo_codes(setup)
        self.tracker = Tracker(self._beamwidth_rad)
        self.finder = EchoFinder(at_carrier, _FALSE_ALARM_RATE)
        self._follower = Follower(channels)
        start = setup.scene.targets[0].sector.centre
        self._aim = Aim(np.array([start.azimuth_rad, start.elevation_rad]), np.zeros(2))
        self._plan = self._follower.plan(self._aim, 0.0)
        self._illumination_codes, self._sensing = self._follower.illuminating(
            self.codes, self._aim.angles_rad
        )
        self._playing = self._sensing
        self.ledger = Ledger(self._sensing)
        self.interval_s = interval_s
        self.steps = self.dwells = self.steps_undesigned = self.dwells_changed = 0
        self.design_s = 0.0
        self._dwell_began_s = self._dwell_s = self._last_design_s = self._swap_s = 0.0
        self._fresh_echo = self._users_served = False

    def begin(self, bench: Bench[IqReader], earlier: TrackTotals | None) -> None:
        """Take two dwells, and aim by them. The track's time starts, or goes on, with that beam.

        Call it within the bench's `transmitting` and its clock's `timing`.
        """
        self._bench = bench
        first = dwell(
            bench, self._illumination_codes, brief=True
        )  # which also finds the carrier and gain
        self._background = self._background or Background.of([first])
        self._start_s = self._bench.clock.now_s()
        seen = dwell(bench, self._illumination_codes, brief=True)
        heard_s = self.now_s
        bench.play(self._plan.frame)
        self._dwell_s, self._swap_s = self.now_s, self.now_s - heard_s
        try:
            self._plan = self._follower.plan(self._aim, self._share)
        except Infeasible as error:
            error.add_note(
                f"That is with the rates raised for the {self._share:.0%} of the time "
                "that sensing takes. A longer --interval takes less."
            )
            raise
        if not self._running_mean:  # against which dwells so close together show nothing
            self._filter(first)
            self._filter(seen)
        if self.tracker.has_target:
            self._design(dwelling=False)
        bench.play(self._plan.frame)
        began_s, self.design_s, self.dwells_changed = self.now_s, 0.0, 0
        self.ledger = Ledger(self._sensing)
        if earlier:
            self._go_on_from(earlier)
        began_s -= self.ledger.total_s
        self._start_s, self._dwell_began_s = self._start_s + began_s, -began_s
        self.tracker.count_time_from(began_s)
        self._swapped()

    def _go_on_from(self, earlier: TrackTotals) -> None:
        mean = Service(self._sensing.gains_w, np.array(earlier.user_rate), earlier.drawn_w)
        ledger = self.ledger = Ledger(mean)
        ledger.total_s, ledger.sensing_s = earlier.duration_s, earlier.sensing_s
        ledger.tracked_s, ledger.met_s = earlier.tracked_s, earlier.met_s
        ledger.target_j = (earlier.target_gain_w or 0.0) * earlier.tracked_s
        self.steps, self.steps_undesigned = earlier.steps, earlier.steps_undesigned
        self.dwells, self.dwells_changed = earlier.dwells, earlier.dwells_changed
        self.design_s, self.tracker.losses = earlier.design_s, earlier.losses

    @property
    def totals(self) -> TrackTotals:
        ledger = self.ledger
        return TrackTotals(
            *(ledger.total_s, ledger.sensing_s, ledger.tracked_s, ledger.met_s, self.design_s),
            *(self.steps, self.steps_undesigned, self.dwells, self.dwells_changed),
            losses=self.tracker.losses,
            target_gain_w=ledger.target_gain_w,
            user_rate=ledger.mean.rates.tolist(),
            drawn_w=ledger.mean.drawn_w,
            period_s=self.period_s,
            state=self.tracker.state,
            estimate=self.estimate(ledger.total_s),
        )

    @property
    def now_s(self) -> float:
        return self._bench.clock.now_s() - self._start_s

    def step(self) -> TrackEntry:
        """Design and play the next table, with a dwell before it if one is due."""
        dwelling = self.now_s >= self._next_dwell_s - self._last_design_s - 1e-6
        self._design(dwelling)
        seen, seen_s = self._dwell() if dwelling else (None, 0.0)
        self._bench.play(self._plan.frame)
        swapped_s = self.settle_accounts()
        if seen:
            self._dwell_s += (swapped_s - seen_s - self._dwell_s) / min(self.dwells + 1, 4)
        mean = self._swapped()
        echo = self._filter(seen) if seen else _NO_ECHO
        self._fresh_echo = echo["snr_db"] is not None
        self.steps += 1
        return TrackEntry(**self._entry(swapped_s, mean), **echo, totals=self.totals)

    def wait(self, end_s: float) -> None:
        """Wait until the next step is due. After an echo that is at once, to aim by it."""
        due_s = self.now_s if self._fresh_echo else self._table_ends_s(self.now_s)
        self._bench.clock.wait(max(min(due_s - self._last_design_s, end_s) - self.now_s, 0))

    def settle_accounts(self) -> float:
        """Book the time since the last call to what has been playing. Gives the time."""
        now_s, ledger = self.now_s, self.ledger
        met = self._users_served and self._playing.lights_targets(self._setup)
        ledger.add(self._playing, now_s - ledger.total_s, self.tracker.has_target, met)
        return now_s

    def estimate(self, time_s: float) -> dict[str, float | None]:
        keys = ("azimuth_deg", "elevation_deg", "azimuth_sigma_deg", "elevation_sigma_deg")
        if not self.tracker.has_target:
            return dict.fromkeys(keys)
        there = self.tracker.at(time_s)
        return dict(
            zip(keys, np.degrees([*there.angles_rad, *there.sigmas_rad]).tolist(), strict=True)
        )

    @property
    def period_s(self) -> float:
        """The interval: longer where dwells are slow, and shorter to learn a target's rate."""
        interval_s = min(
            self.interval_s, _NEW_TARGET_INTERVAL_S if self.tracker.is_new else math.inf
        )
        return max(interval_s, self._dwell_s / _MOST_SHARE)

    @property
    def _next_dwell_s(self) -> float:
        """When the codes' upload is to begin."""
        return self._dwell_began_s + self.period_s - self._swap_s

    @property
    def _share(self) -> float:
        return _SHARE_MARGIN * self._dwell_s / self.period_s

    def _table_ends_s(self, start_s: float) -> float:
        """At the next dwell, or at an even part of the way there if the target moves fast."""
        left_s = max(self._next_dwell_s - start_s, 0)
        swept = np.hypot(*self.tracker.rates_rad_s) * left_s / self._beamwidth_rad
        return start_s + left_s / max(math.ceil(swept / _MOST_SWEEP), 1)

    def _design(self, dwelling: bool) -> None:
        began_s = self.now_s
        if self.tracker.has_target:
            start_s = began_s + self._last_design_s + self._swap_s + dwelling * self._dwell_s
            lasts_s = self._last_design_s + 2 * self._swap_s
            if not dwelling:
                lasts_s = max(self._table_ends_s(start_s) - start_s + self._swap_s, lasts_s)
            there = self.tracker.at(start_s + lasts_s / 2)
            moves_rad = self.tracker.rates_rad_s * lasts_s / 2
            # The doubt is largest along the way that the target goes: at first, any way.
            doubt_rad = np.minimum(there.sigmas_rad, _MOST_SWEEP * self._beamwidth_rad)
            along = np.eye(2)[np.abs(moves_rad).argmax()]
            aim = Aim(there.angles_rad, moves_rad + along * np.copysign(doubt_rad, moves_rad))
        else:
            aim = Aim(self._aim.angles_rad, np.zeros(2))
        if plan := self._follower.best_plan(aim, self._share):
            self._plan, self._aim = plan, aim
        else:
            self.steps_undesigned += 1
        took_s = self.now_s - began_s
        self.design_s += took_s
        # One slow design must not bring the next dwell forward.
        self._last_design_s = min(took_s, 0.2 * self.period_s)

    def _swapped(self) -> Service:
        """The plan now plays. Gives what it serves in the mean from dwell to dwell."""
        self._playing = Service.of(self._plan)
        mean = self._playing.shared_with(self._sensing, self._dwell_s / self.period_s)
        self._users_served = mean.serves_users(self._setup)
        return mean

    def _dwell(self) -> tuple[Dwell, float]:
        """The dwell, and when the codes took the beams' place."""
        angles_rad = self._aim.angles_rad
        if self.tracker.has_target:
            angles_rad = self.tracker.at(self.now_s + self._swap_s + self._dwell_s / 2).angles_rad
        self._illumination_codes, self._sensing = self._follower.illuminating(
            self.codes, angles_rad
        )
        self._bench.play(self._illumination_codes.first_frame)
        began_s = self.settle_accounts()
        self._playing, self.dwells = self._sensing, self.dwells + 1
        self._dwell_began_s = began_s
        return dwell(self._bench, self._illumination_codes, brief=True), began_s

    def _filter(self, seen: Dwell) -> dict[str, Any]:
        assert self._background is not None
        seen_s = seen.time_s - self._start_s
        echoes = self.finder.find(seen, self._background)
        changed = echoes.is_noisy or echoes.probe_moved or self._background.has_changed(seen)
        self.dwells_changed += changed
        trail_rad = _TRAIL * self._beamwidth_rad * self._running_mean
        bearings = [
            Bearing(angles_rad, np.hypot(sigmas_rad, trail_rad))
            for angles_rad, sigmas_rad in (angles_of(e.point, e.covariance) for e in echoes.found)
        ]
        if self._running_mean:  # the weaker ones are mostly that trail
            self._background, bearings = self._background.updated(seen), bearings[:1]
        self.settle_accounts()
        if (which := self.tracker.update(seen_s, bearings)) is None:
            return _NO_ECHO
        found = seen_s, *np.degrees(bearings[which].angles_rad), to_db(echoes.found[which].snr)
        return dict(zip(_NO_ECHO, found, strict=True))

    def _entry(self, time_s: float, mean: Service) -> dict[str, Any]:
        aimed = self._plan.setup.scene.targets[0].sector.centre
        cut = points_m(np.radians(CUT_AZIMUTH_DEG), aimed.elevation_rad, aimed.distance_m)
        tracker = self.tracker
        return {
            "step": self.steps - 1,
            "time_s": time_s,
            "state": tracker.state,
            **self.estimate(time_s),
            "azimuth_rate_deg_s": math.degrees(tracker.rates_rad_s[0])
            if tracker.has_target
            else None,
            "beam_azimuth_deg": math.degrees(aimed.azimuth_rad),
            "beam_elevation_deg": math.degrees(aimed.elevation_rad),
            "cut_dbm": levels_dbm(self._plan.stream_powers_w(cut).sum(axis=1)).round(1),
            "target_gain_dbm": to_dbm(mean.gains_w[0]),
            "user_rate": mean.rates,
            "energy_efficiency": mean.energy_efficiency,
            "sensing_share": self._dwell_s / self.period_s,
        }
