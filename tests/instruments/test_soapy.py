"""The SoapySDR driver, through the real library and the simulator's module."""

import os
import subprocess
import sys
import threading
from contextlib import ExitStack, closing

import numpy as np
import pytest

from tests.sim import benches as b
from tris_hw.bench.feed_gaps import UnderSteadyFeed
from tris_hw.errors import DeviceError, InputError
from tris_hw.instruments.base import IqReceiver
from tris_hw.instruments.soapy import SoapyRadio
from tris_hw.locks import DeviceTaken
from tris_sim.soapy.building import install_module

pytestmark = b.needs_soapy

CARRIER_HZ, POWER_W = 1.5e9, 1e-3
SAMPLES = 2**15


class Rig:
    """A bench with a feed and a receiver, whose surface rests in its safe state."""

    def __init__(self, stack, feed, receiver):
        self._stack = stack
        self.bench = stack.enter_context(b.make_bench(carrier_hz=CARRIER_HZ))
        self.served = self.bench.serve(feed=feed, receiver=receiver, turntable=None)
        self.emulator, self.link = self.served.emulators[receiver], self.served.links[receiver]

    def connect(self, role="receiver", **changes):
        keys = self.served.soapy[role] or self.served.soapy["receiver"]
        options = {"full_scale_w": self.served.tx_full_scale_w} | keys["options"] | changes
        return self._stack.enter_context(closing(SoapyRadio(keys["uri"], **options)))

    def listening(self, **changes):
        self.radio = self.connect(**changes)
        self.feed = self.connect("feed") if self.served.soapy["feed"] else self.radio
        self.power_w = self.feed.on(CARRIER_HZ, POWER_W)
        self.center_hz, _ = self.radio.tune(CARRIER_HZ - 300e3, b.RATE_HZ)
        return self.radio

    def read(self):
        low_db, high_db = self.radio.gain_range_db()
        self.gain_db = min(max(low_db, 20), high_db)
        return self.radio.read(SAMPLES, self.gain_db)

    def error_db(self):
        """Compare the carrier's coherent level, which any gap lowers, with the truth."""
        iq, offset_hz = self.read(), CARRIER_HZ - self.center_hz
        mean = np.mean(iq * np.exp(-2j * np.pi * offset_hz * np.arange(SAMPLES) / b.RATE_HZ))
        true_w = self.power_w * abs(self.bench.true_field(*b.PROBE).values[0]) ** 2
        read_dbm = 20 * np.log10(abs(mean)) - self.gain_db + self.served.power_offset_db
        return read_dbm - 10 * np.log10(1e3 * true_w)


@pytest.fixture
def rig():
    install_module()
    with ExitStack() as stack:
        yield lambda feed="usrp", receiver=None: Rig(stack, feed, receiver or feed)


@pytest.mark.parametrize(
    ("feed", "receiver"),
    [("usrp", "usrp"), ("limesdr", "limesdr"), ("hackrf", "rtlsdr"), ("usrp", "hackrf")],
)
def test_each_radio_sends_and_reads_the_true_level(rig, feed, receiver):
    rig = rig(feed, receiver)
    radio = rig.listening()
    assert isinstance(radio, IqReceiver) and radio.simulated and "SoapySDR" in radio.identity
    assert abs(rig.error_db()) < 0.1
    # What the stream still holds of the stronger carrier must not be read.
    rig.power_w = rig.feed.on(CARRIER_HZ, POWER_W / 4)
    assert abs(rig.error_db()) < 0.1
    rig.feed.confirm_on()
    rig.feed.off()
    assert rig.bench.feed_power_w == 0 and rig.bench.peak_feed_power_w <= POWER_W


@pytest.mark.parametrize(
    ("model", "powers_w"),
    [("usrp", [1e-9, 3e-6, 0.08]), ("limesdr", [3.2e-5, 8e-3]), ("hackrf", [3.2e-5, 1e-4, 8e-3])],
)
def test_the_power_is_never_above_what_was_asked_and_near_it(rig, model, powers_w):
    rig = rig(model)
    radio = rig.connect()
    for power_w in powers_w:
        sent_w = radio.on(CARRIER_HZ, power_w)
        assert 0.94 * power_w < sent_w <= power_w
        assert rig.bench.feed_power_w == pytest.approx(sent_w, rel=0.02)
        assert rig.bench.peak_feed_power_w <= power_w
    for beyond_w in (1e-13, 1.01 * powers_w[-1]):
        with pytest.raises(InputError, match=r"cannot put .* into the horn: .* its range is"):
            radio.on(CARRIER_HZ, beyond_w)


