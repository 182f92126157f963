"""What `optimize` says of its design: the stored proof, and the levels over a scene's sectors."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from tris_hw.cli.optimize import optimize
from tris_hw.config.lab import load_config
from tris_hw.model.scene import points_m
from tris_hw.optimizer import checker
from tris_hw.planning.channels import Channels

ROOT = Path(__file__).parents[2]
SCENE = ROOT / "tests/data/0.2/config/targets.yaml"


def printed(config, run, *options):
    result = CliRunner().invoke(optimize, ["--config", str(config), "--out", str(run), *options])
    assert result.exit_code == 0, result.output
    return " ".join(result.stdout.split())


def test_the_printed_gap_is_backed_by_a_stored_certificate(tmp_path, capsys):
    run = tmp_path / "run"
    gap = float(
        re.search(r"optimal to within (\S+) %", printed(ROOT / "lab.yaml", run, "--mean-power"))[1]
    )
    result = json.loads((run / "result.json").read_text())
    assert (
        100 * (result["ee_upper_bound"] / result["predicted"]["energy_efficiency"] - 1)
        <= gap
        < 0.01
    )
    assert checker.main([str(run)]) == 0
    assert "Verified" in capsys.readouterr().out

    with np.load(run / result["certificate"]) as file:
        fields = dict(file)
    np.savez(
        run / "certificate.npz", **fields | {"ee_upper_bound": 0.999 * result["ee_upper_bound"]}
    )
    assert checker.main([str(run)]) == 1
    assert "NOT verified" in capsys.readouterr().err
    shutil.rmtree(run)
    assert checker.main([str(run)]) == 2


def test_a_stored_certificate_of_the_first_format_verifies():
    assert checker.main([str(ROOT / "tests/data/0.2/certificate")]) == 0


@pytest.mark.parametrize("options", [[], ["--mean-power"]])
def test_a_scenes_sectors_hold_at_every_angle(tmp_path, options):
    text = printed(SCENE, tmp_path / "run", *options)
    result = json.loads((tmp_path / "run/result.json").read_text())
    assert result["requirements_met"]
    assert "at most -70.00 dBm" in text
    channels = Channels(load_config(SCENE).setup)
    with np.load(tmp_path / "run/design.npz") as design:
        w = np.hstack([design["w_comm"], design["w_sense"]])
    points = points_m(np.radians(np.linspace(50, 70, 777)), 0.0, 6.0)
    powers_w = np.sum(
        np.abs(channels.transfers_at(points) / channels.illumination @ w) ** 2, axis=1
    )
    most_dbm = 10 * np.log10(powers_w.max()) + 30
    assert most_dbm < -70 + 0.01
    assert result["levels"][3]["power_dbm"] == pytest.approx(most_dbm, abs=0.05)


def test_a_scene_without_users_is_told_as_a_least_power(tmp_path):
    text = printed(ROOT / "lab.yaml", tmp_path / "run", "--set", "scene.users=[]")
    assert "minimises the power" in text
    assert "optimal to within" not in text
