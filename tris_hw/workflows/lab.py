"""The way in for measurement scripts."""

import atexit
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Protocol, Self

from tris_hw.config.lab import Source, load_config
from tris_hw.errors import InputError
from tris_hw.measurements.base import Measurement, Outcome, table_digest
from tris_hw.measurements.calibrate import Calibrate
from tris_hw.measurements.calibration_check import CalibrationCheck, CheckCalibration
from tris_hw.measurements.campaign import MeasureCampaign
from tris_hw.measurements.campaign_points import Points
from tris_hw.measurements.compile import CompileTable
from tris_hw.measurements.deploy import Deploy, check_improvement
from tris_hw.measurements.link import measure_link
from tris_hw.measurements.locate import Locate
from tris_hw.measurements.pattern import SweepPattern
from tris_hw.measurements.reference import MeasureReference
from tris_hw.measurements.send import Send, SendOptions
from tris_hw.measurements.sense import FALSE_ALARM_RATE, Sense
from tris_hw.measurements.sense_motion import SenseMotion
from tris_hw.measurements.sweeps import Angles, requested_sweep, sweep_options
from tris_hw.measurements.track import TrackTarget
from tris_hw.measurements.units import MeasureUnits
from tris_hw.model.progress import Progress
from tris_hw.optimizer import Problem
from tris_hw.planning.channels import Channels
from tris_hw.planning.problem import problem_for
from tris_hw.results.bench_checks import Reference, UnitCheck
from tris_hw.results.calibration import Calibration
from tris_hw.results.campaign import Campaign
from tris_hw.results.compilation import Compilation
from tris_hw.results.delivery import Delivery
from tris_hw.results.deployment import Deployment
from tris_hw.results.link import Link
from tris_hw.results.pattern import Pattern
from tris_hw.results.plan import Plan
from tris_hw.results.sensing import Location, Sensing
from tris_hw.results.track import Track
from tris_hw.runs.folder import require_unused
from tris_hw.workflows.backgrounds import load_background
from tris_hw.workflows.catalogue import newest_calibration
from tris_hw.workflows.plans import Beams, Folder, adopt, channels_for, plan_for, plan_to_refine
from tris_hw.workflows.resuming import begun_flags, begun_sweep
from tris_hw.workflows.runner import Runner
from tris_hw.workflows.stored import load_calibration, load_plan


class _Run(Protocol):
    def __call__(self, measurement: Measurement[Any, Outcome], /) -> Outcome: ...


