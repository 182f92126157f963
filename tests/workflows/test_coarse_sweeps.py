import pytest

from tris_hw import Lab


@pytest.mark.usefixtures("no_reports")
@pytest.mark.parametrize(("step_deg", "coarse"), [(3, False), (12, True)])
def test_a_sweep_says_when_its_points_are_too_far_apart(config, step_deg, coarse):
    one_beam = {"scene.users": [], "modulation.stepped": True, "bench.impairments": "ideal"}
    with Lab.open(config(one_beam)) as lab:
        pattern = lab.measure_pattern(range(-13, 24, step_deg))
    figures = pattern.traces["total"]
    misread = abs(figures.measured.beamwidth_deg / figures.predicted.beamwidth_deg - 1) > 0.1
    misread |= abs(figures.measured.peak_db - figures.predicted.peak_db) > 0.5
    assert pattern.summary["coarse"] == misread == coarse
    assert any("too far apart" in str(part) for part in pattern.parts()) == coarse
