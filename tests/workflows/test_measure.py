"""Pattern sweeps, data links and the walk through the units."""

import json
import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sigmf
from scipy.io import loadmat
from scipy.special import erfc

from tests.labs import NO_PLUTO, TRIS_HW, UNCALIBRATED, assert_safe, manifest, places, tris
from tests.noise import SIGMAS
from tris_hw import InputError, Lab
from tris_hw.bench.bench import Bench

pytestmark = pytest.mark.usefixtures("no_reports")


def journal(folder):
    path = Path(folder, "journal.jsonl")
    return path.read_bytes().split(b"\n")[:-1] if path.exists() else []


def test_a_pattern_follows_its_prediction(config):
    with Lab.open(config()) as lab:
        lab.deploy()
        pattern = lab.measure_pattern(azimuth_deg=range(-49, 41, 4), harmonics=[-1, 0])
    assert list(pattern.measured_db) == ["user 1", "user 2", "total", "harmonic -1", "harmonic 0"]
    for trace, predicted in pattern.predicted_dbm.items():
        strong = predicted > predicted.max() - 10
        assert pattern.measured_db[trace][strong] == pytest.approx(predicted[strong], abs=0.7)
    predicted, measured = pattern.summary["traces"]["user 1"].values()
    assert measured["peak_deg"] == pytest.approx(-25, abs=2)
    assert measured["beamwidth_deg"] == pytest.approx(predicted["beamwidth_deg"], abs=1)
    assert measured["sidelobe_db"] == pytest.approx(predicted["sidelobe_db"], abs=0.5)
    assert measured["null_depth_db"] < -30


def test_a_pattern_opens_without_this_package(config, simulators):
    config()
    assert tris("measure pattern --azimuth 10:-10:10 --harmonic -1 --save-iq --out run").code == 0
    assert_safe(simulators[0])
    table, matlab = pd.read_csv("run/pattern.csv"), loadmat("run/pattern.mat")
    assert table.azimuth_deg.tolist() == [10, 0, -10]
    assert table.simulated.all()
    assert matlab["harmonic_minus1_measured_dbm"].ravel() == pytest.approx(
        table.harmonic_minus1_measured_dbm
    )
    recording = sigmf.sigmffile.fromfile("run/iq/point-1.sigmf-meta")
    recording.validate()
    # The raw samples, by a plain Fourier transform, hold the power that the table states.
    iq, rate_hz = recording.read_samples(), recording.get_global_field("core:sample_rate")
    offset_hz = np.fft.fftfreq(len(iq), 1 / rate_hz) + recording.get_captures()[0]["core:frequency"]
    band = np.abs(offset_hz - (3.5e9 + 50e3)) < 5e3
    power_dbm = 10 * np.log10(np.sum(np.abs(np.fft.fft(iq)[band] / len(iq)) ** 2)) + 30
    assert power_dbm == pytest.approx(table.total_measured_dbm[1], abs=0.3)


@pytest.mark.parametrize(
    "options",
    [
        "--azimuth 1:2",
        "--azimuth 0:10:0",
        "--azimuth nan",
        "--azimuth 0:inf:1",
        "--azimuth 100",
        "--azimuth 0:60:1e-9",
        "--harmonic 9",
        "--resume",
        "--resume nowhere",
    ],
)
def test_a_bad_sweep_is_refused_before_any_device(config, simulators, options):
    config()
    assert (tris(f"measure pattern {options}").code, simulators) == (2, [])


@pytest.mark.slow
def test_a_killed_sweep_resumes_with_no_point_lost_or_repeated(serve, monkeypatch):
    simulator = serve(**NO_PLUTO)
    command = "measure pattern --azimuth -30:30:2 --out run"
    with subprocess.Popen([*TRIS_HW, *command.split()]) as sweep:
        deadline = time.monotonic() + 120
        while len(journal("run")) < 3 and sweep.poll() is None and time.monotonic() < deadline:
            time.sleep(0.005)
        sweep.kill()
    before = journal("run")
    assert 3 <= len(before) < 31
    with Path("run/journal.jsonl").open("ab") as file:
        file.write(b'{"point": 99, "azim')  # as if the kill had come in the middle of a line

    visited, go_to = [], Bench.go_to
    monkeypatch.setattr(Bench, "go_to", lambda *args: visited.append(args) or go_to(*args))
    assert tris(f"{command} --resume").code == 0  # and the killed process has left no lock
    after = journal("run")
    assert after[: len(before)] == before
    assert [json.loads(line)["azimuth_deg"] for line in after] == list(range(-30, 31, 2))
    assert len(visited) == 31 - len(before)
    assert manifest("run")["status"] == "done"
    assert_safe(simulator)
    assert "finished already" in tris("measure pattern --resume run").err


