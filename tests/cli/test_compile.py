from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

from tests.labs import tris
from tris_hw import Lab

pytestmark = pytest.mark.usefixtures("no_reports")


def levels(folder):
    return pd.read_csv(f"{folder}/table.csv").filter(regex=r"^lane\d+_bit").to_numpy()


def test_the_exported_table_is_the_one_that_deploy_plays(config, simulators):
    config()
    files = tris("compile --out run --json").json["files"]
    assert not simulators
    assert files == ["table.mem", "table.coe", "table.h", "table.csv", "table.vcd"]
    assert all(Path("run", name).stat().st_size for name in files)
    with Lab.open("lab.yaml") as lab:
        lab.deploy()
        played = simulators[0].controller.output.levels
    assert (levels("run") == played.reshape(len(played), -1)).all()


@pytest.mark.parametrize(("fmt", "name"), [("mat", "design.mat"), ("csv", "w_comm.csv")])
def test_a_design_from_optimize_compiles_alone(config, fmt, name):
    config()
    assert tris(f"optimize --out design --format {fmt}").code == 0
    ran = tris(f"compile --design design/{name} --format csv --out run --json")
    assert ran.json["feed_power_dbm"] == pytest.approx(0, abs=0.01)
    with np.load("run/plan.npz") as plan:
        leaving = np.sqrt(plan["feed_power_w"]) * plan["illumination"][:, None] * plan["weights"]
    path = f"design/{name}"
    w_comm = loadmat(path)["w_comm"] if fmt == "mat" else np.loadtxt(path, complex, delimiter=",")
    assert leaving[:, :2] == pytest.approx(w_comm, abs=1e-9)


@pytest.mark.parametrize(
    ("w_comm", "options", "reason"),
    [
        (np.ones((64, 2)), "", "feed.max_power is 0.00 dBm"),
        (np.ones((2, 64)), "", "is 2 x 64"),
        (np.zeros((64, 2)), "", "all zero"),
        (np.full((64, 2), 1e-4), "--format pdf", "readmemh"),
        (np.full((64, 2), 1e-4), "--calibration cal", "cal: has no manifest.json"),
    ],
)
def test_what_cannot_be_compiled_leaves_no_folder(config, w_comm, options, reason):
    config()
    np.save("beams.npy", w_comm)
    ran = tris(f"compile --design beams.npy --out run {options}")
    assert ran.code == 2
    assert reason in ran.err
    assert not Path("run").exists()
