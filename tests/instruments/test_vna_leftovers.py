"""Nothing that a network analyser's last user left changes what leaves its ports."""

import re
from contextlib import ExitStack, closing
from types import SimpleNamespace

import numpy as np
import pytest

from tests.sim.benches import CARRIER_HZ, PROBE, make_bench, play
from tools.vna_leftovers import LEFTOVERS, REFUSED
from tris_hw.errors import DeviceError
from tris_hw.instruments import vna as driver
from tris_hw.instruments.vna import NetworkAnalyser
from tris_hw.instruments.vna_settings import FAMILIES, normalised

FEED_CABLE, PROBE_CABLE = 10**-0.15, 10**-0.25
LIMIT_W = 1e-6
ALL = [(vendor, name) for vendor in LEFTOVERS for name in LEFTOVERS[vendor]]


@pytest.fixture
def connect():
    def start(vendor, *leftovers, without=None, **settings):
        bench = stack.enter_context(make_bench(impairments="ideal"))
        at = bench.serve(feed="vna", receiver="vna", turntable=None, vendors={"vna": vendor})
        emulator = at.emulators["vna"]
        for name in leftovers:
            assert emulator.answer(f"*CLS;{LEFTOVERS[vendor][name]};SYST:ERR?").startswith(b"+0")
        for notation in list(emulator.handlers):
            if without and re.search(without, notation):
                del emulator.handlers[notation]
        vna = NetworkAnalyser(at.vna, vendor=vendor, path_gain=FEED_CABLE, **settings)
        stack.enter_context(closing(vna))
        return SimpleNamespace(bench=bench, vna=vna, emulator=emulator, link=at.links["vna"])

    with ExitStack() as stack:
        yield start


def assert_reads_the_truth(rig, horn_w):
    """Each of two patterns reads as the simulator's own field."""
    for pattern in np.random.default_rng(0).integers(2, size=(2, 1, 64)):
        play(rig.bench, pattern)
        trace = rig.vna.sweep()
        true = abs(rig.bench.true_field(*PROBE).values[0]) * np.sqrt(horn_w * PROBE_CABLE)
        assert abs(trace.mean()) == pytest.approx(true, rel=0.02)


def assert_sends_and_reads_rightly(rig):
    horn_w = rig.vna.on(CARRIER_HZ, LIMIT_W)
    assert_reads_the_truth(rig, horn_w)
    rig.vna.confirm_on()
    assert rig.bench.peak_feed_power_w == pytest.approx(horn_w)
    assert 0.98 * LIMIT_W < horn_w <= LIMIT_W
    assert rig.emulator.sent == {(1, CARRIER_HZ)}


@pytest.mark.parametrize("vendor", LEFTOVERS)
def test_every_leftover_is_put_right_at_once(connect, vendor):
    assert_sends_and_reads_rightly(connect(vendor, *sorted(set(LEFTOVERS[vendor]) - REFUSED)))


@pytest.mark.slow
@pytest.mark.parametrize(("vendor", "name"), ALL)
def test_each_leftover_does_harm_and_is_noticed_if_it_comes_during_a_run(connect, vendor, name):
    """This also shows that the emulator is not kind, so that the test above can fail."""
    rig = connect(vendor)
    horn_w = rig.vna.on(CARRIER_HZ, LIMIT_W)
    assert_reads_the_truth(rig, horn_w)
    rig.emulator.answer(LEFTOVERS[vendor][name])
    if name != "channel armed once":  # which no query shows
        with pytest.raises(DeviceError, match="no longer sends"):
            rig.vna.confirm_on()
    if name == "point delay":  # which only makes the sweep outlast the driver's patience
        return
    with pytest.raises((AssertionError, DeviceError)):
        assert_reads_the_truth(rig, horn_w)
        assert rig.bench.peak_feed_power_w <= LIMIT_W
        assert rig.emulator.sent == {(1, CARRIER_HZ)}


@pytest.mark.parametrize(("vendor", "name"), [each for each in ALL if each[1] in REFUSED])
def test_a_ports_offset_or_calibration_is_refused_and_the_advice_works(connect, vendor, name):
    rig = connect(vendor, name)
    for step in (rig.vna.try_receiver, lambda: rig.vna.on(CARRIER_HZ, LIMIT_W)):
        with pytest.raises(DeviceError, match=r"on port 1.*path_gain") as refusal:
            step()
    assert rig.bench.peak_feed_power_w == 0
    advice = re.search(r'commands.setup to "(.*)"', str(refusal.value))[1]
    assert_sends_and_reads_rightly(connect(vendor, name, commands={"setup": advice}))


