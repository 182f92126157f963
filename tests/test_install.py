"""Clean installs, outside the checkout. These reach pip's package index, and nothing else."""

import json
import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.labs import ROOT

pytestmark = pytest.mark.slow

# The library is on this machine, so its binding is made to miss it as it would elsewhere.
NO_LIBIIO = """
import ctypes.util
find = ctypes.util.find_library
ctypes.util.find_library = lambda name: None if "iio" in name else find(name)
"""


def run(*command, cwd, check=True):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=900, check=False
    )
    assert done.returncode == 0 or not check, done.stderr
    return done.stdout


@pytest.fixture
def clone(tmp_path):
    """A git repository of the files as they stand, committed or not."""
    folder = tmp_path / "clone"
    for name in run("git", "ls-files", "-co", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).exists():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    author = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
    for words in (["init"], ["add", "."], [*author, "commit", "-m", "Test"]):
        run("git", *words, cwd=folder)
    return folder


def check_install(requirement, clone):
    lab = clone.with_name("lab")
    lab.mkdir()
    run(sys.executable, "-m", "venv", "env", cwd=lab)
    scripts = lab / "env" / ("Scripts" if os.name == "nt" else "bin")
    run(scripts / "pip", "install", requirement, cwd=lab)
    shutil.rmtree(clone)
    (packages,) = lab.glob("env/**/site-packages")
    (packages / "sitecustomize.py").write_text(NO_LIBIIO)

    run(scripts / "tris-hw", "init", cwd=lab)
    result = json.loads(
        run(scripts / "tris-hw", "deploy", "--config", "lab.yaml", "--json", cwd=lab)
    )
    assert result["requirements_met"]
    assert (lab / result["run_dir"] / "report.html").exists()
    assert "is not installed" in run(scripts / "tris-hw", "doctor", cwd=lab)
    build = ["firmware", "build", "--map", "tris-8x8-1bit", "--out", "fpga", "--json"]
    assert "gateware" in json.loads(run(scripts / "tris-hw", *build, cwd=lab, check=False))["error"]


def test_the_wheel(clone, tmp_path):
    run(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", cwd=clone)
    (wheel,) = tmp_path.glob("dist/*.whl")
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
    assert {name.split("/")[0] for name in names if ".dist-info" not in name} == {
        "tris_hw",
        "tris_sim",
    }
    assert {"tris_hw/py.typed", "tris_sim/py.typed"} <= set(names)
    assert any(name.endswith("/LICENSE") for name in names)
    check_install(wheel, clone)


def test_a_git_url(clone):
    check_install(f"git+{clone.as_uri()}", clone)


def test_the_demo(clone):
    assert "Requirements met" in run(sys.executable, "tools/dev.py", "demo", cwd=clone)