def test_a_new_rate_keeps_the_carrier_where_it_was(rig):
    rig = rig()
    radio = rig.listening()
    center_hz, rate_hz = radio.tune(CARRIER_HZ - 1e6, 10e6)
    found_hz = b.band(radio.read(2**17, 20), CARRIER_HZ - center_hz, 5e3, rate_hz)[1]
    assert found_hz == pytest.approx(CARRIER_HZ - center_hz, abs=20)
    assert rig.bench.peak_feed_power_w <= POWER_W


@pytest.mark.parametrize("loss", ["overflow", "timestamp", "timeout"])
def test_a_capture_with_a_gap_is_taken_again(rig, loss):
    rig = rig()
    rig.listening()
    rig.emulator.losses = [(loss, 4)] * 3  # half a turn of the carrier
    assert abs(rig.error_db()) < 0.1
    if loss != "timeout":
        rig.emulator.losses = [(loss, 4)] * 99
        with pytest.raises(DeviceError, match=r"dropped samples in 4 captures running"):
            rig.read()


def test_a_capture_under_a_gap_in_the_carrier_is_taken_again(rig):
    rig = rig("hackrf", "usrp")
    rig.radio = UnderSteadyFeed(rig.listening(), rig.feed.had_gap)
    feeder = rig.emulator.feeder
    feeder.underflows = [4000] * 3
    assert abs(rig.error_db()) < 0.1 and not feeder.underflows
    feeder.underflows = [4000] * 4
    with pytest.raises(DeviceError, match="had gaps in 4 captures running"):
        rig.read()


def test_a_rounded_peak_counts_as_clipped_and_a_starved_converter_is_refused(rig):
    rig = rig("usrp", "hackrf")
    rig.emulator.clip_level = 0.92
    rig.listening(rx_gain=100)
    assert np.abs(rig.read().real).max() == 1
    rig.radio.close()
    rig.radio = rig.connect(rx_gain=0)
    rig.radio.tune(CARRIER_HZ, b.RATE_HZ)
    rig.feed.off()
    with pytest.raises(DeviceError, match="under one step of its converter"):
        rig.read()


def test_what_a_radio_clamps_in_silence_is_named(rig):
    rig = rig("usrp", "rtlsdr")
    with pytest.raises(InputError, match=r"runs at 3\.2 MS/s when it is asked for 5 MS/s"):
        rig.connect().tune(CARRIER_HZ, 5e6)
    rig.served.emulators["usrp"].highest_hz = 1e9
    feed = rig.connect("feed")
    with pytest.raises(DeviceError, match=r"tunes to .* when it is asked for 1499\.3"):
        feed.on(CARRIER_HZ, POWER_W)
    assert rig.bench.peak_feed_power_w < 1e-12
    with pytest.raises(InputError, match=r"7 GHz is outside .* \(70 MHz to 6 GHz\)"):
        feed.check_carrier(7e9)


def test_a_gain_that_stays_too_high_never_gets_the_tone(rig):
    rig = rig()
    radio = rig.connect()
    rig.emulator.tx_gain_floor_db = 1
    with pytest.raises(DeviceError, match="has a gain of 1 dB after being set to 0 dB"):
        radio.on(CARRIER_HZ, 4.5e-10)
    assert rig.bench.peak_feed_power_w < 1e-12 and rig.bench.feed_power_w == 0
    rig.emulator.tx_gain_floor_db = 30
    with pytest.raises(DeviceError, match="keeps a transmit gain of 30 dB"):
        radio.off()


@pytest.mark.parametrize(("setting", "value"), [("frequency", 1e9), ("rate", 1e6), ("gain", 7)])
def test_a_changed_setting_is_noticed(rig, setting, value):
    rig = rig()
    radio = rig.listening()
    setattr(rig.emulator.tx, setting, value)
    with pytest.raises(DeviceError, match=rf"transmitter .* as it was set: .* to {value}"):
        radio.confirm_on()
    radio.off()
    radio.tune(CARRIER_HZ, b.RATE_HZ)
    rig.emulator.rx.frequency += 1e3
    with pytest.raises(DeviceError, match=r"receiver .* its frequency went from"):
        rig.read()


