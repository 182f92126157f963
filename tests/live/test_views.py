"""The page's figures are those of the run's own tables."""

import numpy as np
import pytest

from tests.labs import STATIC_BOARD, UNCALIBRATED, manifest, tris
from tests.live.folders import (
    copy_of,
    entries,
    note,
    plot_of,
    state_of,
    traces_of,
    unfinished,
    write_journal,
)
from tests.study.studies import rows as rows_of
from tests.study.studies import swept
from tris_hw import open_run
from tris_hw.live.watcher import Watcher
from tris_hw.results.base import SIMULATED


def column(rows, key):
    return pytest.approx([float(row[key]) for row in rows])


def test_a_sweep_shows_its_csv(tmp_path):
    run = copy_of("sweep", tmp_path / "run")
    state, rows = state_of(run), rows_of(run / "pattern.csv")
    for chart, name, stem in [(0, "user 2", "user_2"), (1, "harmonic -1", "harmonic_minus1")]:
        points = traces_of(state, chart)[f"{name}, measured (simulated)"]
        assert points["x"] == column(rows, "azimuth_deg")
        assert points["y"] == column(rows, f"{stem}_measured_dbm")
        assert points["error_y"]["array"] == column(rows, f"{stem}_sigma_db")
        predicted = traces_of(state, chart)[f"{name}, predicted"]
        assert predicted["y"] == column(rows, f"{stem}_predicted_dbm")
    assert SIMULATED in state["notices"]


def test_only_a_real_bench_is_called_measured(tmp_path):
    run = copy_of("sweep", tmp_path / "run")
    note(unfinished(run), simulated=False)
    assert "total, measured" in traces_of(state_of(run))
    assert SIMULATED not in state_of(run)["notices"]
    note(run, devices={})
    assert "every figure here is a prediction" in state_of(run)["notices"][0]


def test_relative_levels_are_shifted_and_say_so(tmp_path):
    run = copy_of("sweep", tmp_path / "run")
    note(run, absolute_power=False)
    write_journal(
        run, [e | {"measured_db": [x + 40 for x in e["measured_db"]]} for e in entries(run)]
    )
    state = state_of(run)
    points = traces_of(state)["total, measured (simulated), shifted to match"]["y"]
    assert points == pytest.approx(traces_of(state)["total, predicted"]["y"], abs=0.3)
    assert "not calibrated" in state["view"]["charts"][0]["caption"]


def test_a_sweep_is_shown_before_its_first_point_and_its_prediction(tmp_path):
    run = copy_of("unfinished-sweep", tmp_path / "run")
    (run / "journal.jsonl").unlink()
    assert set(traces_of(state_of(run))["total, measured (simulated)"]["y"]) == {None}
    (run / "plan.npz").unlink()
    assert state_of(run)["view"]["progress"]["text"].startswith("0 of ")


def test_a_study_shows_its_csv_and_each_curve_as_it_comes(tmp_path, monkeypatch):
    monkeypatch.setattr("tris_hw.study.charts._LEAST_DRAWS_FOR_BANDS", 3)
    run = swept(tmp_path)
    state, rows = state_of(run), rows_of(run / "sweep.csv")
    assert list(traces_of(state)) == list(dict.fromkeys(row["curve"] for row in rows))
    for name, trace in traces_of(state).items():
        own = [row for row in rows if row["curve"] == name]
        assert trace["y"] == column(own, "energy_efficiency")
        assert np.add(trace["y"], trace["error_y"]["array"]) == column(own, "ci95_high")
    assert "Nothing here was measured" in state["notices"][0]
    assert state["view"]["progress"]["share_done"] == 1

    whole = entries(run)
    write_journal(run, whole[:-1])
    assert "not yet on the same draws" in state_of(run)["view"]["charts"][0]["caption"]
    write_journal(run, whole[:1])
    (only,) = traces_of(state_of(run)).values()
    assert only["y"] == pytest.approx([p.get("energy_efficiency", 0) for p in whole[0]["points"]])


def test_a_refinement_shows_its_rounds(config, no_reports, tmp_path):
    config(UNCALIBRATED)
    tris("deploy --refine 1 --out run")
    run = unfinished(tmp_path / "run")
    state, rounds = state_of(run), [entry for entry in entries(run) if "refine_round" in entry]
    sinr, power = traces_of(state), traces_of(state, panel=2)
    assert sinr["user 2, measured (simulated)"]["y"] == [r["user_sinr_db"][1] for r in rounds]
    assert power["target, measured (simulated)"]["y"] == [r["power_dbm"]["target"] for r in rounds]
    assert sinr["user 1, required"]["y"] == pytest.approx([10 * np.log10(2**6 - 1)] * 2)

    write_journal(run, [rounds[0], rounds[1] | {"best_so_far": False}])
    assert state_of(run)["view"]["progress"]["readouts"]["best round"] == "0"


