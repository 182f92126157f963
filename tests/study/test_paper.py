"""The paper's experiments, and the judging of its claims."""

import json
import re
from pathlib import Path

import pytest

from tests.study.studies import invoke, rows
from tris_hw.runs.folder import RunFolder
from tris_hw.study.claims import verdicts
from tris_hw.study.draws import Draw
from tris_hw.study.paper import paper_plan
from tris_hw.study.results import Point, Results
from tris_hw.study.trial import pose

MANUAL = (Path(__file__).parents[2] / "docs" / "studies.md").read_text(encoding="utf-8")


def judged(outcome):
    """The verdicts on a made-up world, in which `outcome(scenario)` is every draw's."""
    plan = paper_plan()
    results = [
        Results(
            each,
            [0],
            [(c, [Point([outcome(s)]) for s in plan.scenarios(each, c)]) for c in each.curves],
        )
        for each in plan.experiments
    ]
    return {
        (verdict.experiment, verdict.claim): verdict.reproduced for verdict in verdicts(results)
    }


def as_claimed(s):
    efficiency = s.units * s.users * min(s.unit_power_w, 0.01) * (1 - s.csi_error)
    efficiency /= s.max_distance_m * s.path_loss_exponent * (1 + (s.transmitter == "conventional"))
    history = [efficiency / 2, efficiency]
    return {
        "status": "met",
        "energy_efficiency": efficiency,
        "cpu_time": s.units,
        "history": history,
    }


def contrary(s):
    efficiency = s.max_distance_m**2 * s.path_loss_exponent * (1 + s.csi_error) / s.units / s.users
    efficiency *= (1 + (s.transmitter == "conventional")) * (2 - s.unit_power_w)
    history = [efficiency] * 11
    return {"status": "met", "energy_efficiency": efficiency, "cpu_time": 1, "history": history}


def test_every_claim_can_hold():
    assert set(judged(as_claimed).values()) == {"yes"}


def test_every_claim_can_fail():
    found = judged(contrary)
    # These are about the shape of a curve or of a gap, which needs a world of their own.
    ends = [
        key for key in found if re.search("saturates|gap between|lead of|shrinks|later 50", key[1])
    ]
    assert {word for key, word in found.items() if key not in ends} == {"no"}

    def widening(s):
        efficiency = s.units * s.path_loss_exponent * s.max_distance_m**0.5 * (1 - s.csi_error)
        efficiency *= s.unit_power_w * (1 + (s.transmitter == "conventional"))
        return contrary(s) | {"energy_efficiency": efficiency}

    assert [judged(widening)[key] for key in ends] == ["no"] * 5


@pytest.mark.parametrize(("worse_above", "word"), [(0.07, "mostly"), (0.015, "mostly not")])
def test_a_claim_that_holds_in_part_is_not_a_yes(worse_above, word):
    found = judged(lambda s: contrary(s) if s.csi_error > worse_above else as_claimed(s))
    assert found["imperfect-uncertainty", "EE falls with the uncertainty"] == word


def test_a_point_that_nobody_serves_is_no_loss_for_tris():
    found = judged(lambda s: {"status": "infeasible"} if s.unit_power_w < 2e-4 else as_claimed(s))
    assert found["perfect-power", "TRIS beats the base station"] == "yes"


def test_the_manual_lists_every_claim():
    assert all(f"| {claim} |" in MANUAL for _, claim in judged(as_claimed))


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_every_point_can_be_posed_with_the_chosen_method(method):
    plan = paper_plan(method=method)
    for each in plan.experiments:
        scenarios = [s for curve in each.curves for s in plan.scenarios(each, curve)[-1:]]
        assert any(pose(s, Draw(0, 0)).robust for s in scenarios) == each.name.startswith("imp")
        if each.parameter and "perfect" in each.name:
            assert {s.method for s in scenarios} == {method}


def test_convergence_shows_algorithm_1_beside_the_fast_method(tmp_path):
    run = tmp_path / "run"
    options = ["--trials", 1, "--only", "perfect-convergence", "--workers", 1]
    assert invoke("paper", *options, "--out", run).exit_code == 0
    times = rows(run / "perfect-run-time.csv")
    assert [row["reported_in_paper_s"] for row in times[::2]] == [
        "8.9525",
        "13.2071",
        "18.2107",
        "31.3024",
    ]
    last = {(row["units"], row["method"]): row for row in rows(run / "perfect-convergence.csv")}
    for paper, fast in zip(times[::2], times[1::2], strict=True):
        assert 0.9 < float(paper["energy_efficiency"]) / float(fast["energy_efficiency"]) < 1.0001
        assert last[paper["units"], "paper"]["energy_efficiency"] == paper["energy_efficiency"]

    RunFolder(run).note(status="interrupted")
    assert "method was fast" in invoke("paper", "--resume", run, "--method", "paper").stderr
    assert "only was" in invoke("paper", "--resume", run, "--only", "evm").stderr
    assert invoke("paper", *options, "--out", run, "--resume").exit_code == 0


@pytest.mark.slow
def test_the_whole_study_writes_every_figure_and_table(tmp_path):
    result = invoke("paper", "--trials", 1, "--out", tmp_path, "--workers", 1, "--json")
    assert result.exit_code == 0, result.output
    found = json.loads(result.stdout)
    assert found["complete"] and found["simulated"]
    names = [*found["experiments"], "perfect-run-time", "imperfect-run-time"]
    assert len(names) == 14
    for name in names:
        assert rows(tmp_path / f"{name}.csv")
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 14
    assert "Guo, Chen, Liu, Wang, Li and Wu" in page
    assert len(rows(tmp_path / "claims.csv")) == len(judged(as_claimed))
