"""The Pluto driver, through the real pyadi-iio and libiio, against the emulated iiod."""

import logging
import signal
import weakref
from contextlib import closing

import numpy as np
import pytest

from tests.sim import benches as b
from tris_hw.errors import DeviceError, InputError
from tris_hw.instruments import pluto as driver
from tris_hw.instruments.base import IqReceiver
from tris_hw.instruments.pluto import Pluto
from tris_hw.locks import DeviceTaken
from tris_sim.pluto.fir import Fir

pytestmark = b.needs_libiio


@pytest.fixture
def bench(request):
    with b.make_bench(impairments=getattr(request, "param", "typical")) as bench:
        bench.served = bench.serve(turntable=None)
        bench.link, bench.radio = bench.served.links["pluto"], bench.served.emulators["pluto"]
        yield bench


def connect(bench):
    return closing(Pluto(bench.served.pluto_uri, tx_full_scale_w=bench.served.tx_full_scale_w))


@pytest.fixture
def pluto(bench):
    with connect(bench) as pluto:
        yield pluto


def carrier_error_hz(pluto, rate_hz, carrier_hz=b.CARRIER_HZ):
    center_hz, rate_hz = pluto.tune(carrier_hz + 300e3, rate_hz)
    wanted_hz = carrier_hz - center_hz
    return b.band(pluto.read(40_000, 30), wanted_hz, 5e3, rate_hz)[1] - wanted_hz


def test_connecting_checking_and_closing_write_nothing(bench):
    seen = []
    bench.link.on_command = seen.append
    with connect(bench) as pluto:
        pluto.check_carrier(b.CARRIER_HZ)
        with pytest.raises(InputError, match=r"5\.8 GHz .*325 MHz to 3\.8 GHz.*AD9364"):
            pluto.check_carrier(5.8e9)
        assert pluto.simulated and "PlutoSDR" in pluto.identity
        assert isinstance(pluto, IqReceiver)
    pluto.close()
    assert seen and not [line for line in seen if line.startswith("WRITE")]
    with pytest.raises(DeviceError, match="closed"):
        pluto.on(b.CARRIER_HZ, 1e-3)


@pytest.mark.parametrize("bench", ["ideal", "typical"], indirect=True)
def test_power_is_reached_from_below_and_never_passed(bench, pluto):
    level = bench.feed.on(b.CARRIER_HZ, 1e-15) and bench.feed_power_w / 1e-15
    bench.feed.off()
    for power_w in np.geomspace(3e-11, 0.1, 40):
        sent_w = pluto.on(b.CARRIER_HZ, power_w)
        assert -0.02 < b.db(sent_w / power_w) <= 0
        assert bench.feed_power_w / level == pytest.approx(sent_w, rel=1e-4)
        assert bench.peak_feed_power_w / level <= power_w
    pluto.off()
    assert bench.feed_power_w == 0


@pytest.mark.parametrize(
    ("bench", "within_db"), [("ideal", 0.01), ("typical", 0.05)], indirect=["bench"]
)
def test_a_beam_reads_its_true_power(bench, pluto, within_db):
    share = b.play_beam(bench)
    sent_w = pluto.on(b.CARRIER_HZ, 1e-3)
    pluto.tune(b.CENTER_HZ, b.RATE_HZ)
    got_w = b.watts(b.band(pluto.read(100_000, 25), 350e3)[0], 25, bench.served.power_offset_db)
    assert abs(b.db(got_w / (sent_w * share))) < within_db


def test_the_carrier_stays_put_through_changes_of_rate(bench, pluto):
    pluto.tune(b.CENTER_HZ, 5e6)
    pluto.on(b.CARRIER_HZ, 1e-3)
    power_w = bench.feed_power_w
    for rate_hz in (5e6, 2.5e6, 2.084e6, 30e6, 2.5e6):
        assert abs(carrier_error_hz(pluto, rate_hz)) < 4
        assert bench.feed_power_w == bench.peak_feed_power_w == pytest.approx(power_w, rel=1e-9)


