"""The optimiser's efficiency, proven gap, CPU time and memory, beside its rivals'.

Name sections to run only those. With --all the paper's method also takes the stored case of
64 units, which is slow. With --against=COMMIT, that commit's optimiser is timed beside this one.
"""

import sys
import time
import tracemalloc
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from itertools import count, product
from pathlib import Path
from statistics import median

import numpy as np

from tests.optimizer.cases import (
    bench,
    crowd,
    drawn,
    rician,
    sector,
    stored_cases,
    with_places,
    with_sector_and_mask,
    without_users,
)
from tests.optimizer.relaxation import least_power_w
from tools.memory import process_peak_mb
from tools.rivals import side_by_side, with_ipopt, with_ipopt_robust
from tris_hw.config.lab import load_config
from tris_hw.errors import Infeasible, InputError
from tris_hw.model.decibels import to_dbm
from tris_hw.optimizer import Design, Problem, optimize, scaled_to_fit
from tris_hw.optimizer.checker import check
from tris_hw.planning.channels import Channels
from tris_hw.planning.problem import problem_for

LAB = Path(__file__).parents[1] / "lab.yaml"
RELEASED = "153ebe7"  # release 0.2
FRESH = 9000  # no seed from here on was used to tune the solver
LIMITS = {"loose": (10, 1e-3), "tight": (-15, 0.5), "very tight": (-25, 0.1)}
misses: list[str] = []


def timed(
    problem: Problem, method: str = "fast", runs: int = 1, warm_start: Design | None = None
) -> tuple[Design, float]:
    """The median CPU time. Each run gets a copy, so that it shares nothing with the last."""
    times = []
    for _ in range(runs):
        copy, start = replace(problem), time.process_time()
        design = optimize(copy, method, warm_start=warm_start)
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