def test_a_search_shows_its_readings(config, no_reports, tmp_path):
    config(STATIC_BOARD)
    tris("deploy --search 2 --out run")
    run = unfinished(tmp_path / "run")
    best_w = [entry["best_w"] for entry in entries(run) if "best_w" in entry]
    assert len(best_w) == 3
    assert traces_of(state_of(run))["best so far"]["y"] == pytest.approx(10 * np.log10(best_w) + 30)


def test_a_track_shows_its_steps_and_where_the_target_was_lost(tmp_path):
    run = copy_of("track", tmp_path / "run")
    state, steps = state_of(run), entries(run)
    traces = traces_of(state)
    assert traces["track"]["y"] == pytest.approx([s["azimuth_deg"] for s in steps], abs=1e-3)
    assert np.transpose(traces["predicted (dBm)"]["z"]).tolist() == [s["cut_dbm"] for s in steps]
    echoes = traces["echo"]
    assert "measured (simulated)" in state["view"]["charts"][0]["caption"]
    assert echoes["x"] == pytest.approx([s["echo_time_s"] for s in steps], abs=1e-3)
    lost = [at for at, step in enumerate(steps) if step["state"] == "lost"]
    (gap,) = [shape for shape in plot_of(state)["layout"]["shapes"] if shape["name"] == "lost"]
    assert (gap["x0"], gap["x1"]) == (steps[lost[0]]["time_s"], steps[lost[-1] + 1]["time_s"])
    gains = traces_of(state, 1)["target, predicted"]["y"]
    assert [at for at, gain in enumerate(gains) if gain is None] == lost
    assert all("redicted" in chart["caption"] for chart in state["view"]["charts"])


def test_a_track_that_knows_nothing_yet_is_shown(tmp_path):
    run = copy_of("track", tmp_path / "run")
    note(unfinished(run), track=manifest(run)["track"] | {"duration_s": None, "users": []})
    blank = dict.fromkeys(entries(run)[0]) | {"step": 0, "time_s": 0.0, "state": "searching"}
    write_journal(run, [blank])
    assert set(state_of(run)["view"]["progress"]["readouts"].values()) == {"searching", "-"}


def test_a_long_track_keeps_only_its_latest_steps_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr("tris_hw.live.watcher.MOST_ENTRIES", 300)
    run = copy_of("track", tmp_path / "run")
    step, watcher = entries(run)[0], Watcher(run)
    for first, mode in ((0, "w"), (200, "a")):
        write_journal(
            run, [step | {"step": n, "time_s": n} for n in range(first, first + 200)], mode
        )
        state = state_of(watcher)
    assert traces_of(state)["track"]["x"] == list(range(100, 400))
    assert state["view"]["progress"]["text"].startswith("400 steps")
    assert "Only 300 of the steps" in state["view"]["charts"][0]["caption"]
    assert "one step in 2" in state["view"]["charts"][0]["caption"]


@pytest.mark.parametrize("name", ["deploy", "link", "calibration"])
def test_any_other_run_shows_its_result_and_never_its_journal(name, tmp_path):
    run = copy_of(name, tmp_path / "run")
    state, result = state_of(run), open_run(run)
    assert (state["status"], state["verdict"]) == ("done", "met" if name == "deploy" else "done")
    assert state["view"]["charts"][0]["heading"] == next(result.charts()).heading
    assert state["view"]["parts"][0]["rows"] == [list(row) for row in result.parts()[0].rows]

    assert all(isinstance(part, str) for part in state_of(unfinished(run))["view"]["parts"])


def test_a_study_of_convergence_shows_each_iteration(tmp_path):
    run = swept(tmp_path)
    study = manifest(run)["study"]
    study["experiments"][0] |= {"parameter": None, "values": []}
    note(run, study=study)
    draws = [{"status": "met", "history": history} for history in ([1, 3], [2, 4, 7])]
    first = entries(run)[0]
    write_journal(run, [first | {"trial": t, "points": [draw]} for t, draw in enumerate(draws)])
    (curve,) = traces_of(state_of(run)).values()
    assert (curve["x"][:4], curve["y"][:4]) == ([1, 2, 3, 4], [1.5, 3.5, 5, 5])
