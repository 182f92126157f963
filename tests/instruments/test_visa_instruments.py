"""Generator, analyser and supply, through the real PyVISA, against their emulators."""

import logging
from contextlib import closing

import numpy as np
import pytest

from tests.noise import power_tolerance
from tests.sim import benches as b
from tris_hw.errors import DeviceError, InputError
from tris_hw.instruments import visa
from tris_hw.instruments.analyser import Analyser
from tris_hw.instruments.dialects import DIALECTS
from tris_hw.instruments.generator import Generator
from tris_hw.instruments.pluto import Pluto
from tris_hw.instruments.supply import BenchSupply


@pytest.fixture
def bench():
    with b.make_bench() as bench:
        yield bench


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(visa, "TIMEOUT_S", 0.5)


def serve(bench, **vendors):
    return bench.serve(
        feed="generator", receiver="analyser", supply=True, turntable=None, vendors=vendors
    )


@pytest.mark.parametrize("vendor", DIALECTS["generator"])
def test_a_generator_never_passes_the_power(bench, vendor):
    with closing(Generator(serve(bench, generator=vendor).generator, vendor=vendor)) as generator:
        assert generator.simulated and bench.peak_feed_power_w == 0
        for power_w in np.geomspace(1e-9, 1e-3, 50):
            sent_w = generator.on(b.CARRIER_HZ, power_w)
            assert -0.0201 < b.db(sent_w / power_w) <= 0
            assert bench.peak_feed_power_w == pytest.approx(sent_w, rel=1e-9)
        generator.off()
    assert bench.feed_power_w == 0


@pytest.mark.parametrize("vendor", DIALECTS["generator"])
def test_a_leftover_offset_and_modulation_do_not_reach_the_horn(bench, vendor):
    served = serve(bench, generator=vendor)
    with closing(Generator(served.generator, vendor=vendor)) as generator:
        for _ in range(2):  # and again, as after a visit to the bench
            served.emulators["generator"].level_offset_db = -20.0
            served.emulators["generator"].pulse_modulation = True
            assert generator.on(b.CARRIER_HZ + 123, 1e-3) == pytest.approx(1e-3)
            assert bench.feed_power_w == bench.peak_feed_power_w == pytest.approx(1e-3)
            generator.confirm_on()


@pytest.mark.parametrize("vendor", ["keysight", "rohde-schwarz", "rigol"])
def test_a_carrier_that_was_changed_is_not_confirmed(bench, vendor):
    served = serve(bench, generator=vendor)
    with closing(Generator(served.generator, vendor=vendor)) as generator:
        for knob, value, cause in [
            ("output_on", False, "RF key"),
            ("level_dbm", -0.02, "level went from 0 to -0.02 dBm"),
            ("frequency_hz", b.CARRIER_HZ + 2, "to 3,500,000,002 Hz"),
            ("pulse_modulation", True, "modulation is on"),
        ]:
            generator.on(b.CARRIER_HZ, 1e-3)
            setattr(served.emulators["generator"], knob, value)
            with pytest.raises(DeviceError, match=cause):
                generator.confirm_on()


def test_the_path_gain_is_taken_off_and_closing_leaves_the_output(bench):
    with closing(Generator(serve(bench).generator, path_gain=100.0)) as generator:
        assert generator.on(b.CARRIER_HZ, 1e-3) == pytest.approx(1e-3)
    assert bench.feed_power_w == pytest.approx(1e-5)


@pytest.mark.parametrize(
    ("vendor", "commands", "carrier_hz", "power_w", "message"),
    [
        ("rigol", None, 3e9, 1e-3, "-113.*POW 0.00dBm.*vendor"),
        ("generic", None, 7e9, 1e-3, "-222"),
        ("generic", None, 3e9, 1.0, "-222"),
        ("generic", {"error": ""}, 7e9, 1e-3, "is at 6,000,000,000 Hz"),
        ("generic", {"error": "", "level": "LEV {dbm}"}, 3e9, 1e-3, "reads -110 after"),
    ],
)
def test_a_setting_that_fails_leaves_the_output_off(
    bench, vendor, commands, carrier_hz, power_w, message
):
    resource = serve(bench, generator=vendor).generator
    with (
        closing(Generator(resource, commands=commands)) as generator,
        pytest.raises(DeviceError, match=message),
    ):
        generator.on(carrier_hz, power_w)
    assert bench.peak_feed_power_w == 0


