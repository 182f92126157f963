"""The network analyser's driver against its emulator, through the real PyVISA."""

from contextlib import ExitStack, closing

import numpy as np
import pytest

from tests.sim.benches import CARRIER_HZ, PROBE, make_bench, play
from tris_hw.errors import DeviceError
from tris_hw.instruments.dialects import DIALECTS
from tris_hw.instruments.vna import NetworkAnalyser

VENDORS = list(DIALECTS["network analyser"])
FEED_CABLE, PROBE_CABLE = 10**-0.15, 10**-0.25


@pytest.fixture
def connect():
    def start(emulated="generic", model=None, **settings):
        bench = stack.enter_context(make_bench())
        at = bench.serve(feed="vna", receiver="vna", turntable=None, vendors={"vna": emulated})
        at.emulators["vna"].model = model or "network analyser"
        vna = NetworkAnalyser(at.vna, path_gain=FEED_CABLE, **{"vendor": emulated} | settings)
        return bench, at, stack.enter_context(closing(vna))

    with ExitStack() as stack:
        yield start


@pytest.mark.parametrize("vendor", VENDORS)
def test_it_reads_the_field_and_never_passes_the_limit(connect, vendor):
    bench, _, vna = connect(vendor)
    vna.try_feed()
    vna.try_receiver()
    assert bench.peak_feed_power_w == 0
    horn_w = vna.on(CARRIER_HZ, 0.7e-4)
    read, true = [], []
    for pattern in np.random.default_rng(0).integers(2, size=(3, 1, 64)):
        play(bench, pattern)
        read.append(vna.sweep().mean())
        true.append(bench.true_field(*PROBE).values[0] * np.sqrt(horn_w * PROBE_CABLE))
    vna.confirm_on()
    # The cables turn every pattern alike.
    assert np.abs(read) == pytest.approx(np.abs(true), rel=5e-3)
    assert np.divide(read, read[0]) == pytest.approx(np.divide(true, true[0]), rel=5e-3)
    assert bench.feed_power_w == pytest.approx(horn_w)
    assert 0.68e-4 < bench.peak_feed_power_w <= 0.7e-4
    vna.off()
    assert bench.feed_power_w == 0


def test_a_keysight_ena_is_known_by_its_name(connect):
    _, _, vna = connect("generic", "E5071C", vendor="keysight")
    vna.on(CARRIER_HZ, 1e-4)
    assert vna.sweep().shape == (11,)


@pytest.mark.parametrize("identity", ["CMT, S5065, 00000000, 21.3.2/2", "Planar, 804/1, 0, 18.1"])
def test_a_copper_mountain_is_known_by_its_name(connect, identity):
    """It takes a number for its layout, and cannot say how long a sweep takes."""
    _, at, _ = connect("copper-mountain")
    at.emulators["vna"].handlers["*IDN?"] = lambda _: identity
    with closing(NetworkAnalyser(at.vna, vendor="generic")) as vna:
        vna.try_receiver()
        vna.on(CARRIER_HZ, 1e-4)
        assert vna.sweep().shape == (11,)
        assert vna.sweep_s == pytest.approx(11 / 1e3, rel=0.25)


@pytest.mark.parametrize(
    ("emulated", "vendor"),
    [
        (e, v)
        for e in VENDORS
        for v in VENDORS
        if e != v and (e, v) != ("copper-mountain", "generic")
    ],
)
def test_the_wrong_vendor_is_refused_with_the_output_off(connect, emulated, vendor):
    bench, _, vna = connect(emulated, vendor=vendor)
    with pytest.raises(DeviceError, match="vendor"):
        vna.on(CARRIER_HZ, 1e-4)
    assert bench.peak_feed_power_w == 0


@pytest.mark.parametrize(
    ("carrier_hz", "power_w", "settings"),
    [(50e9, 1e-4, {}), (CARRIER_HZ, 1e-10, {}), (CARRIER_HZ, 1e-4, {"points": 5001})],
)
def test_a_setting_out_of_range_leaves_the_output_off(connect, carrier_hz, power_w, settings):
    bench, _, vna = connect(**settings)
    with pytest.raises(DeviceError, match="range"):
        vna.on(carrier_hz, power_w)
    assert bench.peak_feed_power_w == 0


def test_a_stale_trace_is_no_reading(connect):
    _, at, vna = connect(commands={"sweep": "*CLS"})
    vna.on(CARRIER_HZ, 1e-4)
    with pytest.raises(DeviceError, match="not 11 complex points"):
        vna.sweep()
    at.emulators["vna"].answer("TRIG:SING")
    vna.sweep()
    with pytest.raises(DeviceError, match="same trace twice"):
        vna.sweep()


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ("OUTP OFF", "output is off"),
        ("SOUR:POW -30", "level went"),
        ("SENS:FREQ:CENT 1GHZ", "frequency went"),
        ("SENS:FREQ:SPAN 1MHZ", "over 1,000,000 Hz"),
    ],
)
def test_a_hand_on_its_keys_is_noticed(connect, keys, told):
    _, at, vna = connect()
    vna.on(CARRIER_HZ, 1e-4)
    at.emulators["vna"].answer(keys)
    with pytest.raises(DeviceError, match=told):
        vna.confirm_on()


@pytest.mark.parametrize("vendor", ["keysight", "rohde-schwarz"])
def test_scikit_rfs_own_drivers_find_the_same_settings_and_trace(connect, vendor, monkeypatch):
    from skrf.vi.vna import VNA, keysight, rohde_schwarz

    monkeypatch.setattr(VNA.__init__, "__defaults__", ("@py", 10_000))  # or it waits for ever
    _, at, vna = connect(vendor, span_hz=200e6, points=21)
    port_w = vna.on(CARRIER_HZ, 1e-4) / FEED_CABLE
    ours = vna.sweep() / np.sqrt(port_w)
    theirs = (keysight.PNA if vendor == "keysight" else rohde_schwarz.ZNA)(at.vna)
    with closing(theirs._resource):
        assert theirs.ch1.frequency.f == pytest.approx(CARRIER_HZ + vna.offsets_hz)
        assert theirs.ch1.if_bandwidth == 1000
        assert theirs.ch1.active_trace_sdata == pytest.approx(ours)
        theirs.ch1.sweep()
        again = theirs.ch1.active_trace_sdata
        theirs.check_errors()
    assert again == pytest.approx(ours, rel=0.01)
    assert not np.allclose(again, ours, rtol=1e-7, atol=0)
