"""The way in for measurement scripts."""

import atexit
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Integral
from pathlib import Path
from typing import Self

from tris_hw.config.lab import Source, load_config
from tris_hw.errors import InputError
from tris_hw.model.progress import Progress
from tris_hw.optimizer import Problem
from tris_hw.planning.problem import problem_for
from tris_hw.results.bench_checks import Reference, UnitCheck
from tris_hw.results.calibration import Calibration
from tris_hw.results.compilation import Compilation
from tris_hw.results.deployment import Deployment
from tris_hw.results.link import Link
from tris_hw.results.pattern import Pattern
from tris_hw.results.plan import Plan
from tris_hw.results.sensing import Location, Sensing
from tris_hw.results.track import Track
from tris_hw.runs.folder import require_unused
from tris_hw.workflows.calibrate import calibrate
from tris_hw.workflows.compile import compile_table
from tris_hw.workflows.deploy import deploy
from tris_hw.workflows.link import measure_link
from tris_hw.workflows.pattern import measure_pattern, resume_pattern
from tris_hw.workflows.plans import Beams, Folder, adopt, channels_for, plan_for
from tris_hw.workflows.reference import measure_reference
from tris_hw.workflows.sense import FALSE_ALARM_RATE, locate, sense
from tris_hw.workflows.session import Session
from tris_hw.workflows.stored import load_plan
from tris_hw.workflows.sweeps import Angles, requested_sweep
from tris_hw.workflows.track import track
from tris_hw.workflows.units import measure_units