def test_a_user_may_keep_a_power_calibration_and_count_it(connect):
    rig = connect("keysight", "power calibration", commands={"read_power_calibration": ""})
    horn_w = rig.vna.on(CARRIER_HZ, LIMIT_W)
    assert rig.bench.feed_power_w == pytest.approx(horn_w * 10**0.65)


@pytest.mark.parametrize("vendor", LEFTOVERS)
def test_a_live_output_goes_off_before_any_setting_changes(connect, vendor):
    """Taking away a slope that lowers the level raises it."""
    rig = connect(vendor)
    rig.emulator.channel.slope_db_ghz = -1.0
    rig.emulator.output_on = True
    left_w = rig.bench.feed_power_w
    rig.vna.try_feed()
    rig.vna.try_receiver()
    assert rig.bench.feed_power_w == left_w
    rig.vna.on(CARRIER_HZ, LIMIT_W)
    assert rig.bench.peak_feed_power_w == left_w


@pytest.mark.parametrize(
    ("vendor", "name"), [("generic", "uncoupled ports"), ("keysight", "second channel")]
)
def test_a_setup_command_cannot_bring_a_leftover_back(connect, vendor, name):
    rig = connect(vendor, commands={"setup": LEFTOVERS[vendor][name]})
    with pytest.raises(DeviceError, match="would change what it sends"):
        rig.vna.on(CARRIER_HZ, LIMIT_W)
    assert rig.bench.peak_feed_power_w == 0


def test_a_setting_that_is_ignored_in_silence_is_refused(connect):
    rig = connect("generic", "uncoupled ports")
    rig.emulator.handlers["SOURce[1]:POWer:PORT:COUPle"] = str
    with pytest.raises(DeviceError, match="coupling of the ports' powers"):
        rig.vna.on(CARRIER_HZ, LIMIT_W)
    assert rig.bench.peak_feed_power_w == 0


@pytest.mark.parametrize("vendor", LEFTOVERS)
def test_a_model_without_the_options_works_and_waits_for_no_timeout(connect, vendor):
    rig = connect(vendor, without="FOM|PULSe|:ALC|CONVersion|OFFSet|FSIM|POWer.*CORR|SERVice")
    assert_sends_and_reads_rightly(rig)
    assert rig.vna._link.disconnections == 0


def test_a_bus_that_discards_an_unread_answer_hides_no_setting(connect):
    """By IEEE 488.2 a new command interrupts a query whose answer has not been read."""
    rig = connect("generic", "uncoupled ports")
    link, ask = rig.vna._link, rig.vna._link.ask

    def as_on_a_bus(*lines, **how):
        reply = ask(*lines, **how)
        if len(lines) == 3 and lines[1].endswith("?") and reply != rig.vna.identity:
            rig.emulator._errors.append('-410,"Query INTERRUPTED"')
            return link.read(lines[-1])
        return reply

    link.ask = as_on_a_bus
    assert_sends_and_reads_rightly(rig)


@pytest.mark.parametrize("late_points", [1, 4, 11])
@pytest.mark.parametrize("bandwidth_hz", [1e3, 100])
def test_a_trace_that_is_handed_over_early_is_read_again(connect, late_points, bandwidth_hz):
    rig = connect("generic", bandwidth_hz=bandwidth_hz)
    rig.emulator.late_points = late_points
    assert_reads_the_truth(rig, rig.vna.on(CARRIER_HZ, LIMIT_W))


def test_a_point_that_repeats_by_chance_costs_only_another_sweep(connect, monkeypatch):
    rig = connect("generic")
    rig.vna.on(CARRIER_HZ, LIMIT_W)
    first = rig.vna.sweep()
    monkeypatch.setattr(driver.time, "sleep", lambda _: None)

    def repeat_once(line):
        if "DATA" in line and rig.bench.captures == 2:
            rig.emulator._trace[-1] = first[-1] / np.sqrt(
                1e-3 * 10 ** (rig.emulator.level_dbm / 10)
            )

    rig.link.on_command = repeat_once
    assert rig.vna.sweep()[-1] != first[-1]
    assert rig.bench.captures == 3


@pytest.mark.parametrize(
    ("reply", "plain"),
    [("+0.00000000000E+000", "0"), ("-0", "0"), ("Off", "0"), ("'1,Ch1'", "1,CH1"), ("+1", "1")],
)
def test_replies_are_compared_whatever_their_spelling(reply, plain):
    assert normalised(reply) == plain


def test_channel_lists_are_read_as_the_makers_write_them():
    def numbers(vendor, reply):
        return FAMILIES[vendor].channel_numbers(normalised(reply).split(","))

    assert numbers("generic", "+4") == [1, 2, 3, 4]
    assert numbers("keysight", '"1,2,7"') == [1, 2, 7]
    assert numbers("rohde-schwarz", "'1,Ch1,3,42'") == [1, 3]
