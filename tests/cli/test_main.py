import errno
import subprocess
import sys

import click
from click.testing import CliRunner

from tests.labs import tris
from tris_hw.cli import common, main
from tris_hw.workflows import plans


def leaves(command, path=()):
    if not isinstance(command, click.Group):
        yield path, command
        return
    for name in command.list_commands(None):
        yield from leaves(command.get_command(None, name), (*path, name))


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from tris_hw.cli import main\n"
        "main(['--help'], standalone_mode=False)\n"
        "print({'numpy', 'pydantic', 'matplotlib', 'scipy', 'rich'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True, timeout=60)
    assert "deploy" in printed
    assert printed.endswith("set()\n")


def test_every_command_has_help_and_json():
    for path, command in leaves(main):
        assert tris([*path, "--help"]).code == 0
        assert command.help
        assert "as_json" in [option.name for option in command.params], path


def test_a_traceback_comes_only_with_debug(config, monkeypatch):
    config()
    monkeypatch.setattr(plans, "make_plan", lambda *_: 1 / 0)
    plain, debug = tris("deploy --json"), tris("deploy --debug")
    assert (plain.code, plain.json["exit_code"]) == (1, 1)
    assert "Traceback" not in plain.err
    assert "Traceback" in debug.err


def test_a_letter_that_the_terminal_lacks_does_not_lose_the_output(tmp_path):
    ran = CliRunner(charset="cp1252").invoke(
        main, ["init", "--config", str(tmp_path / "实验.yaml")]
    )
    assert ran.exit_code == 0
    assert r"\u5b9e" in ran.stdout


def test_a_result_that_cannot_be_printed_says_where_it_is(config, no_reports, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    config()
    monkeypatch.setattr(common, "show", full)
    ran = tris("deploy --hold-feed --out run")
    assert ran.code == 1
    assert "held ON" in ran.err
    assert "It is in run." in ran.err


def test_the_example_deploys_without_the_slowest_imports(config):
    script = (
        "import sys; from tris_hw import Lab\n"
        f"Lab.open('{config()}').deploy()\n"
        "print({'cvxpy', 'scipy.fft', 'scipy.linalg', 'scipy.spatial'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], timeout=60).strip() == b"set()"
