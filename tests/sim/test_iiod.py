"""The emulated Pluto punishes a careless user of the real `adi.Pluto` as the real one does."""

import errno
import socket

import numpy as np
import pytest

from tests.sim import benches as b

pytestmark = b.needs_libiio


@pytest.fixture
def bench():
    with b.make_bench() as bench:
        bench.served = bench.serve(turntable=None)
        yield bench


@pytest.fixture
def sdr(bench):
    import adi

    sdr = adi.Pluto(bench.served.pluto_uri)
    receiver = sdr.ctx.find_device("ad9361-phy").find_channel("voltage0", False)
    receiver.attrs["sampling_frequency"].value = str(int(b.RATE_HZ))
    sdr.rx_lo, sdr.tx_lo = int(b.CENTER_HZ), int(b.CARRIER_HZ)
    yield sdr
    sdr.rx_destroy_buffer()
    sdr.tx_destroy_buffer()


def power_up(sdr):
    sdr.ctx.find_device("ad9361-phy").find_channel("TX_LO", True).attrs["powerdown"].value = "0"


def test_tuning_does_not_undo_a_powerdown_and_powering_up_sends_the_old_tone(bench, sdr):
    assert bench.peak_feed_power_w == 0
    power_up(sdr)
    assert bench.feed_power_w == pytest.approx(0.1 * 0.1 * 0.9**2, rel=1e-3)


@pytest.mark.parametrize(("rate_hz", "change_db"), [(2.5e6, -6), (20e6, -6), (30e6, 0)])
def test_the_fir_that_pyadi_loads_costs_6_db_up_to_20_ms_s(bench, sdr, rate_hz, change_db):
    """As its users have measured: libad9361-iio, pull request 55."""
    power_up(sdr)
    unfiltered_w = bench.feed_power_w
    sdr.sample_rate = int(rate_hz)
    assert b.db(bench.feed_power_w / unfiltered_w) == pytest.approx(change_db, abs=0.1)
    assert bench.served.emulators["pluto"].fir.rx_gain == pytest.approx(1, abs=0.01)


def test_a_new_receive_bandwidth_calibrates_the_transmitter(bench, sdr):
    calibrations_db = bench.served.emulators["pluto"].calibrations_db
    calibrations_db.clear()
    for _ in range(2):
        sdr.rx_rf_bandwidth = 1_000_000
    assert calibrations_db == [-10]


def test_gain_is_ignored_outside_manual_mode(sdr):
    sdr.rx_hardwaregain_chan0 = 10
    assert sdr.rx_hardwaregain_chan0 == 71
    sdr.gain_control_mode_chan0 = "manual"
    sdr.rx_hardwaregain_chan0 = 10
    assert sdr.rx_hardwaregain_chan0 == 10


def test_out_of_range_is_a_bare_einval(sdr):
    with pytest.raises(OSError) as raised:
        sdr.rx_lo = 5_800_000_000
    assert raised.value.errno == errno.EINVAL


def test_four_buffers_are_stale(sdr):
    sdr.rx()
    power_up(sdr)
    assert [np.abs(sdr.rx()).mean() > 100 for _ in range(5)] == [False] * 4 + [True]


def test_a_cyclic_buffer_takes_int16_scale_and_ends_with_its_buffer(bench, sdr):
    tone = np.exp(2j * np.pi * np.arange(1000) / 10)
    sdr.tx_cyclic_buffer = True
    power_up(sdr)
    sdr.tx(0.9 * tone)
    assert bench.feed_power_w == 0
    sdr.tx_destroy_buffer()
    sdr.tx(2**14 * tone)
    assert bench.feed_power_w == pytest.approx(0.1 * 0.1 / 4, rel=5e-3)
    assert b.band(sdr.rx(), 550e3, 20e3)[1] == pytest.approx(550e3, abs=100)
    sdr.tx_destroy_buffer()
    assert bench.feed_power_w == 0


def test_the_dds_rounds_as_its_linux_driver_does(sdr):
    sdr.dds_single_tone(100_000, 0.5)
    sdr.gain_control_mode_chan0 = "manual"
    sdr.rx_hardwaregain_chan0 = 20
    sdr.rx_buffer_size = 50_000
    power_up(sdr)
    assert sdr.dds_frequencies[0] == "99984"
    assert b.band(sdr.rx(), 400e3)[1] == pytest.approx(300e3 + 2621 * b.RATE_HZ / 65536, abs=0.1)


def test_bad_lines_get_an_errno_and_the_server_goes_on(bench):
    lines = ["BINARY", "READ a b", "READBUF iio:device3 8", "WRITE a b -1", "OPEN iio:device3 x 3"]
    with socket.create_connection(("127.0.0.1", bench.served.links["pluto"].port), 10) as client:
        client.sendall("\r\n".join([*lines, "VERSION", "EXIT", ""]).encode())
        with client.makefile() as replies:
            assert replies.read().split() == ["-22", "-2", "-9", "-22", "-22", "0.24.trissim"]