def growth() -> None:
    """Four users, on three channels each with loose, tight and very tight limits."""
    heading("Channels", "N", "Median", "Slowest", "Solver's memory", "Whole process", "Target")
    for error, sizes, most_s in ((0.0, (256, 1024, 4096), 1), (0.03, (64, 256, 1024), 5)):
        for units in sizes:
            problems = [
                rician(seed, units, 4, unit_dbm=dbm, gain_share=share, error=error)
                for seed in range(FRESH, FRESH + 3)
                for dbm, share in LIMITS.values()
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


def crowds(users: int, scenes: int, side: int = 8) -> list[Problem]:
    """Draw as-built problems whose error radii are 2 % and 5 % in turn."""
    return [crowd(FRESH + n, users, (0.02, 0.05)[n % 2], side) for n in range(scenes)]


def robust() -> None:
    """Time the form that `deploy` solves after a calibration: peak limits and error radii."""
    heading("Robust, as built", "Scenes", "Median", "Slowest", "Target")
    masked = [with_sector_and_mask(problem, 0.02) for problem in crowds(8, 3)[::2]]
    for name, problems, most_s in (
        *((f"{users} users, 64 units", crowds(users, 4), None) for users in (2, 4, 8, 12)),
        ("16 users, 64 units", crowds(16, 4), 1.5),
        ("32 users, 256 units", crowds(32, 2, side=16), 10),
        ("8 users, a sector and a mask, 64 units", masked, None),
    ):
        times = [timed(problem)[1] for problem in problems]
        target = judged(f"{most_s} s", median(times) < most_s) if most_s else ""
        row(name, len(times), f"{median(times):.2f} s", f"{max(times):.2f} s", target)


def robust_beside_release() -> None:
    """Time the same form beside release 0.2, which takes several minutes."""
    heading("Users", "Now", f"At {RELEASED}", "Times as fast", "Efficiency kept", "Target")
    for users, scenes in ((8, 4), (12, 3)):
        (ours, ours_s), (theirs, theirs_s) = side_by_side(RELEASED, crowds(users, scenes)).mT
        ratios, kept = theirs_s / ours_s, 100 * ours / theirs
        row(
            users,
            *(f"{min(each):.2f} to {max(each):.2f} s" for each in (ours_s, theirs_s)),
            f"{min(ratios):.0f} to {max(ratios):.0f}",
            f"{min(kept):.2f} to {max(kept):.2f} %",
            judged("20 times as fast, at 99.7 %", min(ratios) >= 20 and min(kept) >= 99.7),
        )


def robust_rivals() -> None:
    """Time the same form beside Ipopt, and beside Algorithm 2 on the largest square it takes."""

    def algorithm_2(problem: Problem) -> tuple[Design, float]:
        design, seconds = timed(replace(problem, max_feed_power_w=None), "paper")
        return scaled_to_fit(problem, design), seconds

    import_module("cvxpy")
    heading("Rival", "Users, units", "Ours", "Its time", "Its efficiency over ours", "Requirements")
    cases = [("Ipopt", with_ipopt_robust, crowd(FRESH, users, 0.02)) for users in (2, 4, 8)]
    for name, rival, problem in (
        *cases,
        ("Algorithm 2, scaled to fit", algorithm_2, crowd(FRESH, 2, 0.02, side=3, gain_dbm=-62)),
    ):
        (ours, ours_s), (theirs, theirs_s) = timed(problem), rival(problem)
        row(
            name,
            "{}, {}".format(*problem.h_users.shape),
            *(f"{each:.2f} s" for each in (ours_s, theirs_s)),
            f"{100 * (theirs.energy_efficiency / ours.energy_efficiency - 1):+.2f} %",
            "met" if theirs.feasible else "missed",
        )


def proven_gap(design: Design) -> tuple[float, float]:
    """In per cent, and the seconds that the bound took."""
    start = time.process_time()
    return 100 * (design.ee_upper_bound / design.energy_efficiency - 1), time.process_time() - start


def verified(problem: Problem, design: Design) -> bool | None:
    """None if there is no certificate."""
    if design.certificate is None:
        return None
    try:
        return check(vars(problem), vars(design.certificate)) > 0
    except ValueError:
        return False


def proofs() -> None:
    """200 feasible draws of 1 to 8 users and 8 to 256 units."""
    figures, checked = [], []
    for seed in count(FRESH):
        try:
            design, seconds = timed(problem := drawn(seed))
        except Infeasible:
            continue
        figures.append((seconds, *proven_gap(design)))
        checked.append(verified(problem, design))
        if len(figures) == 200:
            break
    solve_s, gaps, bound_s = np.transpose(figures)
    heading("200 draws", "Median", "90th percentile", "Largest")
    for name, values in {
        "Proven gap (%)": gaps,
        "Solve (ms)": 1e3 * solve_s,
        "Bound (ms)": 1e3 * bound_s,
    }.items():
        row(name, *(f"{each:.4g}" for each in np.percentile(values, [50, 90, 100])))
    print(f"\nWithin 0.1 %: {np.sum(gaps < 0.1)}. Within 1 %: {np.sum(gaps < 1)}.")
    print(
        judged(
            "Median under 0.1 %, 90 % within 1 %", median(gaps) < 0.1 and np.mean(gaps < 1) >= 0.9
        )
    )
    print(
        judged(f"The checker verifies all {checked.count(True)} certificates", False not in checked)
    )


def small_problems() -> list[Problem]:
    return [drawn(seed, 3, 64) for seed in range(FRESH, FRESH + 60)]


def crowded(limits: str, seed: int, users: int, units: int) -> Problem:
    unit_dbm, gain_share = LIMITS[limits]
    return rician(FRESH + seed, units, users, unit_dbm=unit_dbm, gain_share=gain_share)


def small_cases() -> None:
    """Times the feasible ones among 60 draws of up to 3 users and 64 units."""
    times = []
    for problem in small_problems():
        with suppress(Infeasible):
            times.append(timed(problem, runs=3)[1])
    heading("Small cases", "Median", "Mean")
    row(len(times), *(f"{1e3 * summary(times):.1f} ms" for summary in (np.median, np.mean)))


def many_users() -> None:
    heading("Users, units", "Limits", "Solve", "Proven gap", "Bound")
    slowest = 0.0
    for users, units, draws in ((16, 256, 3), (64, 1024, 1)):
        for limits, seed in product(LIMITS, range(draws)):
            design, seconds = timed(crowded(limits, seed, users, units), runs=3)
            slowest, (gap, bound_s) = max(slowest, seconds), proven_gap(design)
            row(f"{users}, {units}", limits, f"{seconds:.3f} s", f"{gap:.3f} %", f"{bound_s:.2f} s")
    print("\n" + judged("64 users in under 10 s", slowest < 10))


def beside(commit: str) -> None:
    """Times this tree and a commit on the same problems. They take turns; the best time counts."""
    groups = {
        "Up to 3 users and 64 units": small_problems(),
        "Up to 8 users and 256 units": [drawn(seed) for seed in range(FRESH, FRESH + 30)],
        "16 users, 256 units": [crowded(limits, 0, 16, 256) for limits in LIMITS],
        "3 % error, 64 units": [rician(FRESH + seed, 64, 4, error=0.03) for seed in range(3)],
        "Peak-limited": [bench(side) for side in (8, 16)],
    }
    heading("Problems", "Median", f"At {commit}", "Time ratio: median (range)", "Efficiency gained")
    for name, problems in groups.items():
        turns = [side_by_side(commit, problems) for _ in range(3)]
        (ours, ours_s), (theirs, theirs_s) = np.min(turns, axis=0).transpose(0, 2, 1)
        ratios, gains = ours_s / theirs_s, 100 * (ours / theirs - 1)
        row(
            name,
            *(f"{1e3 * np.nanmedian(each):.1f} ms" for each in (ours_s, theirs_s)),
            "{:.2f} ({:.2f} to {:.2f})".format(*np.nanpercentile(ratios, [50, 0, 100])),
            f"{np.nanmin(gains):+.4f} to {np.nanmax(gains):+.4f} %",
        )
        if lost := np.sum(np.isnan(ours) & ~np.isnan(theirs)):
            print(judged(f"{lost} problems that {commit} solves are solved here too", False))


def ipopt() -> None:
    """Three users, with each of the three kinds of limit."""
    heading(
        "Units",
        "Fast, median",
        "Ipopt, median",
        "Ratio: median (range)",
        "Ipopt's efficiency over ours",
    )
    for units in (16, 64):
        figures = []
        for seed, (dbm, share) in enumerate(LIMITS.values(), FRESH):
            problem = rician(seed, units, 3, unit_dbm=dbm, gain_share=share, min_rate=0.2)
            (ours, ours_s), (theirs, theirs_s) = timed(problem, runs=3), with_ipopt(problem)
            excess = theirs.energy_efficiency / ours.energy_efficiency - 1
            figures.append((ours_s, theirs_s, 100 * excess if theirs.feasible else np.nan))
        fast, slow, excesses = np.transpose(figures)
        ratios, failed = slow / fast, np.isnan(excesses).sum()
        row(
            units,
            *(f"{1e3 * median(each):.0f} ms" for each in (fast, slow)),
            f"{median(ratios):.0f} ({min(ratios):.0f} to {max(ratios):.0f})",
            f"{np.nanmin(excesses):+.4f} to {np.nanmax(excesses):+.4f} %; {failed} not feasible",
        )


def relaxation() -> None:
    """Six units, 2 to 5 targets and up to one place to avoid, at the SINRs of our design."""
    heading(
        "Users",
        "Cases",
        "Our power over the relaxation's",
        "Most sensing beams",
        "Largest proven gap",
    )
    worst = 0.0
    for users in range(3):
        excesses, beams, gaps = [], [], []
        for seed in range(FRESH, FRESH + 8):
            problem = replace(
                rician(seed, 6, max(users, 1), unit_dbm=0, min_rate=0.2), noise_w=np.array(1e-11)
            )
            problem = with_places(problem, seed, 2 + seed % 4, seed // 4 % 2, gain_share=0.1)
            problem = problem if users else without_users(problem)
            try:
                design = optimize(problem)
            except Infeasible:
                continue
            radiated_w = (design.consumed_power_w - problem.circuit_power_w) / problem.inefficiency
            excesses.append(radiated_w / least_power_w(problem, design.sinr) - 1)
            beams.append(design.w_sense.shape[1])
            gaps += [proven_gap(design)[0]] if users else []
        worst = max(worst, *map(abs, excesses))
        spread = f"{min(excesses):+.1e} to {max(excesses):+.1e}"
        row(users, len(excesses), spread, max(beams), f"{max(gaps):.3f} %" if gaps else "")
    print("\n" + judged("Within 0.01 % of the relaxation", worst < 1e-4))


def warm_starts() -> None:
    heading("Peak-limited, 64 units, two users", "From nothing", "From a warm start")

    def over(points: int) -> Problem:
        offsets = np.linspace(-5, 5, points)
        return replace(bench(), h_target=sector(5 + offsets, offsets))

    for name, before, after in (
        ("A user moves by 1 degree", bench(), bench(azimuths_deg=(-24, 35, 5))),
        ("A sector of 9 rows gets 25", over(3), over(5)),
    ):
        design, cold_s = timed(before, runs=3)
        row(
            name,
            f"{1e3 * cold_s:.0f} ms",
            f"{1e3 * timed(after, runs=9, warm_start=design)[1]:.0f} ms",
        )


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


def stored() -> None:
    everything = "--all" in sys.argv
    import_module("cvxpy")
    optimize(rician(0, 4), "paper")  # so that no first call is timed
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
    # `growth` is first, before CVXPY and CasADi add to the process's memory.
    sections = (
        growth,
        robust,
        robust_beside_release,
        robust_rivals,
        proofs,
        small_cases,
        many_users,
        warm_starts,
        peak_limited,
        ipopt,
        relaxation,
        stored,
        as_built,
    )
    by_name = {section.__name__: section for section in sections}
    commits = [word.partition("=")[2] for word in sys.argv if word.startswith("--against=")]
    chosen = [word for word in sys.argv[1:] if not word.startswith(("--all", "--against="))]
    if not set(chosen) <= set(by_name):
        print(f"The sections are: {', '.join(by_name)}.", file=sys.stderr)
        return 2
    optimize(rician(0))
    for name in chosen if chosen or commits else by_name:
        by_name[name]()
    for commit in commits:
        beside(commit)
    return int(bool(misses))


if __name__ == "__main__":
    sys.exit(main())
