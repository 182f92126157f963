"""The fast method beside the paper's: efficiency, CPU time, memory and the as-built gain.

With --all the paper's method also takes the stored case of 64 units, which is slow.
"""

import resource
import sys
import time
import tracemalloc
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from statistics import median

from tests.optimizer.cases import bench, rician, stored_cases
from tris_hw.config.lab import load_config
from tris_hw.errors import Infeasible, InputError
from tris_hw.model.decibels import to_dbm
from tris_hw.optimizer import Design, Problem, optimize, scaled_to_fit
from tris_hw.planning.channels import Channels
from tris_hw.planning.problem import problem_for

LAB = Path(__file__).parents[1] / "lab.yaml"
misses: list[str] = []


def timed(problem: Problem, method: str = "fast", runs: int = 1) -> tuple[Design, float]:
    """The median CPU time. Each run gets a copy, so that it shares nothing with the last."""
    times = []
    for _ in range(runs):
        copy, start = replace(problem), time.process_time()
        design = optimize(copy, method)
        times.append(time.process_time() - start)
    return design, median(times)


def heading(*names: str) -> None:
    print()
    row(*names)
    print("|---" * len(names) + "|")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def judged(target: str, met: bool) -> str:
    if not met:
        misses.append(target)
    return f"{target}: {'met' if met else 'MISSED'}"


def process_peak_mb() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def growth() -> None:
    """Four users, on three channels each with loose, tight and very tight limits."""
    heading("Channels", "N", "Median", "Slowest", "Solver's memory", "Whole process", "Target")
    for error, sizes, most_s in ((0.0, (256, 1024, 4096), 1), (0.03, (64, 256, 1024), 5)):
        for units in sizes:
            problems = [
                rician(seed, units, 4, unit_dbm=dbm, gain_share=share, error=error)
                for seed in range(3)
                for dbm, share in ((10, 1e-3), (-15, 0.5), (-25, 0.1))
            ]
            times = [timed(problem)[1] for problem in problems]
            tracemalloc.start()
            optimize(problems[times.index(max(times))])
            solver_mb, whole_mb = tracemalloc.get_traced_memory()[1] / 1e6, process_peak_mb()
            tracemalloc.stop()
            target = ""
            if units == (256 if error else 4096):
                target = judged(f"{most_s} s, 300 MB", max(times) < most_s and whole_mb < 300)
            seconds = (f"{each:.2f} s" for each in (median(times), max(times)))
            memory = (f"{each:.0f} MB" for each in (solver_mb, whole_mb))
            row("3 % error" if error else "known", units, *seconds, *memory, target)


def peak_limited() -> None:
    heading("Peak-limited, two users", "Error", "Time", "Under the bound by")
    cases = [("lab.yaml", 0.0, problem_for(Channels(load_config(LAB).setup)))] + [
        (f"N = {side**2}", error, bench(side, error=error))
        for side in (8, 16)
        for error in (0.005, 0.02, 0.05)
    ]
    for name, error, problem in cases:
        design, seconds = timed(problem, runs=3)
        gap = 1 - design.energy_efficiency / design.ee_upper_bound
        row(name, f"{100 * error:g} %", f"{seconds:.2f} s", f"{100 * gap:.1f} %")


def stored(everything: bool) -> None:
    heading("Stored case", "Fast over best known", "Paper over fast", "Fast", "Paper", "Ratio")
    groups: dict[tuple[bool, int], list[tuple[float, float]]] = {}
    good = True
    for name, (problem, best) in stored_cases().items():
        units = problem.h_users.shape[1]
        try:
            fast, fast_s = timed(problem, runs=5)
        except Infeasible as error:
            good &= best is None
            row(name, f"infeasible{', proven' * error.proven}", "", "", "", "")
            continue
        excess = fast.energy_efficiency / (best or float("inf")) - 1
        good &= fast.feasible and excess > (-5e-3 if problem.robust else -1e-3)
        behind, paper_time, ratio = "not run", "", ""
        try:
            if everything or units <= (10 if problem.robust else 16):
                paper, paper_s = timed(problem, "paper")
                good &= paper.energy_efficiency <= fast.energy_efficiency
                groups.setdefault((problem.robust, units), []).append((fast_s, paper_s))
                behind = f"{100 * (paper.energy_efficiency / fast.energy_efficiency - 1):+.3f} %"
                paper_time, ratio = f"{paper_s:.2f} s", f"{paper_s / fast_s:.0f}"
        except InputError:
            behind = "too large"
        row(name, f"{100 * excess:+.4f} %", behind, f"{1e3 * fast_s:.1f} ms", paper_time, ratio)
    print("\n" + judged("Near the best known, and never below the paper's method", good))

    heading("Stored cases", "Fast", "Paper", "Ratio of medians", "Median ratio", "Target")
    for robust, units, least in ((False, 16, 100), (True, 8, 30)):
        pairs = groups[robust, units]
        fast_s, paper_s = (median(times) for times in zip(*pairs, strict=True))
        row(
            f"{len(pairs)} {'robust' if robust else 'with known channels'}, N = {units}",
            f"{1e3 * fast_s:.1f} ms",
            f"{paper_s:.2f} s",
            f"{paper_s / fast_s:.0f}",
            f"{median(slow / quick for quick, slow in pairs):.0f}",
            judged(f"medians {least} times apart", paper_s > least * fast_s),
        )


def as_built() -> None:
    problem = problem_for(Channels(load_config(LAB).setup))
    mean = replace(problem, max_feed_power_w=None)
    designs = {
        "Paper's Algorithm 1, scaled to fit": scaled_to_fit(problem, optimize(mean, "paper")),
        "Mean-power optimum, scaled to fit": scaled_to_fit(problem, optimize(mean)),
        "Peak-limited design": optimize(problem),
    }
    heading("lab.yaml as built, predicted", "bit/J/Hz", "Rates", "Target gain", "Requirements")
    for name, design in designs.items():
        row(
            name,
            f"{design.energy_efficiency:.2f}",
            ", ".join(f"{rate:.2f}" for rate in design.rates),
            f"{to_dbm(design.target_gain_w):.2f} dBm",
            "met" if design.feasible else "missed",
        )


def main() -> int:
    optimize(rician(0))
    growth()  # before CVXPY adds to the process's memory
    peak_limited()
    import_module("cvxpy")
    optimize(rician(0, 4), "paper")  # so that no first call is timed
    stored("--all" in sys.argv[1:])
    as_built()
    return int(bool(misses))


if __name__ == "__main__":
    sys.exit(main())
