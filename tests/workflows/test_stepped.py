"""Tables shown slot by slot to a network analyser, against the simulator's own field."""

import json
import math
import os
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.bench.test_ownership import end_in_a_move
from tests.labs import ROOT, STATIC_BOARD, assert_safe, manifest, places, tris
from tests.noise import SIGMAS, rms_tolerance
from tris_hw import Lab
from tris_hw.bench.bench import Bench
from tris_hw.config.lab import load_config
from tris_hw.errors import DeviceError
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.recorder import Recorder
from tris_hw.runs.steps import StepFile
from tris_hw.tma.pilots import harmonic_lines
from tris_hw.workflows.opening import open_run

VNA = {"feed": "vna", "receiver": "vna"}
SMALL = {
    "surface.map": "tris-4x4-1bit",
    "scene.users": places(-25, 35, distance="2 m"),
    "scene.target.distance": "2 m",
    "modulation.stepped": True,
    "modulation.slots": 8,
}
USER = math.radians(-25), 0.0, 2.0


def true_dbm(simulator, plan, order, spot=USER):
    """Of that harmonic's band, if the table were played live with perfect edges."""
    frame = plan.frame
    field = simulator.true_field(*spot, frame.indices, repeats=frame.repeats)
    lines = field.lines(harmonic_lines(frame, order))
    return 10 * np.log10(1e3 * simulator.peak_feed_power_w * np.sum(np.abs(lines) ** 2))


def at_sweep(simulator, number, act):
    """Calls `act` just before the network analyser's sweep of that number, counted from now."""
    due, done = simulator.captures + number, []

    def on_command(line):
        if simulator.captures >= due and "TRIG:SING" in line and not done:
            done.append(act())

    simulator.links["vna"].on_command = on_command
    return done


def assert_true_levels(simulator, level_db=0.0, orders=(-1, 0, 1)):
    """Each harmonic reads as the simulator's field, within its stated noise and `level_db`."""
    with Lab.open("lab.yaml") as lab:
        plan = lab.plan()
        pattern = lab.measure_pattern([-25], plan=plan, harmonics=orders)
    for order in orders:
        trace, true = f"harmonic {order}", true_dbm(simulator, plan, order, simulator.probe)
        sigma_db = stated_sigma_db(pattern, trace)
        assert sigma_db < 0.05
        assert pattern.measured_db[trace][0] == pytest.approx(
            true, abs=SIGMAS * sigma_db + level_db
        )


def stated_sigma_db(pattern, trace):
    stem = trace.replace(" ", "_").replace("-", "minus")
    return pattern.to_dataframe()[f"{stem}_sigma_db"][0]


