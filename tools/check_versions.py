"""Run a quick set of tests at either end of the versions that pyproject.toml claims.

python tools/check_versions.py oldest [pytest options]
python tools/check_versions.py newest [pytest options]

`oldest` is the oldest Python among the classifiers, with each dependency at exactly its lower
bound. `newest` is the newest Python there, with the newest release of each dependency. Run this
with the Python of the development environment, which has uv.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
TEST_PACKAGES = ["pytest", "pytest-xdist", "hypothesis", "jsonschema", "psutil", "pywellen"]
# Between them, these use every dependency.
QUICK_TESTS = [
    "tests/formats",
    "tests/config",
    "tests/report/test_report.py::test_a_report_is_rebuilt_from_its_folder_alone",
    "tests/runs",
    "tests/cli/test_main.py::test_the_example_deploys_without_the_slowest_imports",
    "tests/instruments/test_visa_link.py",
    "tests/live/test_views.py",
    "tests/live/test_commands.py::test_only_this_computers_own_names_are_answered",
    "tests/optimizer/test_paper.py::test_algorithm_1_without_sensing",
    "tests/optimizer/test_paper.py::test_the_second_solver_takes_over",
    "tests/study/test_resume.py::test_resuming_does_only_what_is_left",
    "tests/workflows/test_served.py::test_the_loop_closes_through_the_real_clients[pluto]",
    "tests/workflows/test_measure.py::test_a_pattern_opens_without_this_package",
]


def python_versions(project: dict[str, Any]) -> list[str]:
    """List the Python versions that the classifiers name, oldest first."""
    minors = re.findall(r"Python :: 3\.(\d+)", "\n".join(project["classifiers"]))
    return [f"3.{minor}" for minor in sorted(map(int, minors))]


def lower_bounds(project: dict[str, Any]) -> list[str]:
    """Pin each dependency to its lower bound, so that a bound that cannot be installed fails."""
    pins = []
    for requirement in project["dependencies"]:
        bound = re.fullmatch(r"([^<>=]+)>=([\w.]+)(?:,<[\w.]+)?(;.*)?", requirement)
        if not bound:
            sys.exit(f"pyproject.toml: {requirement!r} has no lower bound. Write it as name>=1.2.")
        pins.append(f"{bound[1]}=={bound[2]}{bound[3] or ''}")
    return pins


def run(*command: str | Path, **options: Any) -> None:
    if code := subprocess.run(command, cwd=ROOT, check=False, **options).returncode:
        sys.exit(code)


def find_python(version: str, folder: Path) -> str | Path:
    """Return this Python if it fits, else one from conda-forge, else the version for uv to get."""
    if version == f"{sys.version_info.major}.{sys.version_info.minor}":
        return sys.executable
    for installer in filter(shutil.which, ("micromamba", "mamba", "conda")):
        channel = ["--override-channels", "-c", "conda-forge"]
        run(installer, "create", "-q", "-y", "-p", folder, *channel, f"python={version}")
        return folder / ("python.exe" if os.name == "nt" else "bin/python")
    return version


def main(arguments: list[str]) -> None:
    if arguments[:1] not in (["oldest"], ["newest"]):
        sys.exit(__doc__)
    oldest = arguments[0] == "oldest"
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    version = python_versions(project)[0 if oldest else -1]
    pins = lower_bounds(project) if oldest else []
    # Old releases use what their own newest dependencies deprecate, which is not our fault.
    warnings = ["-W", "ignore::DeprecationWarning"] if oldest else []
    print(f"Testing Python {version} with the {arguments[0]} dependencies.", flush=True)
    with tempfile.TemporaryDirectory() as name:
        folder, uv = Path(name), [sys.executable, "-m", "uv", "--quiet"]
        run(*uv, "venv", "--python", find_python(version, folder / "python"), folder / "venv")
        python = folder / "venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
        run(*uv, "pip", "install", "--python", python, "-e", ".", *pins, *TEST_PACKAGES)
        run(python, "-m", "pytest", "--no-skips", *warnings, *arguments[1:], *QUICK_TESTS)


if __name__ == "__main__":
    main(sys.argv[1:])
