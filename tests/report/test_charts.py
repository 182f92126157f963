"""Both renderers draw a chart's own numbers, and a result's charts say what is true."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests.labs import tris
from tris_hw import Lab, open_run
from tris_hw.report.beams import Curve, Mark, cut_panel
from tris_hw.report.chart import Axis, Chart, Map, Panel, Series, points
from tris_hw.report.interactive_figure import interactive_figure
from tris_hw.report.static_figure import file_bytes, static_figure

pytestmark = pytest.mark.usefixtures("no_reports")

SMALL = {"surface.map": "tris-4x4-1bit", "requirements.min_target_gain": "-60 dBm"}
MASK = {"azimuth": "70 deg", "to_azimuth": "50 deg", "distance": "6 m", "max_power": "-62 dBm"}


def test_both_renderers_draw_the_same_numbers():
    x, y, values = [1, 2, 4], [-3, None, -30], [[1, 2, 3], [4, 5, 6]]
    dots = points("_<b>$x^$", x, y, interval=([-4, None, -31], [-1, None, -29]))
    panel = Panel(
        Axis("time", "s"),
        Axis("power", "dBm", (-10, 0)),
        [dots, Series("line", x, [-1, -2, -3])],
        map=Map([0, 1, 3, 4], [-8, -4], values, Axis("level", "dB")),
    )
    chart = Chart("Heading", "Title", [panel])
    figure, (plot,) = static_figure(chart), interactive_figure(chart)["plots"]
    (axes,), (heatmap, *traces) = figure.axes, plot["traces"]
    expected = [(x, [-3, np.nan, -30]), ([4], [-10]), (x, [-1, -2, -3])]
    for (xs, ys), line, trace in zip(expected, axes.lines, traces[:3], strict=True):
        np.testing.assert_equal(line.get_xydata().T, [xs, ys])
        np.testing.assert_equal([trace["x"], trace["y"]], [xs, ys])
    assert axes.images[0].get_array().tolist() == heatmap["z"].tolist() == values
    assert axes.collections[0].get_segments()[0].tolist() == [[1, -4], [1, -1]]
    assert (traces[0]["error_y"]["arrayminus"][0], traces[0]["error_y"]["array"][0]) == (1, 2)
    assert axes.get_ylabel() == plot["layout"]["yaxis"]["title"]["text"] == "power (dBm)"
    assert "_<b>$x^$" in [text.get_text() for text in figure.legends[0].texts]
    assert traces[0]["name"] == "_&lt;b&gt;$x^$"
    assert b"<svg" in file_bytes(figure, "svg")


def test_sectors_and_masks_are_drawn_over_their_whole_extent(config):
    with Lab(config(SMALL | {"scene.avoid": [MASK], "scene.target.uncertainty": "4 deg"})) as lab:
        plan = lab.plan()
        runs = [lab.deploy(plan=plan, dry_run=True), lab.measure_pattern([0, 80], plan=plan)]
    for described in (plan, *(open_run(run.run_dir) for run in runs)):
        (panel,) = next(described.charts()).panels
        limits = {each.name: [*each.x, *each.y] for each in panel.series if not each.source}
        assert limits["most total allowed"] == pytest.approx([50, 70, -62, -62])
        assert limits["least total required"] == pytest.approx([1, 9, -60, -60])
        (floor, top), (target, mask) = panel.y.limits, panel.regions
        assert [*target.x, *target.y] == pytest.approx([1, 9, floor, -60])
        assert [*mask.x, *mask.y] == pytest.approx([50, 70, -62, top])
    boxes = [patch.get_bbox().extents for patch in plan.plot_2d().axes[0].patches]
    assert np.array(boxes) == pytest.approx(np.array([[1, -4, 9, 4], [50, 0, 70, 0]]))


def test_a_deep_mask_stays_in_view_and_one_off_the_cut_bars_no_curve():
    curve = Curve("total", np.array([0.0, 40.0]), np.array([-42.0, -50.0]))
    panel = cut_panel([curve], [Mark("avoid 1", 45, 20, False, None, -110, half_azimuth_deg=10)])
    assert panel.y.limits[0] < -110
    assert (panel.series[-1].x.tolist(), panel.regions) == ([35, 55], [])


@pytest.mark.parametrize(("first", "played"), [(3, 2), (2, 3), (4, 3)])
def test_the_total_is_the_total_when_refining_changed_the_streams(config, first, played):
    """The folder is edited to what release 0.2 stored in such a case."""
    config(SMALL)
    tris("deploy --refine 1 --out run")
    stored = json.loads(Path("run/result.json").read_text())
    cut = dict(np.load("run/predicted_pattern.npz"))
    stored["streams"] = ["user 1", "user 2", "sensing"][:played]
    for place in stored["places"]:
        del place["predicted_total_dbm"]
        place |= {"predicted_streams_dbm": [-50.0] * first, "measured_streams_db": [-60.0] * played}
    cut["stream_powers_w"] = np.full((len(cut["azimuth_deg"]), first), 1e-8)
    Path("run/result.json").write_text(json.dumps(stored))
    np.savez("run/predicted_pattern.npz", **cut)
    plan = dict(np.load("run/plan.npz"))
    plan |= {"streams": stored["streams"], "weights": plan["weights"][:, [0, 1, 1][:played]]}
    np.savez("run/plan.npz", **plan)

    result = open_run("run")
    total = {curve.name: curve for curve in result.curves()}["total"]
    assert total.predicted_dbm == pytest.approx(-50 + 10 * np.log10(first))
    assert total.expected_dbm == pytest.approx(-50 + 10 * np.log10(first))
    assert total.measured_db == pytest.approx(-60 + 10 * np.log10(played))
    assert result.summary["places"][0]["predicted_streams_dbm"] == [-50, -50, None][:played]
    assert ("Refining dropped sensing" in next(result.charts()).caption) == (first > 2)
    assert result.plot().axes


@pytest.mark.parametrize(
    ("command", "changes", "verdict"),
    [
        ("deploy", {}, "met"),
        ("deploy --dry-run", {}, "done"),
        ("optimize", {}, "done"),
        ("deploy", {"bench.impairments": "uncalibrated", "requirements.min_rate": 8}, "missed"),
    ],
)
def test_only_measurements_give_the_verdict_met(config, command, changes, verdict):
    config(changes)
    assert tris(f"{command} --out run").code == (4 if verdict == "missed" else 0)
    assert open_run("run").verdict == verdict


def test_a_sector_that_was_only_predicted_is_not_confirmed(config):
    config(SMALL | {"scene.target.uncertainty": "2 deg"})
    tris("deploy --out run")
    result = open_run("run")
    assert result.verdict == "met"
    as_in_release_0_2 = replace(result, measured=replace(result.measured, sector_worst_dbm={}))
    assert as_in_release_0_2.verdict == "not confirmed"
    assert "not confirmed: target across its sector" in as_in_release_0_2.parts()[-1]
