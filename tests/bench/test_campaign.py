"""A few runs of the campaign in tools/, and proof that its judge can fail."""

import pytest

from tests.sim.benches import needs_soapy
from tools import bench_faults
from tris_hw.dsp.comb import Comb
from tris_hw.instruments.pluto import libiio_problem
from tris_hw.instruments.vna import NetworkAnalyser

pytestmark = [
    pytest.mark.slow,
    needs_soapy,
    pytest.mark.usefixtures("no_reports"),
    pytest.mark.skipif(bool(libiio_problem()), reason=str(libiio_problem())),
]


def test_no_run_is_silently_wrong():
    counts = bench_faults.campaign(range(20), clean=False)
    assert counts["right"] > counts["refused"] > 0
    # One of these seeds measures the reference under crosstalk, which it can only warn of.
    assert counts["wrong, with a warning"] == 1
    assert counts["right"] + counts["refused"] + 1 == counts.total() == 20


def test_a_network_analysers_leftovers_do_harm_only_if_they_are_left(monkeypatch):
    seeds, only = range(40), ["vna"]
    counts = bench_faults.campaign(seeds, clean=False, only=only)
    assert counts["right"] + counts["refused"] == counts.total() > 0
    monkeypatch.setattr(NetworkAnalyser, "_own_settings", lambda _: [])
    monkeypatch.setattr(NetworkAnalyser, "_other_channels", lambda _: [])
    assert bench_faults.campaign(seeds, clean=False, only=only)["feed over its limit"] > 0


def test_a_reading_that_is_wrong_by_under_a_decibel_is_counted(monkeypatch):
    amplitudes = Comb.amplitudes
    monkeypatch.setattr(Comb, "amplitudes", lambda *args: 1.09 * amplitudes(*args))
    assert bench_faults.run_once(3, clean=True).verdict == "silently wrong"
