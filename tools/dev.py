"""Set up a virtual environment in .venv, then run the demo, the tests or the docs.

python3 tools/dev.py demo [deploy options]
python3 tools/dev.py test [pytest options]
python3 tools/dev.py docs [mkdocs build options]
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

TASKS = {
    "demo": (".", ["tris_hw", "deploy", "--config", "lab.yaml"]),
    "test": (".[dev]", ["pytest", "-n", "auto", "--maxprocesses", "4", "--dist", "worksteal"]),
    "docs": (".[docs]", ["mkdocs", "build", "--strict"]),
}


def install(requirement: str) -> None:
    """Does nothing if this was installed from the same pyproject.toml."""
    recipe = (ROOT / "pyproject.toml").read_bytes() + f"{requirement}{ROOT}".encode()
    stamp = VENV / f"installed-{hashlib.sha256(recipe).hexdigest()[:16]}"
    if stamp.exists() and PYTHON.exists():
        return
    print(f"Installing {requirement} into {VENV}. This takes a minute or two.", file=sys.stderr)
    if subprocess.run([sys.executable, "-m", "venv", VENV], check=False).returncode:
        sys.exit("Python could not make a virtual environment. On Debian: apt install python3-venv")
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if subprocess.run([*pip, "-e", requirement], cwd=ROOT, stdout=2, check=False).returncode:
        sys.exit(f"pip failed, as it says above. Correct that, or delete {VENV}, and run again.")
    stamp.touch()


def main(arguments: list[str]) -> int:
    if not arguments or arguments[0] not in TASKS:
        print(__doc__)
        return 0 if arguments[:1] in (["-h"], ["--help"]) else 2
    if sys.version_info < (3, 11):  # noqa: UP036 (any Python may be the one that starts this)
        sys.exit(f"tris-hw needs Python 3.11 or newer, and this is {sys.version.split()[0]}.")
    requirement, command = TASKS[arguments[0]]
    install(requirement)
    with subprocess.Popen([PYTHON, "-m", *command, *arguments[1:]], cwd=ROOT) as task:
        while True:
            try:
                return task.wait()
            except KeyboardInterrupt:
                continue  # the task got the Ctrl-C too, and must be left to make its bench safe


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
