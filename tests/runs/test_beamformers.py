"""Beamformer files read back bit for bit, with NumPy's and SciPy's readers and with ours."""

import io

import numpy as np
import pytest
import scipy.io

from tris_hw.errors import InputError
from tris_hw.formats import read_matrix
from tris_hw.optimizer import Problem, evaluate
from tris_hw.runs.beamformers import FORMATS, design_bytes

READERS = {"npz": np.load, "mat": scipy.io.loadmat}


def design(users=2, sensing=1):
    drawn = np.random.default_rng(3).normal(size=(5, 2 * users + sensing, 2)) @ [1e-3, 1e-3j]
    drawn[1, users:] = -0.0, *drawn[1, users + 1 :].real
    problem = Problem(
        h_users=drawn[:, :users].T,
        h_target=None,
        noise_w=1e-12,
        unit_power_w=1.0,
        min_rate=0,
        min_target_gain_w=0,
        inefficiency=1.25,
        circuit_power_w=0.3,
    )
    return evaluate(problem, drawn[:, users : 2 * users], drawn[:, 2 * users :])


@pytest.mark.parametrize("fmt", FORMATS)
@pytest.mark.parametrize("shape", [(2, 1), (1, 0), (3, 2)])
def test_beams_read_back_exactly(tmp_path, fmt, shape):
    made = design(*shape)
    for name, data in design_bytes(made, fmt).items():
        (tmp_path / name).write_bytes(data)
    for name in ("w_comm", "w_sense"):
        path = tmp_path / f"{'design' if fmt in READERS else name}.{fmt}"
        beams = getattr(made, name)
        if fmt == "csv" and not beams.size:
            assert not path.exists()
        else:
            np.testing.assert_array_equal(read_matrix(path, name), beams, strict=True)


def test_numpy_reads_the_csv():
    text = io.BytesIO(design_bytes(design(), "csv")["w_comm.csv"])
    np.testing.assert_array_equal(np.loadtxt(text, complex, delimiter=","), design().w_comm)


@pytest.mark.parametrize("fmt", READERS)
def test_archives_carry_the_figures_and_a_version(fmt):
    made = design()
    held = dict(READERS[fmt](io.BytesIO(design_bytes(made, fmt)[f"design.{fmt}"])))
    assert held["format_version"] == 1
    assert held["method"] == "given"
    assert held["energy_efficiency"] == made.energy_efficiency
    np.testing.assert_array_equal(held["rates"].ravel(), made.rates)


def test_an_unknown_format_lists_the_known_ones():
    with pytest.raises(InputError, match="npz, mat, npy, csv"):
        design_bytes(design(), "xlsx")
