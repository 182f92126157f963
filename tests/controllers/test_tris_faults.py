"""Uploads over a line that does its worst."""

import contextlib
from collections import Counter

import pytest

from tests.controllers.boards import make_board, random_table, safe_table, same_table
from tests.controllers.wire import FAULTS, PORT, FaultyWire
from tris_hw.controllers.tris import TrisController
from tris_hw.errors import DeviceError
from tris_sim.controller import SimController

BOARD = make_board(lanes=11, bits=8, memory_slots=256)
TIME_LIMIT_S = 30


def faulty_upload(monkeypatch, seed: int) -> tuple[str, Counter]:
    device = SimController(BOARD)
    old = random_table(BOARD, 64, seed=2 * seed, period_slots=16, repeats=4)
    new = random_table(BOARD, [1, 16, 128, 256][seed % 4], seed=2 * seed + 1)
    allowed = [safe_table(BOARD), old]

    def watch() -> None:
        shown = device.output
        safe_by_reset = wire.struck["reset"] and same_table(shown, safe_table(BOARD))
        assert safe_by_reset or any(same_table(shown, table) for table in allowed), seed

    def timed(call, *arguments):
        start = wire.now
        try:
            return call(*arguments)
        finally:
            assert wire.now - start < TIME_LIMIT_S, seed

    wire = FaultyWire(monkeypatch, device, watch)
    with contextlib.closing(TrisController(PORT, BOARD)) as controller:
        controller.play(old)
    allowed[:] = [old, new]
    wire.roll_chances(seed)
    try:
        with contextlib.closing(timed(TrisController, PORT, BOARD)) as controller:
            timed(controller.play, new)
            # A reset may strike a spare copy of the last request, after the word was given.
            assert same_table(device.output, new) or wire.struck["reset"], seed
            allowed[:] = [new, safe_table(BOARD)]
            timed(controller.stop)
            assert same_table(device.output, safe_table(BOARD)), seed
        outcome = "played"
    except DeviceError as error:
        assert str(error).startswith(f"{PORT}: ") and "Check" in str(error), seed
        assert "lower the baud" not in str(error), seed  # the firmware's rate is fixed
        outcome = "refused"

    # Once the line is sound, nothing that the faults left behind may stand in the way.
    wire.chances, allowed[:] = {}, [old, new, safe_table(BOARD)]
    wire.sleep(2)
    with contextlib.closing(TrisController(PORT, BOARD)) as controller:
        controller.play(new)
    assert same_table(device.output, new), seed
    return outcome, wire.struck


@pytest.mark.slow
def test_a_thousand_faulty_uploads_never_play_a_wrong_table(monkeypatch):
    outcomes, struck = Counter(), Counter()
    for seed in range(1000):
        outcome, faults = faulty_upload(monkeypatch, seed)
        outcomes[outcome] += 1
        struck += faults
    assert all(struck[fault] >= 50 for fault in FAULTS)
    assert outcomes["played"] >= 700
    assert outcomes["refused"] >= 50


def test_one_damaged_frame_in_ten_costs_only_time(monkeypatch):
    for seed in range(50):
        wire = FaultyWire(monkeypatch, SimController(BOARD))
        wire.random.seed(seed)
        wire.chances = dict.fromkeys(("flip", "drop", "repeat", "echo", "noise", "late"), 0.03)
        table = random_table(BOARD, 256, seed)
        assert TrisController(PORT, BOARD).play(table).uploaded
        assert same_table(wire.device.output, table)
