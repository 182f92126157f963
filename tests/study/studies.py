"""Running the study commands as a user does, and reading what they write."""

import csv
import subprocess
import time

from click.testing import CliRunner

from tests.labs import TRIS_HW
from tris_hw.cli.study import study
from tris_hw.study.scenario import Scenario

SMALL = """\
version: 1
trials: 3
seed: 5
scenario: {units: 4}
sweep:
  unit_power: [-30 dBm, 10 dBm]
curves:
  - {label: TRIS}
  - {transmitter: conventional}
"""


def scenario(**keys):
    return Scenario.model_validate(keys)


def invoke(*arguments):
    return CliRunner().invoke(study, [str(argument) for argument in arguments])


def written(folder, text=SMALL):
    path = folder / "sweep.yaml"
    path.write_text(text, encoding="utf-8")
    return path


def swept(folder, text=SMALL, *options):
    """The run folder of a finished sweep."""
    result = invoke(
        "sweep", written(folder, text), "--out", folder / "run", "--workers", 1, *options
    )
    assert result.exit_code == 0, result.output
    return folder / "run"


def spawn(*arguments, **options):
    return subprocess.Popen(
        [*TRIS_HW, "study", *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def without_times(run):
    return [row | {"cpu_time_s": None} for row in rows(run / "sweep-trials.csv")]


def journal_lines(run):
    path = run / "journal.jsonl"
    return path.read_bytes().split(b"\n")[:-1] if path.exists() else []


def wait_until(condition, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
