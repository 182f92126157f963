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


def with_ipopt_robust(problem: Problem, most_s: float = 60) -> tuple[Design, float]:
    """Return Ipopt's design for error radii, peak limits and one target, and its seconds.

    Ipopt needs second derivatives, so it gets a smooth lower bound on each worst case: the worst
    signal over the worst interference, with a Schatten norm for the spectral one. It starts from
    the fast method's first guess, at the full feed power. What is heard and the beams' Gram matrix
    are variables of their own, which keeps the Hessian sparse. Building the problem is not timed.
    """
    import casadi as ca

    scaled = Scaled.of(problem)
    users, h, radii = scaled.users, scaled.channels, scaled.radii
    w = cold_start(scaled, ways_to_light(scaled)[0])
    heard, gram = h.conj() @ w / scaled.norms[:, None], w.conj().T @ w
    starts = [w.real, w.imag, 1.02 * np.abs(w), heard.real, heard.imag, gram.real, gram.imag]
    variables = [ca.SX.sym(f"x{i}", *start.shape) for i, start in enumerate(starts)]
    re, im, size, z_re, z_im, g_re, g_im = variables
    unit = h / scaled.norms[:, None]
    equal = [
        z_re - (unit.real @ re + unit.imag @ im),
        z_im - (unit.real @ im - unit.imag @ re),
        g_re - (re.T @ re + im.T @ im),
        g_im - (re.T @ im - im.T @ re),
    ]
    powers, rates = (z_re**2 + z_im**2) * np.outer(scaled.norms**2, np.ones(users)), []
    for k in range(users):
        others = [j for j in range(users) if j != k]
        a, b = g_re[others, others], g_im[others, others]
        spectral = (ca.sumsqr(a @ a - b @ b) + ca.sumsqr(a @ b + b @ a)) ** (1 / 8)
        leak = ca.sqrt(ca.sum2(powers[k, others]) + 1e-2) + radii[k] * spectral
        signal = ca.sqrt(powers[k, k]) - radii[k] * ca.sqrt(g_re[k, k])
        rates.append(ca.log(1 + signal**2 / (1 + leak**2)))
    spectral = (
        ca.sumsqr(g_re @ g_re - g_im @ g_im) + ca.sumsqr(g_re @ g_im + g_im @ g_re)
    ) ** 0.125
    at_least = [
        ca.vertcat(*rates) - scaled.required[:users],
        ca.sqrt(ca.sum2(powers[users, :])) - radii[users] * spectral - 1,
        size**2 - re**2 - im**2,
        scaled.limits - ca.sum2(size) * problem.crest_factor,
    ]
    zero, positive = (ca.vertcat(*map(ca.vec, each)) for each in (equal, at_least))
    x = ca.vertcat(*map(ca.vec, variables))
    program: dict[str, Any] = {"x": x, "f": -sum(rates), "g": ca.vertcat(zero, positive)}
    options = {"print_level": 0, "sb": "yes", "max_cpu_time": most_s, "tol": 1e-4}
    quiet: dict[str, Any] = {"print_time": False, "show_eval_warnings": False, "ipopt": options}
    solver, began = ca.nlpsol("solver", "ipopt", program, quiet), time.process_time()
    upper = np.repeat([0, np.inf], [zero.numel(), positive.numel()])
    lower = np.concatenate(
        [np.full(a.size, 0 if i == 2 else -np.inf) for i, a in enumerate(starts)]
    )
    first = np.concatenate([start.T.ravel() for start in starts])
    found = solver(x0=first, lbx=lower, lbg=0, ubg=upper)
    seconds = time.process_time() - began
    parts = np.array(found["x"])[: 2 * w.size].reshape(2, users, -1)
    w = (parts[0] + 1j * parts[1]).T
    return evaluate(problem, *scaled.to_watts(w / max(scaled.fill(w).max(), 1))), seconds
