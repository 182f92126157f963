"""One user's hold on a lab: the bench opens when first needed, and any failure leaves it safe."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tris_hw.bench.bench import Bench
from tris_hw.bench.prompt import WAITING, ask_at_terminal, at_terminal
from tris_hw.bench.stepped import SteppedBench
from tris_hw.config.lab import Config
from tris_hw.errors import InputError
from tris_hw.model.progress import Progress
from tris_hw.planning.plan import Plan
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.manifest import config_record
from tris_hw.runs.plans import plan_arrays
from tris_hw.runs.steps import StepFile
from tris_hw.workflows.resuming import unfinished_run


class Session:
    def __init__(
        self,
        config: Config,
        runs_dir: Path,
        ask: Callable[[str], None] | None,
        progress: Progress | None,
    ) -> None:
        self.config, self._runs_dir = config, runs_dir
        self.progress: Progress = progress or (lambda *_: None)
        prompt = config.settings.bench.probe.prompt
        if prompt is None:
            prompt = ask is not None or at_terminal()
        self._answerer = ask or ask_at_terminal
        self._ask = self._prompt if prompt else None
        self._bench: Bench | None = None
        self._resuming = False

    def _prompt(self, request: str) -> None:
        self.progress(WAITING, 0, None)
        self._answerer(request)

    @contextmanager
    def new_run(
        self, command: str, out: Path | None, plan: Plan | None = None, **facts: Any
    ) -> Iterator[RunFolder]:
        """A run folder that records the config, any plan, and how the block ended."""
        facts = config_record(self.config, plan.channels.measured if plan else None) | facts
        if self.config.settings.modulation.stepped:
            facts["stepped"] = True
        with (
            self._again(command, out, facts)
            if self._resuming
            else RunFolder.start(command, out, facts, self._runs_dir)
        ) as run:
            if plan:
                run.publish_arrays("plan", plan_arrays(plan))
            yield run

    @contextmanager
    def resuming(self, resume: bool) -> Iterator[None]:
        """If so, a run inside starts over in its old folder, and keeps the patterns read there."""
        self._resuming = resume
        try:
            yield
        finally:
            self._resuming = False

    @contextmanager
    def _again(self, command: str, out: Path | None, facts: dict[str, Any]) -> Iterator[RunFolder]:
        if out is None or not self.config.uses_vna or facts.get("dry_run"):
            raise InputError(
                f"'{command}' can be resumed only from its run folder, with a network analyser, "
                "and not as a dry run. Start a new run instead."
            )
        run = unfinished_run(self.config, out, command, f"run of '{command}'")
        then, now = (each.get("calibration", {}).get("run_dir") for each in (run.manifest, facts))
        if (then and Path(then).resolve()) != (now and Path(now).resolve()):
            begun = f"the calibration {then}" if then else "no calibration"
            raise InputError(f"{out}: was begun with {begun}. Give the same options again.")
        with run.resume():
            run.note(**{key: facts[key] for key in facts.keys() - {"simulated", "devices"}})
            run.publish("journal.jsonl", b"")  # it is written again, from the same readings
            yield run

    @contextmanager
    def bench(self, run: RunFolder) -> Iterator[Bench]:
        """The bench, recorded in that run."""
        bench = self._bench = self._bench or self._open_bench()
        with self.guarded():
            if run.manifest["devices"] and run.manifest["simulated"] != bench.simulated:
                raise InputError(
                    f"{run.path}: would mix simulated and real points. Start a new run instead."
                )
            run.note(**bench.facts)
            if run.manifest.get("calibration", {}).get("simulated") and not bench.simulated:
                raise InputError(
                    f"{run.manifest['calibration']['run_dir']}: is a calibration of the simulator, "
                    "but this bench is real. Run 'tris-hw calibrate' on it."
                )
            if isinstance(bench, SteppedBench):
                bench.begin_run(StepFile(run.path))
            yield bench

    def _open_bench(self) -> Bench:
        if self.config.uses_vna:
            return SteppedBench(self.config, self._ask, self.progress)
        return Bench(self.config, self._ask)

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """A failure inside abandons the bench."""
        try:
            yield
        except BaseException as error:
            self.abandon(error)
            raise

    def abandon(self, error: BaseException) -> None:
        """Close the bench safely after a failure; the next use connects afresh."""
        bench, self._bench = self._bench, None
        if bench:
            bench.abandon(error)

    def close(self, *, keep_playing: bool = False, hold_feed: bool = False) -> None:
        bench, self._bench = self._bench, None
        if bench:
            bench.close(keep_playing=keep_playing, hold_feed=hold_feed)
