"""What `bench_optimizer` compares with: another commit, and Ipopt. Times are CPU times."""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from tris_hw.model.arrays import Real
from tris_hw.optimizer import Design, Problem, evaluate
from tris_hw.optimizer.fast.starts import cold_start, ways_to_light
from tris_hw.optimizer.scaled import Scaled

_WORKER = """
import inspect, pickle, sys, time
from tris_hw.errors import Infeasible
from tris_hw.optimizer import Problem, optimize

def solved(fields):
    known = inspect.signature(Problem).parameters  # the commit may lack a later argument
    problem = Problem(**{name: fields[name] for name in fields.keys() & known})
    start = time.process_time()
    try:
        design = optimize(problem)
    except Infeasible:
        return float("nan"), float("nan")
    return design.energy_efficiency, time.process_time() - start

small = dict(noise_w=1, unit_power_w=1, min_rate=0, inefficiency=1, circuit_power_w=1)
solved(dict(small, h_users=[[1, 1j]], h_target=None, min_target_gain_w=0))  # is not timed
pickle.dump([solved(fields) for fields in pickle.load(sys.stdin.buffer)], sys.stdout.buffer)
"""


def side_by_side(commit: str, problems: list[Problem]) -> Real:
    """(2, problems, 2) efficiencies and seconds, from this tree and then from that commit.

    Each runs in a new process. Both figures are NaN for a problem that is found infeasible.
    """
    root = Path(__file__).parents[1]
    command = ["git", "archive", commit, "tris_hw"]
    archive = subprocess.run(command, cwd=root, stdout=subprocess.PIPE, check=True)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        return np.array([_solved_in(tree, problems) for tree in (str(root), folder)])


def _solved_in(tree: str, problems: list[Problem]) -> Any:
    worker = subprocess.run(
        [sys.executable, "-c", _WORKER],
        cwd=tree,
        env=os.environ | {"PYTHONPATH": tree},
        input=pickle.dumps([vars(problem) for problem in problems]),
        stdout=subprocess.PIPE,
        check=True,
    )
    return pickle.loads(worker.stdout)


def with_ipopt(problem: Problem) -> tuple[Design, float]:
    """Ipopt's design for known channels, mean limits and one target, and the seconds it took.

    It gets the fast method's scaling and first guess, exact derivatives and one sensing beam.
    Building the problem is not timed.
    """
    import casadi

    scaled = Scaled.of(problem)
    users, h = scaled.users, scaled.channels
    start = cold_start(scaled, ways_to_light(scaled)[0])
    start = np.column_stack([start, 1e-2 * np.abs(start).mean() * h[-1] / np.abs(h[-1])])
    size = float(np.abs(start).mean())
    re, im = (casadi.MX.sym(name, *start.shape) for name in ("re", "im"))
    heard = size**2 * ((h.real @ re + h.imag @ im) ** 2 + (h.real @ im - h.imag @ re) ** 2)
    totals, powers = casadi.sum2(heard), size**2 * casadi.sum2(re**2 + im**2)
    others = casadi.sum2(heard * (1 - np.eye(*heard.shape)))
    rates = casadi.log(1 + totals[:users]) - casadi.log(1 + others[:users])
    program: dict[str, Any] = {
        "x": casadi.vertcat(casadi.vec(re), casadi.vec(im)),
        "f": -casadi.sum1(rates) / (1 + scaled.power_cost * casadi.sum1(powers)),
        "g": casadi.vertcat(
            rates - scaled.required[:users], totals[users] - 1, scaled.limits**2 - powers
        ),
    }
    quiet: dict[str, Any] = {
        "print_time": False,
        "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 500},
    }
    solver = casadi.nlpsol("solver", "ipopt", program, quiet)
    began = time.process_time()
    x = solver(x0=np.append(start.real.T, start.imag.T) / size, lbg=0)["x"]
    seconds = time.process_time() - began
    parts = size * np.array(x).reshape(2, users + 1, -1)
    return evaluate(problem, *scaled.to_watts((parts[0] + 1j * parts[1]).T)), seconds
