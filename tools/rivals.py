"""What `bench_optimizer` compares with: an earlier commit, and Ipopt. Times are CPU times."""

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

from tris_hw.optimizer import Design, Problem, evaluate
from tris_hw.optimizer.fast.starts import cold_start, ways_to_light
from tris_hw.optimizer.scaled import Scaled

_WORKER = """
import pickle, sys, time
from tris_hw.errors import Infeasible
from tris_hw.optimizer import Problem, optimize

def solved(fields):
    problem, start = Problem(**fields), time.process_time()
    try:
        design = optimize(problem)
    except Infeasible:
        return None
    return design.energy_efficiency, design.ee_upper_bound, time.process_time() - start

small = dict(noise_w=1, unit_power_w=1, min_rate=0, inefficiency=1, circuit_power_w=1)
solved(dict(small, h_users=[[1, 1j]], h_target=None, min_target_gain_w=0))  # is not timed
pickle.dump([solved(fields) for fields in pickle.load(sys.stdin.buffer)], sys.stdout.buffer)
"""


def at_commit(commit: str, problems: list[Problem]) -> list[Any]:
    """Each problem's efficiency, bound and seconds with that commit's optimiser, or None."""
    command = ["git", "archive", commit, "tris_hw"]
    archive = subprocess.run(
        command, cwd=Path(__file__).parents[1], stdout=subprocess.PIPE, check=True
    )
    fields = [{k: v for k, v in vars(p).items() if "avoid" not in k} for p in problems]
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        worker = subprocess.run(
            [sys.executable, "-c", _WORKER],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": folder},
            input=pickle.dumps(fields),
            stdout=subprocess.PIPE,
            check=True,
        )
    return list(pickle.loads(worker.stdout))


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