def test_overrides_drive_an_instrument_of_another_vendor(bench, caplog):
    commands = {"level": ":SOUR:LEV {dbm}", "read_level": ":SOUR:LEV?"}
    resource = serve(bench, generator="rigol").generator
    caplog.set_level(logging.DEBUG, "tris_hw.wire")
    with closing(Generator(resource, commands=commands)) as generator:
        generator.on(b.CARRIER_HZ, 1e-4)
    assert bench.feed_power_w == pytest.approx(1e-4)
    assert ":SOUR:LEV -10.0" in caplog.text


@pytest.mark.parametrize("fault", ["drop", "delay_reply"])
def test_off_reconnects(bench, impatient, fault):
    served = serve(bench)
    with closing(Generator(served.generator)) as generator:
        generator.on(b.CARRIER_HZ, 1e-3)
        getattr(served.links["generator"], fault)()
        generator.off()
    assert bench.feed_power_w == 0


def test_a_lost_reply_to_switching_on_switches_off(bench, impatient):
    served = serve(bench)
    link = served.links["generator"]
    link.on_command = lambda line: line == "OUTP ON" and link.delay_reply()
    with closing(Generator(served.generator)) as generator, pytest.raises(DeviceError):
        generator.on(b.CARRIER_HZ, 1e-3)
    assert bench.feed_power_w == 0 < bench.peak_feed_power_w


def test_a_late_reply_is_never_taken_for_the_next(bench, impatient):
    served = serve(bench)
    with closing(BenchSupply(served.supply)) as supply:
        served.links["supply"].delay_reply()
        with pytest.raises(DeviceError, match=r"did not answer `MEAS:VOLT\?`"):
            supply.power_w()
        assert supply.power_w() == pytest.approx(bench.supply.power_w(), rel=1e-3)


def test_connection_faults_are_told_apart(bench, impatient):
    served = serve(bench)
    served.links["supply"].stall()
    with pytest.raises(DeviceError, match="did not answer"):
        BenchSupply(served.supply)
    served.links["supply"].close()
    with pytest.raises(DeviceError, match="refused the connection"):
        BenchSupply(served.supply)
    with pytest.raises(InputError, match="not a VISA resource"):
        BenchSupply("127.0.0.1:5025")


@pytest.mark.parametrize("vendor", DIALECTS["supply"])
def test_a_supply_reads_its_own_channel(bench, vendor):
    resource = serve(bench, supply=vendor).supply
    bench.feed.on(b.CARRIER_HZ, 0.1)
    with closing(BenchSupply(resource, vendor=vendor)) as supply:
        assert supply.power_w() == pytest.approx(bench.supply.power_w(), rel=1e-3)
    if vendor == "generic":
        with pytest.raises(InputError, match="cannot choose channel 2"):
            BenchSupply(resource, channel=2)
    else:
        with closing(BenchSupply(resource, vendor=vendor, channel=2)) as supply:
            assert supply.power_w() == 1.25


def test_a_keysight_without_channel_lists_has_its_channel_selected(bench):
    served = serve(bench, supply="keysight")
    served.emulators["supply"].model = "E3631A"
    with closing(BenchSupply(served.supply, vendor="keysight")) as supply:
        assert supply.power_w() == pytest.approx(bench.supply.power_w(), rel=1e-3)


@pytest.mark.parametrize(
    ("volts", "amperes", "watts"),
    [("5.000V", "250 mA", 1.25), ("-1.2E+01", "+5E-1ADC", 6), ("5", "0.25 W", None)],
)
def test_a_unit_in_a_reply_is_obeyed_or_refused(bench, volts, amperes, watts):
    served = serve(bench)
    served.emulators["supply"].handlers |= {
        "MEASure[:SCALar]:VOLTage[:DC]?": lambda _: volts,
        "MEASure[:SCALar]:CURRent[:DC]?": lambda _: amperes,
    }
    with closing(BenchSupply(served.supply)) as supply:
        if watts:
            assert supply.power_w() == watts
        else:
            with pytest.raises(DeviceError, match="no reading in A"):
                supply.power_w()