@pytest.mark.usefixtures("no_reports")
class TestReadings:
    def test_the_sum_holds_the_coupling_and_the_direct_path(self, serve):
        simulator = serve(SMALL | {"bench.impairments": "indoor"}, **VNA)
        assert_true_levels(simulator, level_db=0.02)  # the receiver's own error of level
        assert_safe(simulator)

    def test_drift_is_taken_out(self, serve):
        simulator = serve(SMALL | {"bench.impairments": "ideal"}, **VNA)
        simulator.emulators["vna"].drift_rad_s = 0.045  # 5 degrees over the table
        patterns = np.random.default_rng(0).integers(2, size=(64, 16))
        config = load_config("lab.yaml")
        bench = Bench(config, None)
        with bench.transmitting(None, 1e-3):
            bench.go_to(config.setup.scene.users[0].place)
            waves, _ = bench.reader.read_sums(patterns, np.eye(len(patterns)))
        bench.close()
        ratios = waves / simulator.true_field(*USER, patterns).values
        strong = np.abs(waves) > 0.5 * np.abs(waves).max()
        assert np.ptp(np.angle(ratios[strong] / ratios[strong][0], deg=True)) < 1

    @pytest.mark.slow
    def test_the_stated_uncertainty_is_the_scatter(self, serve):
        serve(SMALL | {"bench.impairments": "ideal", "bench.vna.bandwidth": "30 kHz"}, **VNA)
        with Lab.open("lab.yaml") as lab:
            table = lab.measure_pattern([-25] * 32).to_dataframe()
        ratio = table["user_1_measured_dbm"].std() / table["user_1_sigma_db"].mean()
        assert ratio == pytest.approx(1, abs=rms_tolerance(32))

    @pytest.mark.parametrize("fault", ["a bent cable", "one sweep lost", "half a sweep lost"])
    def test_a_passing_fault_is_read_again(self, serve, fault):
        simulator = serve(SMALL | {"bench.impairments": "ideal"}, **VNA)
        vna, errors = simulator.emulators["vna"], simulator.radio_errors
        acts = {
            "a bent cable": lambda: setattr(vna, "gain", np.exp(0.8j)),
            "one sweep lost": lambda: errors.fail("feed lost", for_s=0.02),
            "half a sweep lost": lambda: errors.fail("deaf", for_s=0.006),
        }
        done = at_sweep(simulator, 37, acts[fault])
        assert_true_levels(simulator)
        assert done

    @pytest.mark.parametrize(
        ("fault", "sweep", "told"),
        [
            ("loose connector", 37, r"level has changed by -2\.0 dB"),
            ("feed lost", 37, "level has changed"),
            ("RF key", 37, "its output is off"),
            ("feed lost", 0, "nothing stands out"),
            ("crosstalk alone", 0, "does not change with the surface's pattern"),
        ],
    )
    def test_a_lasting_fault_stops_the_run(self, serve, fault, sweep, told):
        simulator = serve(SMALL, **VNA)
        vna, errors = simulator.emulators["vna"], simulator.radio_errors
        errors.crosstalk = 1e-3 * (fault == "crosstalk alone")
        acts = {
            "loose connector": lambda: setattr(vna, "gain", 10**-0.1),
            "RF key": lambda: setattr(vna, "output_on", False),
        }
        at_sweep(simulator, sweep, acts.get(fault, lambda: errors.fail("feed lost")))
        with pytest.raises(DeviceError, match=told):
            assert_true_levels(simulator)
        assert_safe(simulator)

    def test_a_board_that_restarts_stops_the_run(self, serve):
        simulator = serve(STATIC_BOARD, **VNA)
        at_sweep(simulator, 20, simulator.controller.reset)
        ran = tris("calibrate")
        assert (ran.code, "no longer plays" in ran.err) == (1, True)
        assert_safe(simulator)

    def test_a_gate_shuts_out_the_rooms_echoes(self, config, simulators):
        def level_dbm(share, vna):
            simulators.options = {"reflection_share": share}
            with Lab.open(config(SMALL | {"bench.impairments": "ideal", "bench.vna": vna})) as lab:
                pattern = lab.measure_pattern([-25])
            return pattern.measured_db["user 1"][0], pattern.method_lines()

        free, echoing = (level_dbm(share, {})[0] for share in (0.0, 0.5))
        gated, lines = level_dbm(0.5, {"span": "2 GHz", "gate": "3 ns", "points": 101})
        assert abs(echoing - free) > 0.5
        assert gated == pytest.approx(free, abs=0.05)
        assert "Gated: what arrives over 1.5 ns" in lines[1]

    def test_averages_lower_the_noise(self, config):
        def sigma_db(averages):
            vna = {"averages": averages, "bandwidth": "30 kHz"}
            with Lab.open(config(SMALL | {"bench.vna": vna})) as lab:
                return lab.measure_pattern([-25]).to_dataframe()["user_1_sigma_db"][0]

        assert sigma_db(4) == pytest.approx(sigma_db(1) / 2, rel=0.2)

    def test_the_reference_is_measured_through_a_cable(self, serve):
        simulator = serve(SMALL, afterwards={"bench.receiver.power_offset": None}, **VNA)
        assert tris("deploy --json").json["requirements_met"] is None
        simulator.emulators["vna"].through = 0.01
        found = tris("measure reference --power -40dBm --json").json
        assert found["power_offset_db"] == pytest.approx(2.5, abs=0.1)

    def test_a_board_that_switches_fast_is_calibrated_without_stepping(self, serve):
        changes = SMALL | {"modulation.stepped": None, "bench.impairments": "uncalibrated"}
        simulator = serve(changes, **VNA)
        with Lab.open("lab.yaml") as lab:
            found = lab.calibrate()
        assert found.stuck_units.tolist() == simulator.stuck_units.tolist()
        stored, true = found.run.arrays["calibration"], simulator.true_transfer(*USER)
        transfer = stored["transfers"][0]
        transfer = transfer * np.exp(1j * np.angle(np.vdot(transfer, true)))
        assert np.linalg.norm(transfer - true) < stored["radii"][0] < 0.05 * np.linalg.norm(true)
        assert "stepped" not in found.summary

    def test_a_true_null_of_every_pattern_is_read_as_noise(self, config):
        with Lab.open(config(SMALL | {"bench.impairments": "ideal"})) as lab:
            levels_db = lab.measure_pattern([-25, 90]).measured_db["total"]
        assert levels_db[1] < levels_db[0] - 50

    def test_a_stuck_unit_is_silent(self, config, simulators):
        changes = {"modulation.stepped": None, "bench.impairments": "uncalibrated", "bench.vna": {}}
        with Lab.open(config(SMALL | changes)) as lab:
            silent = lab.measure_units().silent_units
        assert silent == simulators[0].stuck_units.tolist()

    def test_a_static_beam_stays_on_the_board(self, serve):
        simulator = serve(STATIC_BOARD, **VNA)
        result = tris("deploy --search 3 --json").json
        gain_dbm = result["predicted"]["target_gain_dbm"]
        assert result["measured"]["target_gain_dbm"] == pytest.approx(gain_dbm, abs=0.3)
        assert (simulator.feed_power_w, simulator.surface_safe) == (0, False)