def test_radios_that_cannot_do_both_say_so(rig):
    hackrf = rig("hackrf").connect()
    hackrf.try_feed()
    with pytest.raises(InputError, match="cannot send and receive at once"):
        hackrf.try_receiver()
    rtlsdr = rig("rtlsdr").connect()
    with pytest.raises(InputError, match="has no transmitter"):
        rtlsdr.on(CARRIER_HZ, POWER_W)
    rtlsdr.off()
    rtlsdr.try_receiver()


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"tx_gain": None}, r"needs options\.tx_gain: .* Give -12 to 64 dB\."),
        ({"rx_gain": None}, r"needs options\.rx_gain"),
        ({"rx_gain": "70 dB"}, "Give -12 to 61 dB, not 70 dB"),
        ({"rx_gain": "high"}, "is not a gain"),
        ({"rx_antenna": "LNAX"}, "uses the port 'RX', not 'LNAX'"),
        ({"channel": 1}, "has no channel 1"),
    ],
)
def test_wrong_options_are_named_before_anything_is_sent(rig, changes, told):
    rig = rig("limesdr")
    with pytest.raises(InputError, match=told):
        radio = rig.connect(**changes)
        radio.try_feed()
        radio.try_receiver()
    assert rig.bench.peak_feed_power_w == 0


def test_a_held_sample_is_left_by_connecting_and_ended_by_off(rig):
    rig = rig("limesdr")
    rig.emulator.leave_sending(0.2)
    left_w, radio = rig.bench.feed_power_w, rig.connect()
    radio.try_feed()
    radio.try_receiver()
    assert rig.bench.feed_power_w == left_w > 0
    radio.off()
    assert rig.bench.feed_power_w == 0


def test_off_reconnects_and_closing_ends_the_carrier(rig):
    rig, before = rig("limesdr"), set(threading.enumerate())
    radio = rig.listening()
    rig.link.drop()
    assert rig.bench.feed_power_w > 0
    radio.off()
    assert rig.bench.feed_power_w == 0
    radio.on(CARRIER_HZ, POWER_W)
    radio.close()
    assert rig.bench.feed_power_w == 0
    for thread in set(threading.enumerate()) - before:
        if thread.name.startswith("SoapySDR"):
            thread.join(10)
            assert not thread.is_alive()


def test_a_busy_a_silent_and_a_hung_radio_each_get_their_message(rig):
    rig = rig()
    rig.emulator.taken = True
    with pytest.raises(DeviceTaken, match="close any other program"):
        rig.connect()
    rig.emulator.taken, rig.emulator.stopped = False, True
    radio = rig.connect(timeout_s=1)
    with pytest.raises(DeviceError, match="gives no samples"):
        radio.try_receiver()
    radio.carrier_range_hz()
    rig.link.stall()
    with pytest.raises(DeviceError, match="did not answer in time"):
        radio.carrier_range_hz()


@pytest.mark.parametrize(
    ("address", "told"),
    [
        ("serial=1", "every module would search"),
        ("driver=tris_sim,driver=", "every module would search"),
        (" driver = remote ", "SoapyRemote is not supported"),
        ("driver=uhd,serial=1", "UHD would search the network"),
        ("driver=uhd,type=x300", "UHD would search the network"),
        ("driver=plutosdr", "Drop 'driver: soapy'"),
    ],
)
def test_an_address_that_would_search_never_reaches_the_library(address, told, monkeypatch):
    monkeypatch.setattr("tris_hw.instruments.soapy_library._library", pytest.fail)
    with pytest.raises(InputError, match=told):
        SoapyRadio(address, full_scale_w=1)


def test_a_missing_module_is_named(rig):
    with pytest.raises(DeviceError, match="has no module named 'no_such_radio'"):
        SoapyRadio("driver=no_such_radio", full_scale_w=1)


BYSTANDER = """
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <SoapySDR/Version.hpp>
#include <cstdio>
static SoapySDR::Registry registry("bystander",
    [](const SoapySDR::Kwargs &) { puts("searched"); return SoapySDR::KwargsList(); },
    [](const SoapySDR::Kwargs &) -> SoapySDR::Device * { return new SoapySDR::Device; },
    SOAPY_SDR_ABI_VERSION);
"""


@pytest.mark.slow
def test_only_the_named_module_searches(rig, tmp_path):
    build = ["g++", "-shared", "-fPIC", "-xc++", "-", "-lSoapySDR", "-o", tmp_path / "bystander.so"]
    subprocess.run(build, input=BYSTANDER.encode(), check=True, timeout=300)
    paths = {"SOAPY_SDR_PLUGIN_PATH": f"{install_module()}{os.pathsep}{tmp_path}"}
    script = "import sys, tris_hw.instruments.soapy_library as s; s.SoapyDevice(sys.argv[1], 0, 9)"

    def printed(address):
        command = [sys.executable, "-c", script, address]
        return subprocess.check_output(command, env=os.environ | paths, timeout=300)

    assert printed("driver=bystander") == b"searched\n"
    assert printed(rig().served.soapy["receiver"]["uri"]) == b""