@pytest.mark.parametrize("carrier_hz", [b.CARRIER_HZ, 325.2e6])
def test_a_held_carrier_outlives_its_program_and_the_next_ones_tuning(bench, carrier_hz):
    with connect(bench) as first:
        first.on(carrier_hz, 1e-3)
    power_w = bench.feed_power_w
    assert power_w == pytest.approx(1e-3, rel=0.01)
    with connect(bench) as second:
        assert abs(carrier_error_hz(second, b.RATE_HZ, carrier_hz)) < 7
        assert bench.peak_feed_power_w == pytest.approx(power_w, rel=1e-9)
        second.off()
    assert bench.feed_power_w == 0


def test_lo_leakage_is_far_from_the_carrier(pluto):
    pluto.on(b.CARRIER_HZ, 0.01)
    pluto.tune(b.CENTER_HZ, b.RATE_HZ)
    iq = pluto.read(100_000, 15)
    carrier = b.band(iq, 300e3)[0]
    assert carrier < 0.5  # clipping would take from the leakage, by the capture's random phase
    assert -62 < b.db(b.band(iq, -600e3)[0] / carrier) < -50


def test_tuning_does_not_start_the_feed(bench, pluto):
    assert pluto.tune(b.CENTER_HZ, 600e3)[1] == 600e3
    assert bench.peak_feed_power_w == 0
    with pytest.raises(InputError, match=r"2\.084 MS/s or more"):
        pluto.on(b.CARRIER_HZ, 1e-3)
    with connect(bench) as next_program:
        next_program.on(b.CARRIER_HZ, 1e-3)
        with pytest.raises(InputError, match=r"2\.084 MS/s or more"):
            next_program.tune(b.CENTER_HZ, 1e6)
        assert abs(carrier_error_hz(next_program, b.RATE_HZ)) < 4


def test_every_capture_is_fresh_and_of_the_asked_size_and_gain(bench, pluto):
    pluto.tune(b.CENTER_HZ, b.RATE_HZ)
    assert np.var(pluto.read(1000, 20)) < 1e-6
    pluto.on(b.CARRIER_HZ, 1e-3)
    quiet, loud, clipped = (pluto.read(3000, gain_db) for gain_db in (20, 26, 71))
    assert len(quiet) == 3000
    assert b.db(np.var(loud) / np.var(quiet)) == pytest.approx(6, abs=0.02)
    assert (clipped.real.min(), clipped.real.max()) == (-1, 1)
    assert bench.captures == 4


def test_filters_that_another_program_left_on_are_switched_off(bench, pluto):
    import adi

    other = adi.Pluto(bench.served.pluto_uri)
    other.rx_dec8_filter_en = other.tx_int8_filter_en = True
    pluto.on(b.CARRIER_HZ, 1e-3)
    assert abs(carrier_error_hz(pluto, b.RATE_HZ)) < 4


def leave_pyadi_rate(rate_hz):
    def leave(bench):
        import adi

        adi.Pluto(bench.served.pluto_uri).sample_rate = rate_hz

    return leave


def leave(**settings):
    return lambda bench: [setattr(bench.radio, *setting) for setting in settings.items()]


LEFTOVERS = {
    "just booted": leave(),
    "FIR at our rate": leave_pyadi_rate(2_500_000),
    "FIR that the rate needs": leave_pyadi_rate(600_000),
    "FIR with gain": leave(fir=Fir(128, tx_gain=1.9, rx_gain=0.3), fir_on=True),
    "receive LO down": leave(rx_lo_down=True),
    "asleep": leave(ensm_mode="sleep"),
}


@pytest.mark.parametrize("bench", ["ideal"], indirect=True)
@pytest.mark.parametrize("tuned_first", [False, True])
@pytest.mark.parametrize("leftover", LEFTOVERS)
def test_levels_are_true_whatever_the_last_program_left(bench, pluto, leftover, tuned_first):
    LEFTOVERS[leftover](bench)
    share = b.play_beam(bench)
    bench.radio.calibrations_db.clear()
    if tuned_first:
        pluto.tune(b.CENTER_HZ, b.RATE_HZ)
    sent_w = pluto.on(b.CARRIER_HZ, 1e-3)
    assert bench.feed_power_w == pytest.approx(sent_w, rel=1e-4)
    pluto.tune(b.CENTER_HZ, b.RATE_HZ)
    got_w = b.watts(b.band(pluto.read(20_000, 25), 350e3, 2e3)[0], 25, bench.served.power_offset_db)
    assert abs(b.db(got_w / (1e-3 * share))) < 0.03
    assert bench.peak_feed_power_w <= 1e-3
    assert set(bench.radio.calibrations_db) == {-89.75}