def test_a_sweep_resumes_only_as_it_began(config):
    def interrupt(what, done, total):
        if (what, done) == ("Sweeping", 1):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), Lab.open(config(), progress=interrupt) as lab:
        lab.measure_pattern([0, 5], out="run")
    assert manifest("run")["status"] == "interrupted"
    assert "another --azimuth" in tris("measure pattern --resume run --azimuth 0,6").err
    config({"feed.distance": "31 cm"})
    assert "feed.distance" in tris("measure pattern --resume run").err
    config()
    assert tris("measure pattern --resume run --json").json["points"] == 2


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_two_users_receive_different_payloads(config, modulation):
    config()
    result = tris(f"measure link --modulation {modulation} --out run --json").json
    assert result["bit_errors"] == [0, 0]
    assert result["evm_db"] == pytest.approx(result["predicted_evm_db"], abs=2)
    with np.load("run/link.npz") as link:
        words = link["words"]
        decided = np.abs(link["received"][..., None] - link["points"]).argmin(axis=-1)
    assert (decided == words).all()
    assert np.mean(words[:, 0] != words[:, 1]) > 0.6


def test_a_links_evm_is_what_the_deployed_sinr_implies(config):
    with Lab.open(config({"scene.users": places(-45, -15, 35)})) as lab:
        sinr_db = np.array(lab.deploy().predicted.user_sinr_db)
        assert lab.measure_link("qpsk").evm_db == pytest.approx(-sinr_db, abs=1)


@pytest.mark.parametrize("seed", [0, 5])
def test_a_noisy_link_has_the_bit_errors_of_theory(config, seed):
    noisy = {"scene.noise": "-50 dBm", "requirements.min_rate": 1, "bench.seed": seed}
    with Lab.open(config(noisy)) as lab:
        link = lab.measure_link("qpsk")
    snr = 10 ** (-np.array(link.predicted_evm_db) / 10)
    expected = link.summary["bits"] * np.sum(erfc(np.sqrt(snr / 2)) / 2)
    assert expected > SIGMAS**2  # so that a link with no errors would fail
    assert sum(link.bit_errors) == pytest.approx(expected, abs=SIGMAS * np.sqrt(expected))


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"modulation": "8psk"}, "qpsk, 16qam or 64qam"),
        ({"symbols": 10**5, "modulation": "64qam"}, "would fit.*a table holds 480 symbols"),
        ({"symbols": 100, "bits": 100}, "one of them"),
        ({"bits": 1000.5}, "whole number"),
        ({"symbols": 2}, "few"),
    ],
)
def test_a_bad_link_is_refused_before_any_device(config, simulators, arguments, reason):
    with Lab.open(config()) as lab, pytest.raises(InputError, match=reason):
        lab.measure_link(**arguments)
    assert not simulators


def test_the_walk_finds_the_silent_units(config, simulators):
    config(UNCALIBRATED | {"surface.map": "tris-4x4-1bit"})
    result = tris("measure units --json").json
    assert result["silent_units"] == simulators[0].stuck_units.tolist() != []
    assert result["faint_units"] == []
    assert_safe(simulators[0])


def test_the_walk_holds_each_pin_for_a_person(config, simulators):
    seen = []

    def look(request):
        levels = simulators[0].controller.output.levels
        ((_, lane, bit),) = np.argwhere(levels)
        seen.append((lane, bit))
        assert f"(lane {lane}, bit {bit})" in request

    with Lab.open(config({"surface.map": "tris-4x4-1bit"}), ask=look) as lab:
        assert lab.measure_units(pause=True)["silent_units"] is None
    assert len(set(seen)) == 16
    assert simulators[0].peak_feed_power_w == 0


def test_a_user_that_is_not_heard_does_not_cost_the_others_their_result(config):
    weak = {"scene.users": [*places(-25), *places(35, distance="3 km")], "requirements.min_rate": 0}
    with Lab.open(config(weak)) as lab:
        link = lab.measure_link()
    assert link.bit_errors == [0, None]
    assert "user 2: the preamble was not found" in link.summary["warnings"][0]


def test_a_null_is_read_only_at_users_on_the_cut(config):
    users = [{"azimuth": "-25 deg", "elevation": "20 deg", "distance": "6 m"}, *places(35)]
    with Lab.open(config({"scene.users": users})) as lab:
        traces = lab.measure_pattern([-25, 0, 35]).summary["traces"]
    assert traces["user 1"]["measured"]["null_depth_db"] < -25
    assert traces["user 2"]["measured"]["null_depth_db"] is None


@pytest.mark.parametrize(
    "call",
    [
        lambda lab: lab.measure_pattern("123"),
        lambda lab: lab.measure_pattern([0], harmonics=-1),
        lambda lab: lab.measure_pattern([0], harmonics=[0.5]),
        lambda lab: lab.measure_link(16),
        lambda lab: lab.measure_link(symbols=100.0),
        lambda lab: lab.measure_reference("-40 dBm"),
    ],
)
def test_an_argument_of_the_wrong_kind_is_explained(config, call):
    with Lab.open(config()) as lab, pytest.raises(InputError):
        call(lab)
