"""The gateware streams, cycle by cycle, from the real driver through a modelled USB adapter."""

import contextlib
import random

import pytest

from tests.controllers.streams import (
    UsbPacer,
    losing_bytes,
    random_codebook,
    require_streams_like,
    stalls,
    stream_to,
)
from tests.controllers.wire import PORT, Wire
from tests.gateware.machine import Machine, compile_bench
from tris_hw.config.maps import load_map
from tris_hw.controllers.tris import TrisController
from tris_hw.gateware.spec import Spec
from tris_hw.protocol.messages import Timing
from tris_sim.controller import SimController, device

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("yosys_cache")]


def test_it_answers_random_requests_about_streams_as_the_python_simulator_does(
    machine, monkeypatch
):
    monkeypatch.setattr(device, "CLOCK_HZ", machine.spec.clock_hz)
    shapes = [(120, 4), (120, 2), (12, 4), (12, 6), (8, 8), (3, 1)]
    timings = [Timing(slots, period_slots, 2, 9) for slots, period_slots in shapes]
    require_streams_like(SimController(machine.board), machine, timings, random.Random(1), 30)


@pytest.mark.parametrize(
    ("entries", "slots", "repeats", "turns"),
    [(30, 4, 5, True), (3, 20, 1, True), (60, 2, 9, False), (2, 3, 6, False)],
)
def test_a_stream_plays_slot_for_slot_through_losses_and_a_stall(
    machine, monkeypatch, entries, slots, repeats, turns
):
    Wire(monkeypatch, machine)
    pacer = UsbPacer(machine, damage=losing_bytes(entries, 2e-3))
    codebook = random_codebook(machine.board, entries, slots, 50e3, repeats, turns)
    driver = TrisController(PORT, machine.board)
    status, jitter = stream_to(machine, driver, codebook, 1500, pacer, stalls(pacer, 0.4))
    assert status.underruns and jitter == 0


def test_the_8x8_design_streams_two_16qam_users_at_its_real_clock_and_baud_rate(
    monkeypatch, tmp_path
):
    spec = Spec(load_map("tris-8x8-1bit"))
    codebook = random_codebook(spec.board, 64, 16, 2e6, repeats=2)
    assert (codebook.index_bits, codebook.symbol_rate_hz) == (8, 62.5e3)
    with contextlib.closing(Machine(spec, compile_bench(spec, tmp_path))) as machine:
        Wire(monkeypatch, machine)
        driver = TrisController(PORT, spec.board)
        # With a tenth of the buffer, a short run shows that the line keeps up.
        status, jitter = stream_to(
            machine, driver, codebook, 12_500, UsbPacer(machine), lead_s=0.05
        )
    assert (status.underruns, status.resent, jitter) == (0, 0, 0)