def test_an_analyser_without_narrow_filters_searches_with_its_narrowest(bench):
    served = serve(bench)
    served.emulators["analyser"].narrowest_hz = 30.0
    b.play_beam(bench)
    bench.feed.on(b.CARRIER_HZ, 1e-3)
    line_hz = b.CARRIER_HZ + b.MODULATION_HZ
    with closing(Analyser(served.analyser)) as analyser:
        assert analyser.find_peak(line_hz + 120, 1000)[0] == pytest.approx(line_hz, abs=2)
        with pytest.raises(DeviceError, match="of 30 Hz, but the lines need 10 Hz"):
            analyser.powers_w(np.array([line_hz]), 10, 1)


def test_an_analyser_may_align_for_longer_than_others_may_be_silent(bench, impatient):
    served = serve(bench)
    with closing(Analyser(served.analyser)) as analyser:
        served.emulators["analyser"].alignment_s = 5 / 3 * visa.TIMEOUT_S  # as 5 s is to 3 s
        assert analyser.powers_w(np.array([b.CARRIER_HZ]), 300, 1).shape == (1, 1)


@pytest.mark.parametrize("vendor", DIALECTS["analyser"])
def test_an_analyser_finds_and_reads_a_beam(bench, vendor):
    share = b.play_beam(bench)
    bench.feed.on(b.CARRIER_HZ, 1e-3)
    with closing(Analyser(serve(bench, analyser=vendor).analyser, vendor=vendor)) as analyser:
        line_hz, peak_w = analyser.find_peak(b.CARRIER_HZ + 12_345, 400e3)
        powers_w = analyser.powers_w(np.array([line_hz, line_hz + 1500]), 500, sweeps=3)
    assert abs(line_hz - b.CARRIER_HZ - b.MODULATION_HZ) < 15
    assert powers_w.shape == (3, 2)
    assert np.abs(b.db(np.append(powers_w[:, 0], peak_w) / (1e-3 * share))).max() < 0.03
    assert b.db(powers_w[:, 1].max() / peak_w) < -70


def test_analyser_noise_has_the_power_of_its_filter():
    bench = b.make_bench(noise_density_w_hz=1e-14)
    with bench, closing(Analyser(serve(bench).analyser)) as analyser:
        powers_w = analyser.powers_w(np.array([b.CARRIER_HZ]), 999, sweeps=2500)
    # As a ratio, since approx lets any two powers within 1e-12 W pass.
    assert powers_w.mean() / (1e-14 * 300 * 1.0645) == pytest.approx(1, abs=power_tolerance(2500))


def test_no_value_is_not_a_reading(bench):
    commands = {"marker_on": "CALC:MARK1:STAT OFF"}
    with (
        closing(Analyser(serve(bench).analyser, commands=commands)) as analyser,
        pytest.raises(DeviceError, match=r"9\.91.*no reading"),
    ):
        analyser.powers_w(np.array([b.CARRIER_HZ]), 300, 1)


def test_a_filter_wider_than_asked_is_refused(bench):
    commands = {"bandwidth": "BAND:RES {hz:.0f}1"}
    with (
        closing(Analyser(serve(bench).analyser, commands=commands)) as analyser,
        pytest.raises(DeviceError, match="300 Hz or less"),
    ):
        analyser.powers_w(np.array([b.CARRIER_HZ]), 300, 1)


@b.needs_libiio
def test_each_instrument_has_its_own_clock():
    with b.make_bench(impairments="typical") as bench:
        served, radio = serve(bench), bench.serve(feed="generator")
        with (
            closing(Generator(served.generator)) as generator,
            closing(Analyser(served.analyser)) as analyser,
            closing(Pluto(radio.pluto_uri, tx_full_scale_w=0.1)) as pluto,
        ):
            generator.on(b.CARRIER_HZ, 1e-3)
            analysed_hz = analyser.find_peak(b.CARRIER_HZ, 200e3)[0] - b.CARRIER_HZ
            pluto.tune(b.CENTER_HZ, b.RATE_HZ)
            sampled_hz = b.band(pluto.read(20_000, 30), 300e3, 100e3)[1] - 300e3
    assert 50 < abs(analysed_hz) < 2e-6 * b.CARRIER_HZ
    assert 11e-6 < abs(sampled_hz) / b.CARRIER_HZ < 25e-6