@pytest.mark.usefixtures("no_reports")
class TestResuming:
    def stop(self, simulator, command, sweep):
        errors = simulator.radio_errors
        at_sweep(simulator, sweep, lambda: errors.fail("deaf"))
        assert tris(f"{command} --out run").code == 1
        errors.repair()
        with Path("run/steps.jsonl").open("a") as file:
            file.write('{"version":1,"read')  # as a kill leaves it
        return simulator.captures

    @pytest.mark.parametrize(
        "command",
        [
            "deploy",
            pytest.param("calibrate", marks=pytest.mark.slow),
            "measure pattern --azimuth -25,5",
        ],
    )
    def test_only_what_is_missing_is_read(self, serve, command):
        simulator = serve(SMALL, **VNA)
        whole, sweeps = tris(f"{command} --json").json, simulator.captures
        before = self.stop(simulator, command, sweeps - 25)
        simulator.emulators["vna"].gain = 1j  # its cables were handled meanwhile
        resumed = tris(f"{command} --resume run --json").json
        assert simulator.captures - before < 70 < sweeps
        assert manifest("run")["status"] == "done"
        journals = [open_run(Path(each["run_dir"])).run.journal for each in (whole, resumed)]
        assert len(journals[0]) == len(journals[1])
        if command == "calibrate":
            radii = [[place["radius"] for place in each["places"]] for each in (whole, resumed)]
            assert radii[1] == pytest.approx(radii[0], rel=0.1)
        else:
            first, second = (journal[-1] for journal in journals)
            key, sigma = "measured_db", "sigma_db"
            if command == "deploy":
                key, sigma = "stream_powers_w", "sigmas_w"
            at = np.argmax(first[key])
            tolerance = SIGMAS * np.hypot(first[sigma][at], second[sigma][at])
            assert abs(second[key][at] - first[key][at]) < tolerance

    def test_half_a_table_from_a_bench_that_has_changed_is_not_used(self, serve):
        simulator = serve(SMALL | {"bench.impairments": "ideal"}, **VNA)
        self.stop(simulator, "measure pattern --azimuth -25 --harmonic 1", 55)
        simulator.place_probe(*USER[:2], 2.5)
        with Lab.open("lab.yaml") as lab:
            read = lab.resume_pattern("run").measured_db["harmonic 1"][0]
            assert read == pytest.approx(
                true_dbm(simulator, lab.plan(), 1, simulator.probe), abs=0.05
            )

    @pytest.mark.slow
    def test_a_run_goes_on_only_as_it_began(self, serve):
        simulator = serve(SMALL, **VNA)
        assert tris("calibrate --out cal").code == 0
        self.stop(simulator, "deploy --calibration cal", 30)
        for command, told in {
            "deploy --resume run": "was begun with another --calibration",
            "deploy --resume run --calibration cal --set feed.max_power=-1dBm": "feed.max_power",
            "calibrate --resume run": "is a run of 'deploy'",
            "calibrate --resume cal": "is finished already",
        }.items():
            assert told in tris(command).err

    def test_stored_steps_open(self, tmp_path):
        shutil.copy(ROOT / "tests/data/0.2/steps.jsonl", tmp_path)
        key = json.loads((tmp_path / "steps.jsonl").read_text().splitlines()[0])["reading"]
        (tmp_path / "manifest.json").write_text('{"format_version":1,"command":"","status":""}')
        log = StepFile(Recorder(RunFolder(tmp_path), lambda *_: None))
        blocks = log.begin_reading(key.removesuffix("-1"))
        assert [len(block.waves) for block in blocks] == [16, 16]
        assert blocks[0].after == blocks[1].before
        assert blocks[0].has_clear_reference


