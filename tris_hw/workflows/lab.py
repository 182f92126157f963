"""The way in for measurement scripts."""

import atexit
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, Self

from tris_hw.config.lab import load_config
from tris_hw.errors import InputError
from tris_hw.model.progress import Progress
from tris_hw.runs.calibration import Calibration, load_calibration
from tris_hw.runs.folder import require_unused
from tris_hw.workflows.calibrate import calibrate
from tris_hw.workflows.channels import Channels
from tris_hw.workflows.deploy import Deployment, deploy
from tris_hw.workflows.link import Link, measure_link
from tris_hw.workflows.pattern import Pattern, measure_pattern, resume_pattern, sweep_request
from tris_hw.workflows.plan import Plan
from tris_hw.workflows.planning import make_plan
from tris_hw.workflows.reference import measure_reference
from tris_hw.workflows.session import Session
from tris_hw.workflows.walk import measure_units

Folder = str | PathLike[str]


class Lab:
    """A config and its bench. Each method writes one run folder: `out`, or a new dated one.

    Devices are connected when first needed. Any failure, the end of a `with` block and the end of
    the program leave the feed off and the surface safe.
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        self._deployed: Plan | None = None
        self._closed = False
        atexit.register(self.close)

    @classmethod
    def open(
        cls,
        config: Folder = "lab.yaml",
        *,
        runs_dir: Folder = "runs",
        ask: Callable[[str], None] | None = None,
        progress: Progress | None = None,
    ) -> Self:
        """Reads the config and touches no device.

        Args:
            ask: shows a request to move the probe, and returns once that is done.
            progress: told what is being done, how many steps are done, and of how many.
        """
        return cls(Session(load_config(config), Path(runs_dir), ask, progress))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error:
            self._session.abandon(error)
        self.close()

    def close(self, *, keep_playing: bool = False, hold_feed: bool = False) -> None:
        """Let go of the bench. The flags leave the table playing, and a held feed on."""
        self._closed = True
        atexit.unregister(self.close)
        self._session.close(keep_playing=keep_playing, hold_feed=hold_feed)

    def deploy(
        self,
        *,
        calibration: Calibration | Folder | None = None,
        dry_run: bool = False,
        hold_feed: bool = False,
        search: int = 0,
        out: Folder | None = None,
    ) -> Deployment:
        """Optimise, compile, upload, measure and judge. The table keeps playing.

        Args:
            hold_feed: leave the feed on until the next measurement, or until the lab closes.
            search: readings to spend on improving a static pattern over the air.
        """
        with self._task(out) as folder:
            if search < 0 or (search and (dry_run or self._session.config.capabilities.modulates)):
                raise InputError(
                    "a search needs a number of readings above 0, a static board and no dry run. "
                    "A board that switches in time is improved by a calibration instead."
                )
            plan = make_plan(self._channels(calibration), self._session.progress)
            deployment, self._deployed = deploy(
                self._session, plan, folder, dry_run, hold_feed, search
            )
            return deployment

    def calibrate(self, *, out: Folder | None = None) -> Calibration:
        """Measure the channel from every unit to each user and the target."""
        with self._task(out) as folder:
            return calibrate(self._session, folder)

    def measure_pattern(
        self,
        azimuth_deg: Iterable[float] = range(-60, 61, 2),
        *,
        harmonics: Iterable[int] = (),
        calibration: Calibration | Folder | None = None,
        save_iq: bool = False,
        out: Folder | None = None,
    ) -> Pattern:
        """Sweep the table of the last `deploy`; without one, or with a calibration, a new table."""
        with self._task(out) as folder:
            request = sweep_request(self._session.config, azimuth_deg, harmonics, save_iq)
            plan = self._deployed
            if plan is None or calibration is not None:
                plan = make_plan(self._channels(calibration), self._session.progress)
            return measure_pattern(self._session, plan, request, folder)

    def resume_pattern(self, run_dir: Folder) -> Pattern:
        """Measure the points that a sweep still lacks."""
        with self._task(None):
            return resume_pattern(self._session, Path(run_dir))

    def measure_link(
        self,
        modulation: str = "qpsk",
        *,
        symbols: int | None = None,
        calibration: Calibration | Folder | None = None,
        out: Folder | None = None,
    ) -> Link:
        """Send each user a payload in "qpsk" or "16qam". The calibration is the last deploy's."""
        with self._task(out) as folder:
            inherit = self._deployed if calibration is None else None
            channels = inherit.channels if inherit else self._channels(calibration)
            return measure_link(self._session, channels, modulation, symbols, folder)

    def measure_reference(self, power_w: float, *, out: Folder | None = None) -> dict[str, Any]:
        """The receiver's power offset, if `power_w` reaches it at the full feed power."""
        with self._task(out) as folder:
            return measure_reference(self._session, power_w, folder)

    def measure_units(self, *, pause: bool = False, out: Folder | None = None) -> dict[str, Any]:
        """Switch one unit at a time, and listen for it; with `pause`, let a person look at it."""
        with self._task(out) as folder:
            return measure_units(self._session, pause, folder)

    @contextmanager
    def _task(self, out: Folder | None) -> Iterator[Path | None]:
        if self._closed:
            raise InputError("this lab has been closed. Open it again.")
        folder = None if out is None else Path(out)
        with self._session.guarded():  # a feed that an earlier call held does not outlast an error
            require_unused(folder)
            yield folder

    def _channels(self, calibration: Calibration | Folder | None) -> Channels:
        config = self._session.config
        if calibration is None:
            return Channels(config)
        folder = calibration.run_dir if isinstance(calibration, Calibration) else Path(calibration)
        return Channels(config, load_calibration(folder, config))