def test_a_new_rate_calibrates_only_with_the_attenuator_shut(bench, pluto):
    pluto.on(b.CARRIER_HZ, 1e-3)
    bench.radio.calibrations_db.clear()
    pluto.tune(b.CENTER_HZ, b.RATE_HZ)
    assert not bench.radio.calibrations_db
    pluto.tune(b.CENTER_HZ, 5e6)
    assert set(bench.radio.calibrations_db) == {-89.75}
    pluto.confirm_on()


def test_tuning_never_doubles_a_tone_that_was_left_on_behind_the_fir(bench, pluto):
    leave(fir_on=True, tx_lo_down=False)(bench)
    left_w = bench.feed_power_w
    pluto.tune(b.CENTER_HZ, b.RATE_HZ)
    assert bench.peak_feed_power_w == left_w > 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"tx_lo_down": True}, "transmit LO's power-down went from 0 to 1"),
        ({"tx_gain_db": -30.0}, "transmit gain went from -17 to -30"),
        ({"fir_on": True}, "FIR filter"),
        ({"ensm_mode": "sleep"}, "mode went from fdd to sleep"),
        ({"has_dds": False}, "DDS's scales"),
    ],
)
def test_a_carrier_that_was_changed_is_not_confirmed(bench, pluto, change, cause):
    pluto.on(b.CARRIER_HZ, 1e-3)
    pluto.confirm_on()
    leave(**change)(bench)
    assert bench.feed_power_w < 0.5e-3
    with pytest.raises(DeviceError, match=cause):
        pluto.confirm_on()
    pluto.off()
    with pytest.raises(DeviceError, match="not sending"):
        pluto.confirm_on()


def test_a_capture_with_the_receive_lo_down_is_refused(bench, pluto):
    pluto.tune(b.CENTER_HZ, b.RATE_HZ)
    bench.radio.rx_lo_down = True
    with pytest.raises(DeviceError, match="receive LO's power-down went from 0 to 1"):
        pluto.read(100, 20)


def test_a_firmware_without_a_dds_receives_but_cannot_feed(bench, pluto):
    bench.radio.has_dds = False
    for sending in (pluto.try_feed, lambda: pluto.on(b.CARRIER_HZ, 1e-3)):
        with pytest.raises(DeviceError, match="no DDS"):
            sending()
    pluto.tune(b.CENTER_HZ, b.RATE_HZ)
    assert len(pluto.read(100, 20)) == 100


def test_the_carrier_range_is_the_radios_own(pluto):
    assert pluto.carrier_range_hz() == (325e6, 3.8e9)


def test_gain_range_follows_the_band():
    with b.make_bench(carrier_hz=5.8e9) as bench:
        bench.served = bench.serve()
        with connect(bench) as pluto:
            for center_hz, limits in [(1e9, (-1, 73)), (3e9, (-3, 71)), (5.8e9, (-10, 62))]:
                pluto.tune(center_hz, b.RATE_HZ)
                assert pluto.gain_range_db() == limits


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda pluto: pluto.on(b.CARRIER_HZ, 0.11), "to 100 mW"),
        (lambda pluto: pluto.on(b.CARRIER_HZ, 0), "cannot put 0 mW"),
        (lambda pluto: pluto.on(4e9, 1e-3), "AD9364"),
        (lambda pluto: pluto.tune(7e9, 2.5e6), "Change the carrier"),
        (lambda pluto: pluto.tune(3e9, 1e5), "0.521 to 61.44"),
        (lambda pluto: pluto.read(100, 72), "-3 to 71"),
        (lambda pluto: pluto.read(100, 20.5), "whole"),
        (lambda pluto: pluto.read(0, 20), "Ask for 1 to"),
    ],
)
def test_bad_values_are_refused_with_the_limits(bench, pluto, misuse, message):
    with pytest.raises(InputError, match=message):
        misuse(pluto)
    assert bench.peak_feed_power_w == 0


