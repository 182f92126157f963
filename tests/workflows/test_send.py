"""Files through the whole simulated bench, judged by what was sent and by the simulator's truth."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom

from tests.labs import ROOT, assert_safe, places, tris
from tests.sim.benches import needs_libiio, needs_soapy
from tris_hw import DeviceError, InputError, Lab, open_run
from tris_hw.bench import sample_stream
from tris_hw.config.lab import load_config
from tris_hw.instruments.base import GaplessReceiver
from tris_sim.devices import SimReceiver

pytestmark = pytest.mark.usefixtures("no_reports")

FAST = {"modulation.frequency": "125 kHz", "modulation.periods_per_symbol": 2}


def files(*sizes):
    paths = [Path(f"file-{k}.bin") for k in range(1, len(sizes) + 1)]
    for k, (path, size) in enumerate(zip(paths, sizes, strict=True)):
        path.write_bytes(np.random.default_rng(k).bytes(size))
    return paths


def assert_arrived(run_dir, paths):
    for k, path in enumerate(paths, 1):
        (found,) = Path(run_dir, "received", f"user-{k}").iterdir()
        assert (found.name, found.read_bytes()) == (path.name, path.read_bytes())


def at_first_user(action):
    return lambda what, done, total: (what, done) == ("Receiving", 0) and action()


def test_two_users_get_their_files_and_a_recording_needs_no_config(config, simulators):
    config(FAST)
    paths = files(5000, 0)
    ran = tris("send file-1.bin file-2.bin --modulation 16qam --save-iq --out run --json")
    first, second = ran.json["users"]
    assert (ran.code, ran.json["warnings"]) == (0, [])
    assert first["delivered"] and second["delivered"] and first["packet_errors"] == 0
    assert_arrived("run", paths)
    assert first["evm_db"] == pytest.approx(first["predicted_evm_db"], abs=0.7)
    # Six chunks and a manifest, and at most two more packets of 2,136 symbols to begin and end.
    assert 7 < 8 * 5000 / first["goodput_bit_s"] * 62_500 / 2136 < 9.2
    assert open_run("run").summary == ran.json
    assert_safe(simulators[0])

    Path("lab.yaml").unlink()
    metadata = json.loads(Path("run/iq/user-1.sigmf-meta").read_text())["global"]
    assert (metadata["tris:symbol_rate"], metadata["tris:signal_frequency"]) == (62_500, 3.500125e9)
    heard = tris("receive run/iq/user-1.sigmf-meta --out inbox --json")
    assert (heard.code, heard.json["simulated"]) == (0, True)
    assert Path("inbox/file-1.bin").read_bytes() == paths[0].read_bytes()


@pytest.mark.parametrize(
    ("azimuths", "modulation", "slots"),
    [((-25,), "64qam", 16), ((-25, 35), "qpsk", 14), ((-48, -20, 25, 50), "qpsk", 16)],
)
def test_the_target_stays_lit_by_the_simulators_truth(
    config, simulators, azimuths, modulation, slots
):
    changes = FAST | {"scene.users": places(*azimuths), "modulation.slots": slots}
    with Lab.open(config(changes)) as lab:
        sent = lab.send(
            files(*[9000] * len(azimuths)), modulation, transmit_only=True, duration_s=0.4
        )
    assert sent.delivered is None and simulators[0].captures == 0
    plan, codebook = sent.run.arrays["plan"], sent.run.arrays["codebook"]
    played = simulators[0].true_stream().indices[-20_000:] // (4 if slots == 16 else 1)
    field = simulators[0].true_field(math.radians(5), 0, 6, codebook["indices"]).symbols()
    true_dbm = 10 * np.log10(1e3 * plan["feed_power_w"] * np.mean(np.abs(field[played]) ** 2))
    assert true_dbm > -45.3
    assert true_dbm == pytest.approx(sent.predicted_target_gain_dbm["target"], abs=0.6)


@pytest.mark.slow
def test_the_carousel_repairs_what_faults_destroy(config, simulators):
    def faults():
        simulators[0].radio_errors.fade(30, 0.02, after_s=0.65)
        simulators[0].radio_errors.drop_samples(12_345, after_s=0.73)
        simulators[0].pacer.lose_bytes(300, after_s=0.1)
        simulators[0].pacer.stall(0.6, after_s=0.3)

    with Lab.open(config(FAST), progress=at_first_user(faults)) as lab:
        sent = lab.send(paths := files(4000, 100))
    assert_arrived(sent.run_dir, paths)
    assert sent.users[0].packet_errors >= 3 and sent.underruns == 1
    assert any("ran out of data" in warning for warning in sent.warnings)


def test_a_file_that_does_not_arrive_is_named_with_what_is_missing(config):
    config(FAST)
    files(20_000, 100)
    ran = tris("send file-1.bin file-2.bin --duration 0.2s --out run --json")
    first, second = ran.json["users"]
    assert (ran.code, first["delivered"], second["delivered"]) == (4, False, True)
    assert first["goodput_bit_s"] is None and not list(Path("run/received/user-1").iterdir())
    assert 20_000 - sum(end - start for start, end in first["missing"]) in range(
        3 * 466, 6 * 466 + 1
    )
    assert "file-1.bin was not written" in ran.json["warnings"][0]


@pytest.mark.parametrize(
    ("changes", "arguments", "reason"),
    [
        ({}, {"modulation": "64qam"}, "would fit: --modulation 16qam; 1 user; modulation.slots: 8"),
        (FAST, {"modulation": "64qam"}, "slots: 8 with modulation.periods_per_symbol: 3"),
        ({"scene.users": places(*range(-50, 51, 20))}, {}, "would fit: 5 users"),
        ({}, {"files": ["file-1.bin"]}, "one file for each user"),
        ({}, {"files": ["file-1.bin", "none"]}, "none: cannot be read"),
        ({}, {"files": ["file-1.bin", "."]}, "not a plain file"),
        ({}, {"duration_s": -1}, "above 0"),
        ({}, {"transmit_only": True, "save_iq": True}, "nothing is received"),
    ],
)
def test_what_cannot_be_sent_is_refused_before_connecting(
    config, simulators, changes, arguments, reason
):
    with Lab.open(config(changes)) as lab, pytest.raises(InputError, match=reason):
        lab.send(**{"files": files(*[1] * len(changes.get("scene.users", "ab")))} | arguments)
    assert not simulators


def test_a_version_1_controller_is_told_how_to_upgrade_and_still_measures_a_link(
    config, simulators
):
    simulators.options = {"protocol_version": 1}
    with Lab.open(config()) as lab:
        with pytest.raises(InputError, match=r"version 2.*firmware build"):
            lab.send(files(1, 1))
        assert simulators[0].peak_feed_power_w == 0
        assert lab.measure_link("16qam").bit_errors == [0, 0]


@pytest.mark.slow
def test_an_interrupt_leaves_the_bench_safe_and_the_run_can_be_resumed(config, simulators):
    def interrupt(what, done, total):
        if (what, done) == ("Receiving", 1):
            raise KeyboardInterrupt

    with Lab.open(config(FAST), progress=interrupt) as lab, pytest.raises(KeyboardInterrupt):
        lab.send(paths := files(100, 200), out="run")
    assert_safe(simulators[0])
    assert tris("send file-1.bin file-2.bin --resume run").code == 0
    assert_arrived("run", paths)


@pytest.mark.slow
def test_a_controller_that_is_lost_fails_the_run(config, simulators):
    def cut():
        simulators[0].pacer.lose_bytes(10**8)

    with Lab.open(config(FAST), progress=at_first_user(cut)) as lab, pytest.raises(DeviceError):
        lab.send(files(50_000, 1))
    assert simulators[0].feed_power_w == 0


@pytest.mark.slow
def test_a_receiver_with_only_read_gets_the_files_too(config, simulators, monkeypatch):
    class OnlyRead:
        def __init__(self, receiver: SimReceiver):
            names = ("identity", "simulated", "close", "tune", "gain_range_db", "read")
            vars(self).update({name: getattr(receiver, name) for name in names})

    monkeypatch.setattr(sample_stream, "MOST_SAMPLES", 2**18)  # three packets, and the file has six
    simulators.prepare = lambda made: setattr(made, "receiver", OnlyRead(made.receiver))
    with Lab.open(config(FAST)) as lab:
        sent = lab.send(paths := files(2000, 1))
    assert not isinstance(simulators[0].receiver, GaplessReceiver)
    assert_arrived(sent.run_dir, paths)
    assert "no `blocks`" in sent.warnings[0] and sent.users[0].goodput_bit_s < 50e3


def test_a_streamed_link_has_the_error_rate_of_theory(config):
    noisy = FAST | {"scene.noise": "-51 dBm", "requirements.min_rate": 1}
    with Lab.open(config(noisy)) as lab:
        link = lab.measure_link(bits=40_001)
    assert (link.streamed, link.bits_received, link.lost_packets) == (True, [40_002] * 2, [0, 0])
    assert link.evm_db == pytest.approx(link.predicted_evm_db, abs=0.4)
    for errors, theory, (low, high) in zip(
        link.bit_errors, link.theory_ber, link.ber_interval, strict=True
    ):
        assert errors == pytest.approx(40_002 * theory, abs=4 * math.sqrt(errors))
        tails = binom.sf(errors - 1, 40_002, low), binom.cdf(errors, 40_002, high)
        assert tails == pytest.approx((0.025, 0.025))


@pytest.mark.slow
def test_dropped_samples_are_left_out_of_the_error_rate_and_reported(config, simulators):
    def drop():
        simulators[0].radio_errors.drop_samples(777, after_s=0.7)

    with Lab.open(config(FAST), progress=at_first_user(drop)) as lab:
        link = lab.measure_link(bits=24_000)
    assert (link.bit_errors, link.lost_packets) == ([0, 0], [1, 0])
    assert "left out of the BER" in link.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("feed", "receiver"),
    [
        pytest.param("generator", "pluto", marks=needs_libiio),
        pytest.param("usrp", "usrp", marks=needs_soapy),
        pytest.param("generator", "hackrf", marks=needs_soapy),
    ],
)
def test_files_arrive_without_gaps_through_the_real_libraries(serve, feed, receiver):
    simulator = serve(FAST, feed=feed, receiver=receiver)
    simulator.radio_errors.drift(0.05)
    with Lab.open() as lab:
        sent = lab.send(paths := files(3000, 2000), "16qam")
    assert_arrived(sent.run_dir, paths)
    assert ([user.packet_errors for user in sent.users], sent.warnings) == ([0, 0], [])
    assert_safe(simulator)


@pytest.mark.slow
@needs_libiio
def test_a_users_own_pluto_receives_live_what_another_program_transmits(serve):
    simulator = serve(FAST, feed="generator")
    paths, heard = files(2000, 1500), []
    uri = load_config("lab.yaml").settings.bench.receiver.uri
    sender = {"bench.receiver": {"resource": simulator.serve(receiver="analyser").analyser}}

    def listen(what, done, total):
        if what.startswith("Transmitting") and not heard:
            simulator.place_probe(math.radians(35), 0, 6)
            tuning = "--frequency 3.500125GHz --symbol-rate 62.5kHz"
            heard.append(tris(f"receive --uri {uri} {tuning} --out inbox --json"))

    with Lab.open(overrides=sender, progress=listen) as lab:
        lab.send(paths, transmit_only=True, duration_s=0.1)
    assert (heard[0].code, heard[0].json["files"][0]["user"]) == (0, 2)
    assert Path("inbox/file-2.bin").read_bytes() == paths[1].read_bytes()


@pytest.mark.slow
def test_a_mega_with_a_ceramic_resonator_carries_files_indoors(config, simulators):
    simulators.prepare = lambda made: setattr(made.radio_errors, "controller_clock", 0.995)
    modulation = {"slots": 4, "frequency": "10 kHz", "periods_per_symbol": 2}
    mega = {"surface.map": "tris-8x8-1bit-mega", "modulation": modulation}
    with Lab.open(config(mega | {"bench.impairments": "indoor"})) as lab:
        sent = lab.send(paths := files(900, 400), calibration=lab.calibrate())
    assert_arrived(sent.run_dir, paths)
    assert [user.packet_errors for user in sent.users] == [0, 0]


def test_stored_runs_still_open(config):
    shutil.copytree(ROOT / "tests/data/0.3/send", "send")
    sent = open_run("send")
    assert sent.delivered and sent.users[0].evm_db < -20
    assert tris("report send").code == 0
    link = open_run(ROOT / "tests/data/0.3/streamed-link")
    assert link.streamed and link.ber_interval[0][0] < link.ber[0] < link.ber_interval[0][1]
