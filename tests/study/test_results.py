"""Means, intervals, the files of a run, and the page."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.study.studies import SMALL, invoke, journal_lines, rows, swept, written
from tris_hw import open_run
from tris_hw.analysis.intervals import Estimate
from tris_hw.errors import InputError, TrisError
from tris_hw.runs.folder import RunFolder
from tris_hw.study import charts, trial
from tris_hw.study.report import publish_report
from tris_hw.study.results import Point


def page(run):
    return (run / "report.html").read_text(encoding="utf-8")


def test_the_interval_is_students():
    samples = np.random.default_rng(0).normal(size=7)
    low, high = stats.ttest_1samp(samples, 0).confidence_interval()
    estimate = Estimate.of(samples)
    assert (estimate.low, estimate.high) == pytest.approx((low, high))
    assert np.isnan(Estimate.of(samples[:1]).low)


def test_unmet_draws_count_as_no_efficiency_and_have_no_other_figure():
    met = {"status": "met", "energy_efficiency": 30, "target_gain": 1e-6, "history": [15, 30]}
    missed = {"status": "missed", "energy_efficiency": 99, "target_gain": 1e-9, "history": [99]}
    point = Point([met, missed, {"status": "infeasible"}])
    assert point.unmet == 2
    assert point.estimate("energy_efficiency").mean == 10
    assert point.estimate("energy_efficiency", met_only=True).mean == 30
    assert point.estimate("target_gain").mean == -30
    assert [estimate.mean for estimate in point.convergence()] == [5, 10]


def test_a_draw_that_has_stopped_keeps_its_efficiency():
    point = Point([{"status": "met", "history": history} for history in ([2], [4, 6, 8])])
    assert [estimate.mean for estimate in point.convergence()] == [3, 4, 5]


def test_pandas_gets_the_means_from_the_tidy_table(small_run):
    draws, means = (pd.read_csv(small_run / f"{name}.csv") for name in ("sweep-trials", "sweep"))
    assert len(draws) == 2 * 2 * 3
    served = draws.energy_efficiency.where(draws.status == "met", 0)
    expected = served.groupby([draws.curve, draws.unit_power_dbm], sort=False).mean()
    assert means.energy_efficiency.tolist() == pytest.approx(expected.tolist())
    assert means.unit_power_dbm.tolist() == [-30, 10, -30, 10]
    assert means.infeasible.tolist() == [3, 0, 3, 0]
    met = draws[draws.status == "met"]
    assert met.energy_efficiency.tolist() == pytest.approx(
        (met.sum_rate / met.consumed_power_mw * 1e3).tolist()
    )


def test_the_figure_shows_the_means_and_the_unmet_draws(small_run, monkeypatch):
    axes, strip = open_run(small_run).plot().axes
    means = [float(row["energy_efficiency"]) for row in rows(small_run / "sweep.csv")]
    assert [y for line in axes.lines for y in line.get_ydata()] == means
    assert [list(line.get_ydata()) for line in strip.lines] == [[3, 0], [3, 0]]
    assert not axes.collections  # three draws are too few for bands
    monkeypatch.setattr(charts, "_LEAST_DRAWS_FOR_BANDS", 3)
    assert len(open_run(small_run).plot().axes[0].collections) == 2


def test_every_result_says_that_it_is_computed(small_run):
    run = RunFolder(small_run)
    assert (run.manifest["command"], run.manifest["status"]) == ("study sweep", "done")
    assert run.manifest["simulated"] and run.result()["simulated"]
    assert "Nothing here was measured" in page(small_run)
    assert "(3 unmet)" in page(small_run)


def test_the_report_is_rebuilt_from_manifest_and_journal(small_run, run_copy):
    for path in run_copy.iterdir():
        if path.name not in ("manifest.json", "journal.jsonl", "status.json"):
            path.unlink()
    publish_report(RunFolder(run_copy))
    assert {p.name: p.read_bytes() for p in run_copy.iterdir()} == {
        p.name: p.read_bytes() for p in small_run.iterdir()
    }
    assert (run_copy / "sweep.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(("lines", "draws"), [(0, 0), (3, 0), (4, 1)])
def test_an_unfinished_report_uses_whole_draws_and_says_so(run_copy, lines, draws):
    kept = journal_lines(run_copy)[:lines]
    (run_copy / "journal.jsonl").write_bytes(b"".join(line + b"\n" for line in kept))
    publish_report(RunFolder(run_copy))
    assert f"sweep has {draws} of 3" in page(run_copy)
    assert ("<img" in page(run_copy)) == bool(draws)
    assert not RunFolder(run_copy).result()["complete"]


def test_a_foreign_journal_line_is_named(run_copy):
    with (run_copy / "journal.jsonl").open("a") as journal:
        journal.write('{"experiment": "sweep", "curve": 0, "trial": 0, "points": []}\n')
    with pytest.raises(InputError, match=r"journal.jsonl:7: is not a trial"):
        publish_report(RunFolder(run_copy))


def test_a_later_format_is_refused(run_copy):
    run = RunFolder(run_copy)
    run.manifest["study"]["version"] = 2
    with pytest.raises(InputError, match="upgrade"):
        publish_report(run)


def test_a_solver_failure_is_counted_and_told(tmp_path, monkeypatch):
    def failing(problem, method):
        raise TrisError("No luck.")

    monkeypatch.setattr(trial, "optimize", failing)
    run = tmp_path / "run"
    result = invoke("sweep", written(tmp_path), "--out", run, "--workers", 1, "--json")
    assert result.exit_code == 1
    assert json.loads(result.stdout)["experiments"]["sweep"]["solves"]["failed"] == 12
    assert "failed 12 times" in page(run) and "No luck." in page(run)


def test_labels_stay_text(tmp_path):
    label = r"'=_<b>$\\nonsense$'"
    run = swept(tmp_path, SMALL.replace("TRIS", label) + f"title: {label}\n", "--trials", 1)
    assert "<b>" not in page(run)
    assert rows(run / "sweep.csv")[0]["curve"].startswith("'=")


def test_no_target_gain_is_shown_in_milliwatts(tmp_path):
    text = "version: 1\ntrials: 1\nplot: target_gain\nsweep: {min_target_gain: [1 mW, 0 W]}\n"
    found = rows(swept(tmp_path, text) / "sweep.csv")
    assert [(row["min_target_gain_mw"], row["met"]) for row in found] == [
        ("0.0", "1"),
        ("1.0", "0"),
    ]
    assert found[1]["target_gain_dbm"] == ""
