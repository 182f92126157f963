"""`tris-hw doctor` and `tris-hw safe`."""

from dataclasses import asdict
from typing import TYPE_CHECKING

import click

from tris_hw.cli.common import ConfigChoice, Output, config_option, reporting

if TYPE_CHECKING:
    from tris_hw.workflows.doctor import Findings


@click.command()
@config_option
@reporting
def doctor(config: ConfigChoice) -> Output:
    """Check the config, the libraries and every device."""
    from tris_hw.workflows.doctor import doctor as check

    return _output(check(config.path, config.overrides))


@click.command()
@config_option
@click.option("--force", is_flag=True, help="Even while another process holds the bench.")
@reporting
def safe(config: ConfigChoice, force: bool) -> Output:
    """Turn the feed off, and make the surface and turntable safe."""
    from tris_hw.workflows.doctor import safe as make_safe

    return _output(make_safe(config.load(), force))


def _output(found: "Findings") -> Output:
    lines = ["The bench is simulated."] if found.simulated else []
    lines += [
        f"{finding.status:<6}{finding.name:<14}" + finding.detail.replace("\n", "\n" + " " * 20)
        for finding in found.findings
    ]
    return Output({"ok": not found.exit_code, **asdict(found)}, [*lines], found.exit_code)
