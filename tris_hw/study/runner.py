"""Run a study's plan into a run folder, from the start or from where it was interrupted."""

from collections.abc import Mapping
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

from tris_hw.errors import InputError
from tris_hw.model.progress import Progress
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.recorder import Recorder
from tris_hw.study.engines import Engine, Workers
from tris_hw.study.plan import Plan
from tris_hw.study.results import journal_of


def start(
    command: str, plan: Plan, out: Path | None, workers: Workers, progress: Progress
) -> RunFolder:
    if out is not None and (out / "manifest.json").exists():
        raise InputError(
            f"{out}: holds a run already, and a run never overwrites. "
            "Name a new folder, or add --resume to go on with it."
        )
    details = {"simulated": True, "seed": plan.seed, "study": plan.model_dump()}
    with workers as engine, RunFolder.start(command, out, details) as run:
        _finish(run, plan, engine, progress)
    return run


def resume(
    command: str, settings: Mapping[str, str], folder: Path, workers: Workers, progress: Progress
) -> RunFolder:
    """Go on with the folder's own plan. Any `settings` that are given must be the same."""
    run = RunFolder(folder)
    if run.manifest["command"] != command:
        raise InputError(
            f"{folder}: was written by '{run.manifest['command']}', not by '{command}'. "
            "Resume it with that command."
        )
    plan = Plan.of(run)
    before = plan.settings | {"tris-hw": run.manifest.get("versions", {}).get("tris-hw")}
    differences = [
        f"{key} was {before.get(key, 'not set')} and is now {now}"
        for key, now in {**settings, "tris-hw": version("tris-hw")}.items()
        if now != before.get(key)
    ]
    if differences:
        raise InputError(
            f"{folder}: cannot be resumed with other settings: {'; '.join(differences)}. "
            "Put them back, or start a new run."
        )
    with workers as engine, run.resume():
        _finish(run, plan, engine, progress)
    return run


def _finish(run: RunFolder, plan: Plan, engine: Engine, progress: Progress) -> None:
    done, recorder = journal_of(run, plan), Recorder(run, progress)
    solves, total = sum(map(len, done.values())), plan.solves
    jobs = (job for job in plan.jobs() if (job.experiment, job.curve, job.trial) not in done)
    recorder.progress("Solves", solves, total)
    try:
        with closing(engine(jobs)) as entries:
            for entry in entries:
                run.log(entry)
                solves += len(entry["points"])
                recorder.progress("Solves", solves, total)
    except BaseException as error:
        error.add_note(f"To go on: tris-hw {run.manifest['command']} --resume {run.path}")
        raise
    from tris_hw.study.report import publish_report  # the trials need not wait for this import

    publish_report(run)