class Lab:
    """A config and its bench. Making one reads the config, and touches no device.

    Devices are connected when first needed. Any failure, the end of a `with` block and the end of
    the program leave the feed off and the surface safe. Each method that takes `out` writes one run
    folder: `out`, or a new dated one. A `calibration` is a result of `calibrate`, or its folder.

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
        self._session = Session(self._config, Path(runs_dir), ask, progress)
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
        """The same as `Lab(...)`."""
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
            self._session.abandon(error)
        self.close()

    def close(self, *, keep_playing: bool = False, hold_feed: bool = False) -> None:
        """Let go of the bench.

        Args:
            keep_playing: leave the table on the surface.
            hold_feed: leave a held feed on.
        """
        self._closed = True
        atexit.unregister(self.close)
        self._session.close(keep_playing=keep_playing, hold_feed=hold_feed)

    def problem(self, calibration: Calibration | Folder | None = None) -> Problem:
        """The scene's channels and limits, for an algorithm of your own. Touches no device."""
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
        with self._session.guarded():
            return plan_for(self._config, calibration, beams, self._session.progress)

    def load_plan(self, path: Folder) -> Plan:
        """The plan that `Plan.save` or a run stored at `path`, a file or a run folder.

        One for another board or carrier is refused.
        """
        with self._session.guarded(), self._config.locate_planning_errors():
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
            resume: go on with the run in `out`, which a network analyser had begun.
        """
        with self._task(out, resume) as folder:
            if search < 0 or (search and (dry_run or self._config.capabilities.modulates)):
                raise InputError(
                    "a search needs a number of readings above 0, a static board and no dry run. "
                    "A board that switches in time is improved by a calibration instead."
                )
            self._check_rounds(refine, dry_run)
            plan = self.plan(calibration) if plan is None else self._own(plan, calibration)
            deployment = deploy(self._session, plan, folder, dry_run, hold_feed, search, refine)
            self.deployed_plan = deployment.plan
            return deployment

    def compile(
        self, plan: Plan | None = None, *, formats: Sequence[str] = (), out: Folder | None = None
    ) -> Compilation:
        """Write a plan's table for firmware of your own. Touches no device.

        Args:
            plan: by default the optimiser's.
            formats: any of "readmemh", "coe", "c", "csv" and "vcd"; by default all.
        """
        with self._task(out) as folder:
            plan = self.plan() if plan is None else self._own(plan)
            return compile_table(self._session, plan, formats, folder)

    def calibrate(self, *, out: Folder | None = None, resume: bool = False) -> Calibration:
        """Measure the channel from every unit to each place of the scene.

        Args:
            resume: go on with the run in `out`, which a network analyser had begun.
        """
        with self._task(out, resume) as folder:
            return calibrate(self._session, folder)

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
    ) -> Pattern:
        """Sweep the probe along one cut, and read each stream.

        Args:
            azimuth_deg: the points; by default -60 to 60 in steps of 2, and the places' own.
            elevation_deg: one value for the cut's elevation, or several for an elevation cut at
                one azimuth. Either angle is by default the probe's own.
            plan: by default `deployed_plan`; with a `calibration` or with none, the optimiser's.
            harmonics: orders from -5 to 5 to read as well.
            save_iq: keep every point's capture.
        """
        with self._task(out) as folder:
            setup = self._config.setup
            sweep = requested_sweep(setup, azimuth_deg, elevation_deg, harmonics, save_iq)
            if plan is None and calibration is None:
                plan = self.deployed_plan
            plan = self.plan(calibration) if plan is None else self._own(plan, calibration)
            return measure_pattern(self._session, plan, sweep, folder)

    def resume_pattern(self, run_dir: Folder) -> Pattern:
        """Measure the points that the sweep in `run_dir` still lacks."""
        with self._task(None):
            return resume_pattern(self._session, Path(run_dir))

    def measure_link(
        self,
        modulation: str = "qpsk",
        *,
        symbols: int | None = None,
        plan: Plan | None = None,
        calibration: Calibration | Folder | None = None,
        out: Folder | None = None,
    ) -> Link:
        """Send each user a payload of its own, and demodulate it.

        Args:
            modulation: "qpsk" or "16qam".
            symbols: for each user; by default what the controller holds, up to 480.
            plan: whose beams carry the data; by default `deployed_plan`. Where the optimiser made
                that one, it designs again for this modulation's peaks, on the same calibration.
        """
        with self._task(out) as folder:
            last = self.deployed_plan if plan is None and calibration is None else None
            if last and last.design is None:
                plan = last
            plan = None if plan is None else self._own(plan, calibration)
            channels = last.channels if last else channels_for(self._config, calibration)
            return measure_link(self._session, plan or channels, modulation, symbols, folder)

    def measure_reference(self, power_w: float, *, out: Folder | None = None) -> Reference:
        """The receiver's power offset, if `power_w` watts reach it at the full feed power."""
        with self._task(out) as folder:
            return measure_reference(self._session, power_w, folder)

    def measure_units(self, *, pause: bool = False, out: Folder | None = None) -> UnitCheck:
        """Switch one unit at a time, and listen for it; with `pause`, let a person look at it."""
        with self._task(out) as folder:
            return measure_units(self._session, pause, folder)

    def locate(
        self, *, calibration: Calibration | Folder | None = None, out: Folder | None = None
    ) -> Location:
        """Find where the probe stands, from one sounding. A real probe is not moved."""
        with self._task(out) as folder:
            return locate(self._session, channels_for(self._config, calibration), folder)

    def sense(
        self,
        background: Sensing | Folder | None = None,
        *,
        empty: bool = False,
        calibration: Calibration | Folder | None = None,
        false_alarm_rate: float = FALSE_ALARM_RATE,
        out: Folder | None = None,
    ) -> Sensing:
        """Find targets by their echoes, with the probe beside the surface.

        Args:
            background: a result of `sense(empty=True)`, or its folder.
            empty: record a background instead.
            false_alarm_rate: the chance that noise alone gives any target.
        """
        with self._task(out) as folder:
            channels = channels_for(self._config, calibration)
            return sense(self._session, channels, background, empty, false_alarm_rate, folder)

    def track(
        self,
        duration_s: float | None = None,
        *,
        background: Sensing | Folder | None = None,
        calibration: Calibration | Folder | None = None,
        interval_s: float = 1.0,
        out: Folder | None = None,
    ) -> Track:
        """Follow a target with the beam, and keep the users' rates.

        Args:
            duration_s: by default until Ctrl-C, which then gives the result.
            background: as for `sense`. Without one, only what moves is seen.
            interval_s: from one look for echoes to the next.
        """
        with self._task(out) as folder:
            channels = channels_for(self._config, calibration)
            return track(self._session, channels, background, duration_s, interval_s, folder)

    @contextmanager
    def _task(self, out: Folder | None, resume: bool = False) -> Iterator[Path | None]:
        if self._closed:
            raise InputError("this lab has been closed. Open it again.")
        folder = None if out is None else Path(out)
        # A feed that an earlier call held does not outlast an error.
        with self._session.guarded(), self._config.locate_planning_errors():
            require_unused(None if resume else folder)
            with self._session.resuming(resume):
                yield folder

    def _check_rounds(self, refine: int, dry_run: bool) -> None:
        if not isinstance(refine, Integral) or refine < 0:
            raise InputError(f"refine is {refine!r:.40}. Give a whole number of rounds, such as 3.")
        if refine and dry_run:
            raise InputError("refining measures, so it cannot be a dry run. Leave one of them out.")
        if refine and not self._config.capabilities.modulates:
            raise InputError(
                "refining needs a board that switches in time. Improve a static one with --search."
            )

    def _own(self, plan: Plan, calibration: Calibration | Folder | None = None) -> Plan:
        if calibration is not None:
            raise InputError(
                "a plan has its calibration in it. Give the calibration to lab.plan() instead."
            )
        return Plan.of(adopt(plan, self._config.setup))