@pytest.mark.parametrize("uri", ["", "ip:", "usb:", "ip: ", "ip::30431", "127.0.0.1", "local:"])
def test_a_uri_that_would_search_never_reaches_libiio(uri, monkeypatch):
    monkeypatch.setattr("iio.Context", lambda uri: pytest.fail(f"opened {uri!r}"))
    with pytest.raises(InputError, match="does not name one Pluto"):
        Pluto(uri, tx_full_scale_w=0.1)


def test_a_closed_port_is_named(bench):
    bench.link.close()
    with pytest.raises(DeviceError, match="refused the connection"):
        connect(bench)


def test_a_pluto_that_another_program_holds_is_named(bench, pluto):
    import adi

    other = adi.Pluto(bench.served.pluto_uri)
    try:
        other.rx()
        for step in (pluto.try_receiver, lambda: pluto.read(100, 20)):
            with pytest.raises(DeviceTaken, match="another program"):
                step()
        assert len(other.rx()) == other.rx_buffer_size
    finally:
        other.rx_destroy_buffer()
    assert len(pluto.read(100, 20)) == 100


def test_iiod_itself_shares_a_buffer_without_a_word(bench):
    import adi

    first, second = (adi.Pluto(bench.served.pluto_uri) for _ in range(2))
    try:
        assert [len(client.rx()) for client in (first, second, first)] == [1024] * 3
    finally:
        first.rx_destroy_buffer()
        second.rx_destroy_buffer()


@pytest.mark.parametrize(
    ("attribute", "value", "told"),
    [("hardwaregain", "50", "receive gain went"), ("gain_control_mode", "hybrid", "gain control")],
)
def test_a_gain_that_another_program_sets_during_a_capture_is_noticed(
    bench, pluto, attribute, value, told
):
    address = "iio:device0", "INPUT", "voltage0", attribute
    bench.link.on_command = lambda line: "READBUF" in line and bench.radio.write(address, value)
    with pytest.raises(DeviceError, match=f"{told}.*another program"):
        pluto.read(100, 20)


def test_a_carrier_that_was_left_on_is_found(bench, pluto):
    assert pluto.live_output() is None
    with connect(bench) as earlier:
        earlier.on(b.CARRIER_HZ, 2e-3)
    live = pluto.live_output()
    assert live.power_w == pytest.approx(2e-3, rel=5e-3)
    assert live.frequency_hz == pytest.approx(b.CARRIER_HZ, abs=50)
    bench.radio.fir_on = True  # which changes the power by an unknown factor
    assert pluto.live_output().power_w is None


@pytest.mark.parametrize("fault", ["drop", "delay_reply"])
def test_off_reconnects(bench, fault, monkeypatch):
    monkeypatch.setattr(driver, "TIMEOUT_S", 0.5)
    with connect(bench) as pluto:
        pluto.on(b.CARRIER_HZ, 1e-3)
        getattr(bench.link, fault)()
        pluto.off()
    assert bench.feed_power_w == 0


def test_off_says_so_when_it_cannot_reach_the_pluto(bench, pluto):
    pluto.on(b.CARRIER_HZ, 1e-3)
    bench.link.unplug()
    with pytest.raises(DeviceError, match=bench.served.pluto_uri):
        pluto.off()
    bench.link.restore()
    pluto.off()
    assert bench.feed_power_w == 0


def test_a_stalled_capture_fails_and_the_next_works(bench, monkeypatch):
    monkeypatch.setattr(driver, "TIMEOUT_S", 0.5)
    with connect(bench) as pluto:
        bench.link.on_command = lambda line: line.startswith("READBUF") and bench.link.stall()
        with pytest.raises(DeviceError, match="answer"):
            pluto.read(100, 20)
        bench.link.on_command = None
        bench.link.restore()
        bench.link.drop()
        assert len(pluto.read(100, 20)) == 100


