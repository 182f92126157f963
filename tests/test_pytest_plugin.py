from tests.labs import NO_PLUTO, assert_safe

USERS_TEST = """
def test_the_beam(tris_lab):
    deployment = tris_lab.deploy(hold_feed=True)
    assert deployment.requirements_met
    assert len(deployment.measured.user_sinr_db) == 2
"""


def test_the_fixture_is_the_simulator_by_default(pytester, simulators, no_reports):
    pytester.makepyfile(USERS_TEST)
    pytester.inline_run().assertoutcome(passed=1)
    assert_safe(simulators[0])
    assert not (pytester.path / "runs").exists()


def test_the_fixture_opens_the_users_bench_and_leaves_it_safe(serve, no_reports, request, tmp_path):
    simulator = serve({"scene.users": [{"azimuth": "30 deg", "distance": "6 m"}]}, **NO_PLUTO)
    pytester = request.getfixturevalue("pytester")
    pytester.makepyfile(USERS_TEST)
    pytester.inline_run(f"--tris-config={tmp_path / 'lab.yaml'}").assertoutcome(failed=1)
    assert simulator.peak_feed_power_w > 0
    assert_safe(simulator)
    assert len(list(tmp_path.glob("runs/*/result.json"))) == 1
