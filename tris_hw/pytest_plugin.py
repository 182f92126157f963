"""The `tris_lab` fixture: the simulator by default, and your own bench with `--tris-config`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from tris_hw.workflows.lab import Lab


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("tris-hw").addoption(
        "--tris-config",
        metavar="FILE",
        help="the lab.yaml that the tris_lab fixture opens (default: the simulated example)",
    )


@pytest.fixture
def tris_lab(
    pytestconfig: pytest.Config, tmp_path_factory: pytest.TempPathFactory
) -> Iterator["Lab"]:
    """An open `Lab`, which is left safe after the test."""
    from tris_hw.workflows.lab import Lab
    from tris_hw.workflows.starters import start_config

    if own := pytestconfig.getoption("--tris-config"):
        # Beside the config, since pytest deletes its old temporary folders.
        config: Path = pytestconfig.invocation_params.dir / own
    else:
        config = tmp_path_factory.mktemp("tris") / "lab.yaml"
        start_config(config)
    with Lab.open(config, runs_dir=config.parent / "runs") as lab:
        yield lab