def test_a_cut_at_any_write_ends_safe(bench, pluto):
    def session():
        pluto.on(b.CARRIER_HZ, 1e-3)
        pluto.tune(b.CENTER_HZ, b.RATE_HZ)
        pluto.read(100, 20)
        pluto.tune(b.CENTER_HZ, 3e6)

    session()
    seen, failures = [], 0
    bench.link.on_command = seen.append
    session()
    # Only a write changes the radio, so a cut at any read is like one at the next write.
    cuts = [step for step, line in enumerate(seen, 1) if not line.startswith("READ ")]
    for step in cuts:
        at = bench.link.commands + step
        bench.link.on_command = lambda _, at=at: bench.link.commands == at and bench.link.drop()
        try:
            session()
        except DeviceError:
            failures += 1
        pluto.off()
        assert bench.feed_power_w == 0
    assert failures > 0.8 * len(cuts) > 40
    assert bench.peak_feed_power_w <= 1e-3


@pytest.mark.parametrize("step", ["OPEN", "READBUF", "CLOSE"])
def test_ctrl_c_in_a_capture_is_heard_and_frees_the_buffer(bench, pluto, step):
    def interrupt(line):
        if line.startswith(step):
            signal.raise_signal(signal.SIGINT)

    bench.link.on_command = interrupt
    with pytest.raises(KeyboardInterrupt) as kept_alive:
        pluto.read(100, 20)
    bench.link.on_command = None
    assert len(pluto.read(100, 20)) == 100
    assert kept_alive.value


def test_an_old_context_is_freed_before_the_next_is_opened(bench, monkeypatch):
    """Over USB, the second could not be opened otherwise."""
    import iio

    contexts, open_context = weakref.WeakSet(), iio.Context.__init__

    def open_alone(context, uri):
        context._context = None
        assert not contexts
        open_context(context, uri)
        contexts.add(context)

    monkeypatch.setattr(iio.Context, "__init__", open_alone)
    with connect(bench) as pluto:
        bench.link.drop()
        pluto.off()
        bench.link.on_command = lambda line: line.startswith("READBUF") and bench.link.drop()
        with pytest.raises(DeviceError) as kept_alive:
            pluto.read(100, 20)
        pluto.off()
    assert kept_alive.value and not contexts


def test_the_interpreter_ends_cleanly_without_close(bench):
    script = (
        "from tris_hw.instruments.pluto import Pluto\n"
        f"pluto = Pluto({bench.served.pluto_uri!r}, tx_full_scale_w=0.1)\n"
        "pluto.cycle = pluto\n"
        "print(len(pluto.read(100, 20)))"
    )
    assert b.run_python(script) == "100\n"


def test_settings_are_traced(pluto, caplog):
    with caplog.at_level(logging.DEBUG, "tris_hw.wire"):
        pluto.tune(b.CENTER_HZ, b.RATE_HZ)
    assert "<- rx_lo = 3499700000" in caplog.text


def test_blocks_follow_each_other_without_a_gap_and_free_the_radio(bench, pluto):
    pluto.on(b.CARRIER_HZ, 1e-3)
    center_hz, rate_hz = pluto.tune(b.CARRIER_HZ - 301_234, 2.5e6)
    with closing(pluto.blocks(10_000, 30)) as blocks:
        iq = np.concatenate([next(blocks) for _ in range(8)])
    offset = b.band(iq, b.CARRIER_HZ - center_hz, 5e3, rate_hz)[1] / rate_hz
    tone = (iq * np.exp(-2j * np.pi * offset * np.arange(len(iq)))).reshape(16, -1).mean(axis=1)
    assert np.ptp(np.angle(tone[1:] / tone[:-1])) < 0.1
    assert len(pluto.read(1000, 30)) == 1000


def test_a_radio_that_is_lost_between_blocks_is_a_device_error(bench, pluto):
    pluto.tune(b.CARRIER_HZ, 2.5e6)
    with pytest.raises(DeviceError, match="Pluto"), closing(pluto.blocks(10_000, 30)) as blocks:
        next(blocks)
        bench.close()
        for _ in range(10):
            next(blocks)