class Lab:
    """A config and its bench. Making one reads the config, and touches no device.

    Devices are connected when first needed. Any failure, the end of a `with` block and the end of
    the program leave the feed off and the surface safe. Each method that takes `out` writes one run
    folder: `out`, or a new dated one. With `resume`, it finishes the run in `out` instead, which
    must have been begun with the same settings and arguments. A `calibration` is a result of
    `calibrate`, or its folder.

    Args:
        config: the path of a lab.yaml, or the mapping that one would hold.
        overrides: values by dotted key, such as `{"scene.target.azimuth": "-12 deg"}`, that take
            the place of the config's. None removes a key.
        runs_dir: where dated run folders go.
        ask: shows a request to move the probe, and returns once that is done.
        progress: told what is being done, how many steps are done, and of how many.

    Attributes:
        deployed_plan: the plan of the last `deploy`, which a sweep or a link then follows unless
            it is given another. Set it to None to have them design anew.
    """

    def __init__(
        self,
        config: Source = "lab.yaml",
        *,
        overrides: Mapping[str, object] | None = None,
        runs_dir: Folder = "runs",
        ask: Callable[[str], None] | None = None,
        progress: Progress | None = None,
    ) -> None:
        self._config = load_config(config, overrides)
        self._runner = Runner(self._config, Path(runs_dir), ask, progress)
        self._closed = False
        self.deployed_plan: Plan | None = None
        atexit.register(self.close)

    @classmethod
    def open(
        cls,
        config: Source = "lab.yaml",
        *,
        overrides: Mapping[str, object] | None = None,
        runs_dir: Folder = "runs",
        ask: Callable[[str], None] | None = None,
        progress: Progress | None = None,
    ) -> Self:
        """Do the same as `Lab(...)`."""
        return cls(config, overrides=overrides, runs_dir=runs_dir, ask=ask, progress=progress)

    def __repr__(self) -> str:
        config = self._config
        facts = [config.board.name, f"backend {config.settings.bench.backend}"]
        facts += ["closed"] if self._closed else []
        return f"<Lab {config.document.path or 'from a mapping'}, {', '.join(facts)}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error:
            self._runner.abandon(error)
        self.close()

    def close(self, *, keep_playing: bool = False, hold_feed: bool = False) -> None:
        """Let go of the bench.

        Args:
            keep_playing: leave the table on the surface.
            hold_feed: leave a held feed on.
        """
        self._closed = True
        atexit.unregister(self.close)
        self._runner.close(keep_playing=keep_playing, hold_feed=hold_feed)

    def problem(self, calibration: Calibration | Folder | None = None) -> Problem:
        """Give the scene's channels and limits, for an algorithm of your own. Touches no device."""
        with self._config.locate_planning_errors():
            return problem_for(channels_for(self._config, calibration))

    def plan(
        self, calibration: Calibration | Folder | None = None, beams: Beams | None = None
    ) -> Plan:
        """Design and compile a table. Touches no device.

        Args:
            beams: to compile in place of the optimiser's, as the waves that the units radiate, in
                sqrt(W): a `Design`; a pair `(w_comm, w_sense)`; one matrix of (units, streams) with
                the users first; or the path of a beamformer file, a saved plan or a run folder.
        """
        with self._runner.guarded():
            return plan_for(self._config, calibration, beams, self._runner.progress)

    def load_plan(self, path: Folder) -> Plan:
        """Read the plan that `Plan.save` or a run stored at `path`, a file or a run folder.

        One for another board or carrier is refused.
        """
        with self._runner.guarded(), self._config.locate_planning_errors():
            return Plan.of(load_plan(Path(path), self._config.setup))

    def deploy(
        self,
        *,
        plan: Plan | None = None,
        calibration: Calibration | Folder | None = None,
        dry_run: bool = False,
        hold_feed: bool = False,
        search: int = 0,
        refine: int = 0,
        out: Folder | None = None,
        resume: bool = False,
    ) -> Deployment:
        """Upload a plan, measure it and judge it. The table keeps playing.

        Args:
            plan: by default the optimiser's, for the `calibration` if there is one.
            dry_run: predict only, and touch no device.
            hold_feed: leave the feed on until the next measurement, or until the lab closes.
            search: readings to spend on improving a static pattern over the air.
            refine: most rounds of correcting the beams by what was measured, and measuring again.
                The result's plan is the best table that was measured.
        """
        with self._task(out, resume) as run:
            check_improvement(self._config.setup, dry_run, search, refine)
            progress = self._runner.progress
            if plan is not None:
                plan = self._own(plan, calibration)
            elif refine:
                plan = plan_to_refine(self._config, calibration, progress)
            else:
                plan = self.plan(calibration)
            deployment = run(Deploy(plan, dry_run, hold_feed, search, refine, progress))
            self.deployed_plan = deployment.plan
            return deployment

    def campaign(
        self,
        vary: Mapping[str, Iterable[Any]] | None = None,
        *,
        repeats: int | None = None,
        calibration: Calibration | Folder | None = None,
        dry_run: bool = False,
        out: Folder | None = None,
        resume: bool = False,
    ) -> Campaign:
        """Measure a deployment for each combination of settings, and give one dataset.

        Args:
            vary: each dotted key's values, as a list such as `["-6 dBm", "0 dBm"]`, or as the
                text that `--vary` takes, such as `"-12dBm:0dBm:3dB"`.
            repeats: how often the probe goes round its places; by default once.
            dry_run: predict only, and touch no device.
            resume: arguments that are left out are then those that the campaign began with.
        """
        with self._task(out, resume) as run:
            folder = calibration.run_dir if isinstance(calibration, Calibration) else calibration
            if resume and out is not None:
                begun = begun_flags(self._config, Path(out), Campaign.command)
                vary, folder = vary or dict(begun["vary"]), folder or begun["calibration"]
                repeats = begun["repeats"] if repeats is None else repeats
            repeats = 1 if repeats is None else repeats
            load = None if folder is None else partial(load_calibration, Path(folder))
            points = Points(self._config, {} if vary is None else vary, repeats, dry_run, load)
            return run(MeasureCampaign(points, repeats, dry_run, load_plan))

    def compile(
        self, plan: Plan | None = None, *, formats: Sequence[str] = (), out: Folder | None = None
    ) -> Compilation:
        """Write a plan's table for firmware of your own. Touches no device.

        Args:
            plan: by default the optimiser's.
            formats: any of "readmemh", "coe", "c", "csv" and "vcd"; by default all.
        """
        with self._task(out) as run:
            plan = self.plan() if plan is None else self._own(plan)
            return run(CompileTable(plan, formats))

    def calibrate(self, *, out: Folder | None = None, resume: bool = False) -> Calibration:
        """Measure the channel from every unit to each place of the scene."""
        with self._task(out, resume) as run:
            return run(Calibrate(self._config))

    def check_calibration(
        self,
        calibration: Calibration | Folder | None = None,
        *,
        out: Folder | None = None,
        resume: bool = False,
    ) -> CalibrationCheck:
        """Measure one place again, to find out whether a calibration still holds.

        Args:
            calibration: by default the newest in `runs_dir`.
        """
        with self._task(out, resume) as run:
            chosen = calibration or newest_calibration(self._runner.runs_dir)
            return run(CheckCalibration(self._config, channels_for(self._config, chosen)))

    def measure_pattern(
        self,
        azimuth_deg: Angles = None,
        *,
        elevation_deg: Angles = None,
        plan: Plan | None = None,
        harmonics: Iterable[int] = (),
        calibration: Calibration | Folder | None = None,
        save_iq: bool = False,
        out: Folder | None = None,
        resume: bool = False,
    ) -> Pattern:
        """Sweep the probe along one cut, and read each stream.

        Args:
            azimuth_deg: the points; by default -60 to 60 in steps of 2, and the places' own.
            elevation_deg: one value for the cut's elevation, or several for an elevation cut at
                one azimuth. Either angle is by default the probe's own.
            plan: by default `deployed_plan`; with a `calibration` or with none, the optimiser's.
            harmonics: orders from -5 to 5 to read as well.
            save_iq: keep every point's capture.
            resume: the sweep plays its own table again, and arguments may be left out.
        """
        with self._task(out, resume) as run:
            setup = self._config.setup
            sweep = requested_sweep(setup, azimuth_deg, elevation_deg, harmonics, save_iq)
            if resume and out is not None:
                given = sweep_options(sweep) | ({"azimuth": None} if azimuth_deg is None else {})
                given["design"] = plan and table_digest(self._own(plan).frame.indices)
                measured = channels_for(self._config, calibration).measured
                given["calibration"] = measured and measured.source
                return run(begun_sweep(self._config, Path(out), given))
            if plan is None and calibration is None:
                plan = self.deployed_plan
            plan = self.plan(calibration) if plan is None else self._own(plan, calibration)
            return run(SweepPattern(plan, sweep))

    def resume_pattern(self, run_dir: Folder) -> Pattern:
        """Measure the points that the sweep in `run_dir` still lacks."""
        return self.measure_pattern(out=run_dir, resume=True)

    def measure_link(
        self,
        modulation: str = "qpsk",
        *,
        symbols: int | None = None,
        bits: float | None = None,
        plan: Plan | None = None,
        calibration: Calibration | Folder | None = None,
        out: Folder | None = None,
        resume: bool = False,
    ) -> Link:
        """Send each user known data of its own, and measure its EVM and bit error rate (BER).

        Args:
            modulation: "qpsk", "16qam" or "64qam".
            symbols: for each user; by default what the controller holds, up to 480. Any more than
                it holds are streamed.
            bits: for each user, in place of `symbols`.
            plan: whose beams carry the data; by default `deployed_plan`. Where the optimiser made
                that one, it designs again for this modulation's peaks, on the same calibration.
        """
        with self._task(out, resume) as run:
            beams, progress = self._beams_for_data(plan, calibration), self._runner.progress
            return run(measure_link(self._config, beams, modulation, symbols, bits, progress))

    def send(
        self,
        files: Sequence[Folder] | Folder,
        modulation: str = "qpsk",
        *,
        error_correction: bool = True,
        transmit_only: bool = False,
        duration_s: float | None = None,
        save_iq: bool = False,
        plan: Plan | None = None,
        calibration: Calibration | Folder | None = None,
        out: Folder | None = None,
        resume: bool = False,
    ) -> Delivery:
        """Send one file to each user, all at once, and receive each at its user's place.

        Args:
            files: their paths, in the order of `scene.users`.
            modulation: "qpsk", "16qam" or "64qam".
            error_correction: add Reed-Solomon parity to each packet.
            transmit_only: do not receive, since the users have receivers of their own.
            duration_s: how long to transmit, or at most to listen at each user; by default five
                passes of the file, and at least 5 s.
            save_iq: keep each user's samples, as a recording that `tris-hw receive` reads.
            plan: whose beams carry the files, as for `measure_link`.
        """
        with self._task(out, resume) as run:
            options = SendOptions(modulation, error_correction, transmit_only, duration_s, save_iq)
            beams = self._beams_for_data(plan, calibration)
            return run(Send(self._config, beams, _paths(files), options, self._runner.progress))

    def _beams_for_data(
        self, plan: Plan | None, calibration: Calibration | Folder | None
    ) -> Plan | Channels:
        """Give the plan to follow, or else the channels on which to design for the data's peaks."""
        last = self.deployed_plan if plan is None and calibration is None else None
        if last and last.design is None:
            plan = last
        if plan is not None:
            return self._own(plan, calibration)
        return last.channels if last else channels_for(self._config, calibration)

    def measure_reference(
        self, power_w: float, *, out: Folder | None = None, resume: bool = False
    ) -> Reference:
        """Find the receiver's power offset, if `power_w` watts reach it at the full feed power."""
        with self._task(out, resume) as run:
            return run(MeasureReference(self._config.setup, power_w))

    def measure_units(
        self, *, pause: bool = False, out: Folder | None = None, resume: bool = False
    ) -> UnitCheck:
        """Switch one unit at a time, and listen for it; with `pause`, let a person look at it."""
        with self._task(out, resume) as run:
            return run(MeasureUnits(self._config, pause))

    def locate(
        self,
        *,
        calibration: Calibration | Folder | None = None,
        out: Folder | None = None,
        resume: bool = False,
    ) -> Location:
        """Find where the probe stands, from one sounding. A real probe is not moved."""
        with self._task(out, resume) as run:
            return run(Locate(self._config, channels_for(self._config, calibration)))

    def sense(
        self,
        background: Sensing | Folder | None = None,
        *,
        empty: bool = False,
        calibration: Calibration | Folder | None = None,
        false_alarm_rate: float = FALSE_ALARM_RATE,
        out: Folder | None = None,
        resume: bool = False,
    ) -> Sensing:
        """Find targets by their echoes, with the probe beside the surface.

        Args:
            background: a result of `sense(empty=True)`, or its folder. Without one, what moves is
                found by its Doppler shift while the users' data plays.
            empty: record a background instead.
            false_alarm_rate: the chance that noise alone gives any target.
        """
        with self._task(out, resume) as run:
            if empty and background is not None:
                raise InputError(
                    "give either --empty or --background, not both. Record the room without its "
                    "targets by 'tris-hw sense --empty --out DIR', then find them by "
                    "'tris-hw sense --background DIR'."
                )
            channels, progress = channels_for(self._config, calibration), self._runner.progress
            if not empty and background is None:
                return run(SenseMotion(self._config, channels, false_alarm_rate, progress))
            stored = None if background is None else load_background(background, self._config)
            return run(Sense(self._config, channels, stored, false_alarm_rate))

    def track(
        self,
        duration_s: float | None = None,
        *,
        background: Sensing | Folder | None = None,
        calibration: Calibration | Folder | None = None,
        interval_s: float = 1.0,
        send: Sequence[Folder] | Folder = (),
        out: Folder | None = None,
        resume: bool = False,
    ) -> Track:
        """Follow targets with the beams, while the users' data goes on.

        Args:
            duration_s: by default until Ctrl-C, which then gives the result.
            background: as for `sense`. With one, a target that stands still is seen too, by looks
                that take the users' time.
            interval_s: the least time from one such look to the next.
            send: a file for each user, in the order of `scene.users`. Or else random data plays.
        """
        with self._task(out, resume) as run:
            channels = channels_for(self._config, calibration)
            stored = None if background is None else load_background(background, self._config)
            timing, progress = (duration_s, interval_s), self._runner.progress
            return run(TrackTarget(self._config, channels, stored, *timing, _paths(send), progress))

    @contextmanager
    def _task(self, out: Folder | None, resume: bool = False) -> Iterator[_Run]:
        if self._closed:
            raise InputError("this lab has been closed. Open it again.")
        folder = None if out is None else Path(out)
        # A feed that an earlier call held does not outlast an error.
        with self._runner.guarded(), self._config.locate_planning_errors():
            require_unused(None if resume else folder)
            yield partial(self._runner.run, out=folder, resume=resume)

    def _own(self, plan: Plan, calibration: Calibration | Folder | None = None) -> Plan:
        if calibration is not None:
            raise InputError(
                "a plan has its calibration in it. Give the calibration to lab.plan() instead."
            )
        return Plan.of(adopt(plan, self._config.setup))


def _paths(files: Sequence[Folder] | Folder) -> list[Path]:
    return [Path(files)] if isinstance(files, str | PathLike) else [*map(Path, files)]
