"""The one runner of measurements. It holds the bench, and any failure leaves that safe."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar, Self

from tris_hw.bench.bench import Bench
from tris_hw.bench.feed_record import await_feed_off, record_feed_off
from tris_hw.bench.prompt import WAITING, ask_at_terminal, at_terminal
from tris_hw.bench.reader_choice import reader_type, require_reader
from tris_hw.config.drivers import addresses
from tris_hw.config.lab import Config
from tris_hw.errors import InputError
from tris_hw.measurements.base import Measurement, Outcome
from tris_hw.model.progress import FeedState, Progress
from tris_hw.results.publishing import publish
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.manifest import config_record
from tris_hw.runs.recorder import Recorder
from tris_hw.runs.steps import StepFile
from tris_hw.workflows.endings import reporting_failure
from tris_hw.workflows.resuming import reopened


class Runner:
    """Connects to a config's bench when a measurement first needs it, and keeps it until `close`.

    Args:
        runs_dir: where dated run folders go.
        ask: shows a request to a person, and returns once that is done.
    """

    _holders: ClassVar[set["Runner"]] = set()

    def __init__(
        self,
        config: Config,
        runs_dir: Path = Path("runs"),
        ask: Callable[[str], None] | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.config, self.runs_dir = config, runs_dir
        self.progress: Progress = progress or (lambda *_: None)
        prompt = config.settings.bench.probe.prompt
        self._attended = (ask is not None or at_terminal()) if prompt is None else prompt
        self._ask = ask or ask_at_terminal
        self._bench: Bench[Any] | None = None
        self._measuring = threading.Lock()
        self._feed_watchers: list[RunFolder] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error:
            self.abandon(error)
        self.close()

    def run(
        self, measurement: Measurement[Any, Outcome], out: Path | None = None, resume: bool = False
    ) -> Outcome:
        """Acquire into a run folder, analyse its record, and publish the result there.

        Args:
            out: the folder; by default a new dated one.
            resume: go on with the unfinished run in `out`.
        """
        self._check(measurement, reader_type(self.config))
        if measurement.needs_a_person and not self._attended:
            raise InputError(
                "nobody can answer a prompt. Run this at a terminal, or set bench.probe.prompt."
            )
        with self._folder(measurement, out, resume) as folder, self.guarded():
            interrupt = None
            try:
                measurement.prepare(recorder := Recorder(folder, self.progress))
                if measurement.needs:
                    self._acquire(measurement, recorder)
            except KeyboardInterrupt as error:
                if not measurement.concludes_when_stopped(folder.manifest):
                    raise
                interrupt = error
                folder.note(stopped=True)
            record = folder.record(thinned=measurement.result.endless, skip=measurement.raw_kinds)
            result = measurement.analyse(record)
            for name, arrays in result.run.arrays.items():
                if arrays is not record.arrays.get(name):
                    folder.publish_arrays(name, arrays)
            for name, content in measurement.files(result).items():
                folder.publish(name, content)
            publish(folder, result)
            folder.update_status(verdict=result.verdict)
            # A note on the interrupt says that the bench could not be left safe.
            if interrupt and (measurement.has_end or vars(interrupt).get("__notes__")):
                raise interrupt
            return result

    def _check(self, measurement: Measurement[Any, Any], reader: type[Any]) -> None:
        if measurement.needs:
            self.config.require_real_wiring()
            frame = measurement.plan.frame if measurement.plan else None
            require_reader(self.config, reader, measurement.needs, frame)

    @contextmanager
    def _folder(
        self, measurement: Measurement[Any, Any], out: Path | None, resume: bool
    ) -> Iterator[RunFolder]:
        command, settings = measurement.result.command, self.config.settings
        facts = {"flags": measurement.flags()} | measurement.facts()
        facts |= {"stepped": True} if settings.modulation.stepped else {}
        facts["resumable"] = bool(measurement.needs and measurement.has_end)
        made_from = config_record(self.config, measurement.calibration)
        if resume and not (out and facts["resumable"]):
            raise InputError(
                f"'{command}' can be resumed only from its run folder, and only if it measures "
                "and has an end. Name the folder, or start a new run."
            )
        with reporting_failure(
            reopened(self.config, out, command, facts)
            if resume and out
            else RunFolder.start(command, out, made_from | facts, self.runs_dir)
        ) as folder:
            for name, arrays in measurement.predictions().items():
                if not (folder.path / f"{name}.npz").exists():
                    folder.publish_arrays(name, arrays)
            yield folder

    def _acquire(self, measurement: Measurement[Any, Any], run: Recorder) -> None:
        folder = run.folder
        self._feed_watchers.append(folder)
        try:
            with self._measuring, self.guarded():
                folder.update_status(feed="unknown")
                await_feed_off(self._addresses(), folder.path)
                bench = self._bench or self._connect()
                self._check(measurement, type(bench.reader))  # a plug-in may not have said
                _require_same_kind_of_bench(folder, bench.simulated)
                folder.note(**bench.facts)
                bench.reader.begin_run(StepFile(run), run.progress)
                measurement.acquire(bench, run)
        finally:
            # A run that holds the feed on is told when that ends.
            held = (run for run in self._feed_watchers if run.status.get("feed") == "held on")
            self._feed_watchers = list(held)

    def _connect(self) -> Bench[Any]:
        # A notebook cell that is run again makes a new Lab, and leaves the old one connected.
        for other in list(self._holders):
            shared = set(self._addresses()) & set(other._addresses())
            if shared and other._measuring.acquire(blocking=False):
                try:
                    other.close()
                finally:
                    other._measuring.release()
        self._bench = Bench(self.config, self._prompt if self._attended else None)
        self._bench.on_feed = self._report_feed
        self._holders.add(self)
        return self._bench

    def _addresses(self) -> list[str]:
        return addresses(self.config.settings.bench) if self.config.on_hardware else []

    def _prompt(self, request: str) -> None:
        self.progress(WAITING, 0, None)
        for folder in self._feed_watchers:
            folder.update_status(prompt=request)
        self._ask(request)
        for folder in self._feed_watchers:
            folder.update_status(prompt=None)

    def _report_feed(self, state: FeedState) -> None:
        for folder in self._feed_watchers:
            if state != "off":
                await_feed_off(self._addresses(), folder.path)
            folder.update_status(feed=state)
        del self._feed_watchers[:-1]
        if state == "off" and self.config.on_hardware:
            record_feed_off(self._addresses(), by="a later run")

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Abandon the bench if the block fails."""
        try:
            yield
        except BaseException as error:
            self.abandon(error)
            raise

    def abandon(self, error: BaseException) -> None:
        """Close the bench safely after a failure. The next measurement connects afresh."""
        if bench := self._release():
            bench.abandon(error)

    def close(self, *, keep_playing: bool = False, hold_feed: bool = False) -> None:
        if bench := self._release():
            bench.close(keep_playing=keep_playing, hold_feed=hold_feed)

    def _release(self) -> Bench[Any] | None:
        bench, self._bench = self._bench, None
        self._holders.discard(self)
        return bench


def _require_same_kind_of_bench(folder: RunFolder, simulated: bool) -> None:
    manifest, kinds = folder.manifest, ("a real bench", "the simulator")
    if manifest["devices"] and manifest["simulated"] != simulated:
        raise InputError(
            f"{folder.path}: would mix simulated and real points. Start a new run instead."
        )
    # A real calibration may be rehearsed on the simulator, but no background carries over.
    for name, command in {"calibration": "calibrate", "background": "sense --empty"}.items():
        used = manifest.get(name)
        if used and used["simulated"] != simulated and (name == "background" or not simulated):
            raise InputError(
                f"{used['run_dir']}: is a {name} of {kinds[not simulated]}, but this is "
                f"{kinds[simulated]}. Run 'tris-hw {command}' on it."
            )
