"""The emulated instruments punish a careless user of the real PyVISA as real ones do."""

import pytest
import pyvisa

from tests.sim import benches as b


@pytest.fixture
def bench():
    with b.make_bench() as bench:
        yield bench


def connect(resource, read_termination="\n"):
    return pyvisa.ResourceManager("@py").open_resource(
        resource, read_termination=read_termination, write_termination="\n", timeout=10_000
    )


def test_long_and_short_headers_and_a_silent_error_queue(bench):
    with connect(bench.serve(feed="generator", vendors={"generator": "rigol"}).generator) as unit:
        unit.write("*CLS;:source:frequency:cw 2.5 GHz;:POW -30;:OUTP ON")
        assert unit.query("FREQ?;:LEV?;:OUTP?") == "2.500 000 000 00GHz;+2.00000000000E+01;0"
        assert unit.query("SYST:ERR?").startswith("-113")
        assert unit.query("SYST:ERR?").startswith("+0")


def test_a_level_offset_shows_nowhere_but_at_the_connector(bench):
    served = bench.serve(feed="generator")
    served.emulators["generator"].level_offset_db = -20.0
    with connect(served.generator) as unit:
        assert float(unit.query("POW 0;:OUTP ON;:POW?")) == 0
    assert bench.feed_power_w == pytest.approx(0.1)


def test_an_emcontrol_says_ok_and_a_2090_drops_decimals_until_n2(bench):
    served = bench.serve(turntable="ets")

    def arrival():
        return [unit.query("CP?") for _ in range(5)][-1]

    with connect(served.turntable) as unit:
        assert (unit.query("SK 3.5"), arrival()) == ("OK", "3.5 DEGREES")
        served.emulators["turntable"].model = "2090-TT"
        unit.write("SK 12.7")
        assert arrival() == "12"
        unit.write("N2\nSK 12.7")
        assert arrival() == "12.7"


def test_after_a_timeout_the_next_query_gets_the_late_answer(bench):
    served = bench.serve(feed="generator")
    served.links["generator"].delay_reply()
    with connect(served.generator) as unit:
        unit.timeout = 30
        with pytest.raises(pyvisa.VisaIOError):
            unit.query("*IDN?")
        unit.timeout = 10_000
        assert unit.query("FREQ?").startswith("tris-sim,")


def test_an_analyser_needs_its_marker_and_a_single_sweep(bench):
    with connect(bench.serve(receiver="analyser").analyser) as unit:
        bench.feed.on(b.CARRIER_HZ, 1e-3)
        unit.write("FREQ:CENT 3.5e9;:FREQ:SPAN 0;:BAND 1 kHz;:INIT")
        assert float(unit.query("CALC:MARK1:Y?")) == 9.91e37
        assert float(unit.query("CALC:MARK1:STAT ON;:CALC:MARK1:Y?")) == -100
        on_line = float(unit.query("INIT:CONT 0;:INIT;:CALC:MARK1:Y?"))
        beside = float(unit.query("FREQ:CENT 3500000500;:INIT;:CALC:MARK1:Y?"))
    assert on_line - beside == pytest.approx(3.01, abs=0.01)


def test_ets_cp_with_a_value_renames_the_position_without_moving(bench):
    with connect(bench.serve(turntable="ets").turntable) as unit:
        unit.write("CP 40")
        assert unit.query("CP?") == "40.0 DEGREES"
    assert bench.probe == b.PROBE


def test_maturo_is_not_busy_just_after_the_command(bench):
    with connect(bench.serve(turntable="maturo").turntable, "\0") as unit:
        assert unit.query("CP") == "E - D"
        unit.write("LD 1 DV\nLD 30 DG NP GO")
        assert (unit.query("BU"), bench.turntable_moving, bench.probe) == ("0", True, b.PROBE)
        assert unit.query("BU") == "1"
