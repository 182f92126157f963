"""Both turntable dialects, through the real PyVISA, against their emulators."""

import signal
from contextlib import closing
from math import degrees, nan, radians

import pytest

from tests.sim import benches as b
from tris_hw.errors import DeviceError, InputError
from tris_hw.instruments import turntable, visa
from tris_hw.instruments.dialects import DIALECTS
from tris_hw.instruments.turntable import VisaTurntable

LIMITS_RAD = (radians(-90), radians(200))


@pytest.fixture(params=DIALECTS["turntable"])
def bench(request):
    with b.make_bench(impairments="typical") as bench:
        bench.vendor = request.param
        bench.served = bench.serve(turntable=request.param)
        bench.link = bench.served.links["turntable"]
        yield bench


def connect(bench, **settings):
    settings = {"vendor": bench.vendor, "limits_rad": LIMITS_RAD} | settings
    return closing(VisaTurntable(bench.served.turntable, **settings))


def test_it_stands_still_at_each_azimuth(bench):
    with connect(bench) as table:
        assert table.simulated and bench.probe == b.PROBE
        for wanted_deg in (-25, 35, 35, 35.1, 35.3, -12.34, -90):
            read_deg = degrees(table.move_to(radians(wanted_deg)))
            assert not bench.turntable_moving
            assert read_deg == pytest.approx(wanted_deg, abs=0.05)
            assert 0 < abs(degrees(bench.probe[0]) - read_deg) <= 0.02
            assert bench.probe[1:] == b.PROBE[1:]


@pytest.mark.parametrize("bench", ["ets"], indirect=True)
def test_a_2090_is_taken_out_of_whole_degrees(bench):
    bench.served.emulators["turntable"].model = "2090-TT"
    with connect(bench) as table:
        assert degrees(table.move_to(radians(12.7))) == pytest.approx(12.7)
    assert degrees(bench.probe[0]) == pytest.approx(12.7, abs=0.02)


def test_zero_and_reverse_map_azimuth_to_its_scale(bench):
    with connect(bench, zero_rad=radians(100), reverse=True) as table:
        assert degrees(table.move_to(radians(30))) == pytest.approx(30)
    assert degrees(bench.probe[0]) == pytest.approx(70, abs=0.02)


@pytest.mark.parametrize("azimuth_deg", [-90.01, 201, nan])
def test_no_command_is_sent_beyond_the_limits(bench, azimuth_deg):
    with connect(bench) as table:
        commands = bench.link.commands
        with pytest.raises(InputError, match="-90 to 200 deg"):
            table.move_to(radians(azimuth_deg))
        assert bench.link.commands == commands


def test_limits_in_the_wrong_order_are_refused(bench):
    with pytest.raises(InputError, match="lower limit first"):
        connect(bench, limits_rad=(1, -1))


def test_an_end_switch_is_not_taken_for_arrival(bench, monkeypatch):
    monkeypatch.setattr(turntable, "START_S", 0.2)
    with connect(bench) as table, pytest.raises(DeviceError, match=r"got to 180 deg.*not to 190"):
        table.move_to(radians(190))


def test_a_jammed_table_is_stopped(bench, monkeypatch):
    monkeypatch.setattr(turntable, "STALL_S", 0.1)
    bench.jam_turntable()
    with connect(bench) as table, pytest.raises(DeviceError, match="snagged"):
        table.move_to(1.0)
    assert not bench.turntable_moving


@pytest.mark.parametrize("fault", ["drop", "delay_reply", "interrupt"])
def test_a_fault_in_a_move_stops_the_table(bench, fault, monkeypatch):
    def strike(line):
        if line in ("CP?", "RP"):
            bench.link.on_command = None
            assert bench.turntable_moving
            if fault == "interrupt":
                bench.link.delay_reply()
                signal.raise_signal(signal.SIGINT)
            else:
                getattr(bench.link, fault)()

    monkeypatch.setattr(visa, "TIMEOUT_S", 0.5)
    bench.link.on_command = strike
    with connect(bench) as table:
        with pytest.raises(KeyboardInterrupt if fault == "interrupt" else DeviceError):
            table.move_to(1.0)
        assert not bench.turntable_moving and bench.probe[0] < 0.9
        assert table.move_to(1.0) == pytest.approx(1.0, abs=1e-3)


def test_a_stop_that_does_not_work_is_reported(bench, monkeypatch):
    monkeypatch.setattr(turntable, "STALL_S", 0.05)
    bench.jam_turntable()
    with connect(bench, commands={"stop": "HALT"}) as table:
        with pytest.raises(DeviceError):
            table.move_to(1.0)
        with pytest.raises(DeviceError, match="still turns"):
            table.stop()
