"""The config's `design` section: baselines, a part of the surface, and the calibration's margin."""

from pathlib import Path

import numpy as np
import pytest

import tris_hw
from tests.labs import ROOT, STATIC_BOARD, places, tris
from tris_hw import Infeasible, InputError, Lab

pytestmark = pytest.mark.usefixtures("no_reports")

EXAMPLE = ROOT / "lab.yaml"
CLOSE_USERS = {"scene.users": places(-25, -15), "requirements.min_rate": 5}


def lab_with(changes=None, **design):
    return Lab(EXAMPLE, overrides=(changes or {}) | {f"design.{k}": v for k, v in design.items()})


def received(lab, plan):
    """The (places, streams) amplitudes of the plan's beams, before any switching sequence."""
    problem = lab.problem()
    return np.vstack([problem.h_users, problem.h_target]).conj() @ plan.beams


def test_zero_forcing_nulls_the_other_user_and_is_no_better_than_the_optimum():
    lab = lab_with(CLOSE_USERS | {"requirements.min_rate": 1}, method="zero-forcing")
    plan = lab.plan()
    at_users = np.abs(received(lab, plan)[:2])
    assert at_users[~np.eye(*at_users.shape, dtype=bool)].max() < 1e-9 * at_users.max()
    best = lab_with(CLOSE_USERS | {"requirements.min_rate": 1}).plan()
    assert plan.design.energy_efficiency < best.design.energy_efficiency


def test_mrt_lies_along_each_channel():
    lab = lab_with(method="MRT")
    for h, beam in zip(lab.problem().h_users, lab.plan().beams.T, strict=False):
        assert abs(np.vdot(h, beam)) == pytest.approx(np.linalg.norm(h) * np.linalg.norm(beam))


def test_sensing_only_gives_the_target_the_sum_of_all_units():
    lab = lab_with(method="sensing-only")
    plan, problem = lab.plan(), lab.problem()
    most = np.abs(problem.h_target) @ np.sqrt(problem.unit_power_w)
    assert np.abs(received(lab, plan)[2]) == pytest.approx([0, 0, most])


def test_random_beams_follow_their_seed():
    first, again, other = (lab_with(method="random", seed=s).plan().weights for s in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


def test_the_papers_design_is_scaled_to_fit_and_says_what_it_cannot_take():
    easy = {"requirements.min_target_gain": "-70 dBm", "requirements.min_rate": 0.5}
    lab = lab_with(easy, method="paper", active="3x3")
    plan = lab.plan()
    assert np.all(np.abs(plan.beams).sum(axis=1) ** 2 <= lab.problem().unit_power_w * (1 + 1e-9))
    assert plan.design.method == "paper"
    assert len(plan.streams) <= 3
    with pytest.raises(InputError, match=r"design.method.*64 units.*smaller design.active"):
        lab_with({"requirements.csi_error": "2 %"}, method="paper").plan()


@pytest.mark.parametrize("method", ["mrt", "sensing-only"])
def test_a_baseline_that_misses_is_measured_and_says_so(config, method):
    config(CLOSE_USERS | {"design.method": method})
    result = tris("deploy --json --out run")
    assert result.json["requirements_met"] is False
    assert result.json["missed"][0].startswith("user 1 SINR")
    assert result.json["measured"]["target_gain_dbm"] is not None
    assert f"The {method} baseline is predicted to miss user 1 SINR" in str(result.json["warnings"])
    assert f"Design: {method}, a baseline." in str(tris_hw.open_run("run").parts())


@pytest.mark.parametrize("mapping", ["joint", "single-pulse"])
@pytest.mark.parametrize("method", ["optimal", "zero-forcing"])
def test_only_the_active_units_switch(method, mapping):
    easy = {"requirements.min_target_gain": "-70 dBm", "modulation.mapping": mapping}
    plan = lab_with(easy, method=method, active="6x5").plan()
    for frame in plan.frame, plan.known_data.frame:
        switches = np.ptp(frame.indices, axis=(0, 1)).reshape(8, 8) > 0
        assert switches[1:7, 1:6].all()
        assert switches.sum() == 30


def test_a_saved_plan_keeps_its_design_settings(tmp_path):
    made = lab_with(method="zero-forcing", active="6x6").plan()
    made.save(tmp_path / "plan.npz")
    loaded = lab_with().load_plan(tmp_path / "plan.npz")
    assert np.array_equal(loaded.known_data.frame.indices, made.known_data.frame.indices)
    assert "Only 36 of the 64 units switch." in str(loaded.parts())
    assert "keeps the design settings" in str(
        lab_with(method="mrt").load_plan(tmp_path / "plan.npz").warnings
    )


def test_the_stored_config_and_plan_of_a_baseline_open():
    folder = ROOT / "tests/data/0.3/designs"
    plan = Lab(folder / "lab.yaml").load_plan(folder / "zero-forcing-6x6.npz")
    assert not plan.warnings
    assert np.count_nonzero(plan.weights.any(axis=1)) == 36


def test_given_beams_must_keep_to_the_active_part():
    with pytest.raises(InputError, match=r"28 units outside design\.active"):
        lab_with(active="6x6").plan(beams=np.full((64, 2), 1e-5))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"design.active": "9x2"}, "design.active: 9x2 is larger than .* 8 columns and 8 rows"),
        ({"design.active": 36}, "design.active: is 36. Give columns x rows"),
        ({"design.active": "0x4"}, "Give columns x rows"),
        ({"design.method": "zf"}, "design.method"),
        (STATIC_BOARD | {"design.method": "mrt"}, "design.method: needs switching in time"),
        (STATIC_BOARD | {"design.active": "4x4"}, "design.active: needs switching in time"),
        (
            {
                "scene.target": None,
                "requirements.min_target_gain": None,
                "design.method": "sensing-only",
            },
            "sensing-only needs a target",
        ),
    ],
)
def test_a_design_that_cannot_be_made_is_refused(config, changes, message):
    with pytest.raises(InputError, match=message):
        Lab(config(changes))


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    with lab_with({"bench.impairments": "indoor"}) as lab:
        return Path(lab.calibrate(out=tmp_path_factory.mktemp("calibration") / "run").run_dir)


def test_the_cost_of_the_margin_is_the_difference_to_the_design_with_none(calibration, tmp_path):
    kept, none = (
        lab_with(margin=margin).deploy(calibration=calibration, dry_run=True, out=tmp_path / margin)
        for margin in ("calibrated", "none")
    )
    assert not lab_with(margin="none").problem(calibration).robust
    cost = tris_hw.open_run(kept.run_dir).design_method.margin_cost
    assert cost.efficiency_share > 0
    assert kept.predicted.energy_efficiency == pytest.approx(
        (1 - cost.efficiency_share) * none.predicted.energy_efficiency
    )
    assert f"cost {100 * cost.efficiency_share:.1f} % of the efficiency" in str(kept.parts())
    assert none.design_method.margin_cost is None
    assert "keeps no margin" in str(none.parts())


def test_refining_measures_what_only_the_worst_case_puts_out_of_reach(calibration, tmp_path):
    with pytest.raises(Infeasible, match=r"design\.margin: none") as refused:
        lab_with({"requirements.min_rate": 8.7}).plan(calibration)
    rate = refused.value.attainable + 0.05
    with lab_with({"bench.impairments": "indoor", "requirements.min_rate": rate}) as lab:
        result = lab.deploy(calibration=calibration, refine=3, out=tmp_path / "run")
    assert result.requirements_met
    assert "the measurement decides" in " ".join(result.warnings)