def test_results_say_everywhere_that_they_are_stepped(config, caplog):
    config(SMALL)
    ran = tris("deploy --out run")
    assert "This shows the beams, not a live link." in ran.out
    assert "measured (stepped, simulated)" in ran.out
    each = len(np.unique(np.load("run/plan.npz")["indices"].reshape(-1, 16), axis=0))
    assert f"Stepping through {3 * each} patterns (3 x {each}). That takes about " in caplog.text
    assert "not a live link" in Path("run/report.html").read_text()
    assert json.loads(Path("run/result.json").read_text())["stepped"] is True
    result = open_run(Path("run"))
    assert result.stepped
    assert result.measured.energy_efficiency is None
    figure = result.plot()
    legends = figure.legends or [figure.axes[0].get_legend()]
    assert any("stepped" in text.get_text() for text in legends[0].texts)


@pytest.mark.usefixtures("no_reports")
def test_progress_counts_the_patterns_that_were_announced(config, caplog):
    told = []
    with Lab.open(config(SMALL), progress=lambda *step: told.append(step)) as lab:
        pattern = lab.measure_pattern([-25, 0])
    _, done, total = told[-1]
    assert done == total
    assert f"Stepping through {total} patterns" in caplog.text
    assert pattern.to_dataframe()["stepped"].tolist() == [1, 1]


@pytest.mark.slow
@pytest.mark.usefixtures("no_reports")
def test_refining_brings_the_true_field_up_to_the_requirement(serve):
    changes = {"modulation.stepped": True, "modulation.slots": 8, "bench.impairments": "indoor"}
    simulator = serve(changes | {"requirements.min_target_gain": "-48 dBm"}, **VNA)
    with Lab.open("lab.yaml") as lab:
        plan = lab.plan()
        refined = lab.deploy(plan=plan, refine=2)
    target = math.radians(5), 0.0, 6.0
    assert refined.stepped and refined.requirements_met
    assert true_dbm(simulator, plan, 1, target) < -50
    assert true_dbm(simulator, refined.plan, 1, target) > -48.5


@pytest.mark.parametrize(
    ("command", "changes", "told"),
    [
        ("measure link", SMALL, "modulation.stepped: a network analyser reads one static pattern"),
        ("deploy", {"bench.vna": {}}, "bench.vna: a network analyser cannot read a table while"),
        ("deploy", STATIC_BOARD | {"scene.users": places(-25)}, "set modulation.stepped: true"),
        ("deploy", {"bench.vna.span": "1 GHz"}, "'span' and 'gate' together"),
        ("deploy", {"bench.vna": {"span": "100 MHz", "gate": "5 ns"}}, "Widen the gate to 40 ns"),
        ("deploy", {"bench.vna": {"span": "2 GHz", "gate": "20 ns"}}, "'points' to 321"),
        ("deploy", {"bench.vna": {}, "bench.feed.uri": "ip:127.0.0.1"}, "bench.vna is the feed"),
        ("deploy", {"bench.vna.vendor": "anritsu"}, "Choose the nearest of generic, keysight"),
        ("deploy", {"bench.vna": {}, "bench.backend": "hardware"}, "bench.vna: has no address"),
        ("deploy", SMALL | {"bench.backend": "hardware"}, "Add bench.vna"),
        ("deploy", {"modulation.stepped": "maybe"}, "modulation.stepped: "),
        ("deploy", {"bench.vna": {"span": "1 GHz", "gate": 5}}, "bench.vna.gate: "),
        ("sim serve --vna --feed generator", {}, "is the feed and the receiver"),
    ],
)
def test_what_cannot_work_is_refused_before_the_feed_is_on(
    config, simulators, command, changes, told
):
    config(changes)
    ran = tris(command)
    assert ran.code == 2
    assert told in ran.err
    assert not any(simulator.peak_feed_power_w for simulator in simulators)


def test_doctor_and_safe_reach_the_network_analyser(serve):
    simulator = serve(SMALL, afterwards={"modulation.stepped": False}, **VNA)
    ran = tris("doctor")
    assert (ran.code, simulator.peak_feed_power_w) == (0, 0)
    assert "To deploy, set modulation.stepped: true" in ran.out
    simulator.emulators["vna"].answer("SOUR:POW -30;:OUTP ON")
    assert (tris("safe").code, simulator.feed_power_w) == (0, 0)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")
def test_the_guard_switches_the_network_analyser_off(serve):
    simulator = serve(SMALL, **VNA)
    _, said = end_in_a_move(simulator, lambda process: os.killpg(process.pid, signal.SIGKILL))
    assert "guard has made the bench safe" in said
    assert_safe(simulator)
