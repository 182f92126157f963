"""One user's hold on a lab: the bench opens when first needed, and any failure leaves it safe."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from tris_hw.bench.bench import Bench
from tris_hw.bench.prompt import WAITING, ask_at_terminal, at_terminal
from tris_hw.config.lab import Config
from tris_hw.errors import InputError
from tris_hw.model.progress import Progress
from tris_hw.runs.calibration import Calibration
from tris_hw.runs.details import run_details
from tris_hw.runs.folder import RunFolder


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
        prompt = config.lab.bench.probe.prompt
        if prompt is None:
            prompt = ask is not None or at_terminal()
        self._answerer = ask or ask_at_terminal
        self._ask = self._prompt if prompt else None
        self._bench: Bench | None = None

    def _prompt(self, request: str) -> None:
        self.progress(WAITING, 0, None)
        self._answerer(request)

    def new_run(
        self, command: str, out: Path | None, calibration: Calibration | None = None, **details: Any
    ) -> AbstractContextManager[RunFolder]:
        details = run_details(self.config, calibration) | details
        return RunFolder.start(command, out, details, self._runs_dir)

    @contextmanager
    def bench(self, run: RunFolder) -> Iterator[Bench]:
        """The bench, recorded in that run."""
        bench = self._bench = self._bench or Bench(self.config, self._ask)
        with self.guarded():
            if run.journal() and run.manifest["simulated"] != bench.simulated:
                raise InputError(
                    f"{run.path}: would mix simulated and real points. Start a new run instead."
                )
            run.note(**bench.facts)
            if run.manifest.get("calibration", {}).get("simulated") and not bench.simulated:
                raise InputError(
                    f"{run.manifest['calibration']['run_dir']}: is a calibration of the simulator, "
                    "but this bench is real. Run 'tris-hw calibrate' on it."
                )
            yield bench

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

    def close(self, **wishes: bool) -> None:
        bench, self._bench = self._bench, None
        if bench:
            bench.close(**wishes)
