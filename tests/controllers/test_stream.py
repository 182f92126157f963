"""The driver streams to the simulated controller, and the simulator's truth is the judge."""

import itertools
import math
import random
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np
import pytest

from tests.controllers.boards import random_table
from tests.controllers.streams import random_codebook, random_indices, require_as_reported
from tests.sim.benches import BOARD, make_bench
from tris_hw.config.maps import load_map
from tris_hw.controllers.base import Capabilities, Gap, StreamingController
from tris_hw.controllers.conformance import run_checks
from tris_hw.controllers.opensourceris import OpenSourceRis
from tris_hw.controllers.tris import TrisController
from tris_hw.errors import DeviceError, InputError
from tris_hw.model.table import Codebook
from tris_hw.protocol.framing import Packet
from tris_hw.protocol.messages import Command
from tris_hw.protocol.streaming import data_body

MEGA = load_map("tris-8x8-1bit-mega")
QAM = random_codebook(BOARD, 64, 16, 2e6, repeats=2)


@contextmanager
def connected(board=BOARD, **changes):
    with (
        make_bench(board, **changes) as bench,
        closing(TrisController(bench.controller_url, board)) as controller,
    ):
        yield bench, controller


def run(bench, controller, codebook, indices, faults=lambda pacer: None, **options):
    chunks = np.array_split(indices, 7)
    with controller.stream(codebook, chunks, pacer=bench.pacer, **options) as stream:
        faults(bench.pacer)
        stream.start()
        status = stream.wait(60)
    assert status.finished and status.played == len(indices)
    truth = bench.true_stream()
    require_as_reported(codebook, indices, status, truth.indices)
    assert status.underruns == truth.underruns - 1
    assert bench.surface_safe
    return status


@pytest.mark.parametrize(
    ("board", "entries", "slots", "rate_hz", "repeats", "turns"),
    [
        (BOARD, 64, 16, 2e6, 2, True),
        (BOARD, 512, 16, 2e6, 2, True),  # 11 bits, the most that the line is said to carry
        (BOARD, 4, 8, 1.36e6, 1, True),
        (BOARD, 3, 5, 100e3, 1, False),
        (MEGA, 4, 4, 40e3, 1, True),
        (MEGA, 56, 8, 40e3, 1, True),
    ],
)
def test_every_index_plays_once_and_in_order(board, entries, slots, rate_hz, repeats, turns):
    codebook = random_codebook(board, entries, slots, rate_hz, repeats, turns)
    indices = random_indices(codebook, round(2 * codebook.symbol_rate_hz))
    with connected(board) as (bench, controller):
        status = run(bench, controller, codebook, indices)
    assert (status.underruns, status.resent) == (0, 0)
    assert [(gap.position, gap.unsure) for gap in status.gaps] == [(0, 0), (len(indices), 0)]


@pytest.mark.parametrize("count", [0, 1, 237, 238])
def test_a_stream_that_is_shorter_than_the_buffer_plays_too(count):
    with connected() as (bench, controller):
        stream = controller.stream(QAM, [random_indices(QAM, count)], pacer=bench.pacer)
        assert not stream.wait(0.1).finished and stream.status().played == 0
        stream.start()
        status = stream.wait(1)
    assert (status.finished, status.played, status.underruns) == (True, count, 0)
    require_as_reported(QAM, random_indices(QAM, count), status, bench.true_stream().indices)


def test_the_buffer_bridges_a_short_stall_and_a_long_one_is_an_underrun():
    def stalls(pacer):
        pacer.stall(0.4, after_s=1.5)
        pacer.stall(1.0, after_s=3.5)

    with connected() as (bench, controller):
        status = run(bench, controller, QAM, random_indices(QAM, 300_000), stalls)
    _, gap, _ = status.gaps
    assert (status.underruns, gap.unsure) == (1, 0)
    # The stall, less the buffer of 32,767 symbols, and up to three of the adapter's delays.
    assert 0 < gap.symbols / 62.5e3 - (1.0 - 32_767 / 62.5e3) < 0.05


@pytest.mark.parametrize("board", [BOARD, MEGA])
def test_lost_bytes_and_stalls_never_play_a_wrong_index(board):
    codebook = QAM if board is BOARD else random_codebook(MEGA, 4, 8, 40e3)
    seen = np.zeros(3, dtype=int)
    with connected(board) as (bench, controller):
        for seed in range(40):
            rng = random.Random(seed)

            def faults(pacer, rng=rng):
                for _ in range(rng.randrange(12)):
                    towards = rng.choice(["controller", "host"])
                    pacer.lose_bytes(rng.choice([1, 1, 30, 300]), rng.uniform(0, 0.5), towards)
                pacer.stall(rng.uniform(0, 0.3), rng.uniform(0, 0.4))

            indices = random_indices(codebook, round(0.4 * codebook.symbol_rate_hz), seed)
            lead_s = rng.choice([None, 0.05, 0.1])
            status = run(bench, controller, codebook, indices, faults, lead_s=lead_s)
            seen += status.resent > 0, status.underruns > 0, any(g.unsure for g in status.gaps)
    assert seen[0] > 10 and seen[1] > 5 and seen[2] < seen[1]


def test_when_the_host_dies_the_idle_index_plays_and_the_controller_says_so():
    indices = random_indices(QAM, 1000)
    with connected() as (bench, controller):
        stream = controller.stream(QAM, itertools.repeat(indices), pacer=bench.pacer)
        stream.start()
        bench.pacer.stall(math.inf, after_s=0.5)
        stream.wait(2)
        assert (bench.true_stream().indices[-50_000:] == QAM.idle).all()
        status = stream.close()
    assert (status.underruns, status.finished) == (1, False)
    assert status.gaps[-1] == Gap(status.played, status.gaps[-1].symbols)
    require_as_reported(QAM, np.tile(indices, 100), status, bench.true_stream().indices)


def test_indices_are_drawn_only_as_far_ahead_as_asked():
    drawn = itertools.count()
    source = (np.zeros(10, dtype=int) for _ in drawn)
    with connected() as (bench, controller):
        stream = controller.stream(QAM, source, pacer=bench.pacer, lead_s=0.1)
        stream.start()
        status = stream.wait(1)
        assert 0.09 < (10 * next(drawn) - status.played) / 62.5e3 <= 0.1 + 10 / 62.5e3
        assert status.underruns == 0


@pytest.mark.parametrize("entries", [4, 64, 512])
def test_the_shortest_lead_that_is_allowed_keeps_the_stream_fed(entries):
    codebook = random_codebook(BOARD, entries, 16, 2e6, repeats=2)
    with connected() as (bench, controller):
        status = run(bench, controller, codebook, random_indices(codebook, 60_000), lead_s=0.05)
    assert status.underruns == 0


def test_the_counters_may_wrap():
    indices, start = random_indices(QAM, 50_000), 2**32 - 1000
    with connected() as (bench, controller):
        stream = controller.stream(QAM, [indices], pacer=bench.pacer)
        inside, feeder = bench.controller.stream, stream._feeder
        inside.received = inside.played = feeder._next = start
        inside.start_s -= start / inside.symbol_rate_hz
        feeder._seen = type(feeder._seen)(
            **vars(feeder._seen) | {"received": start, "played": start}
        )
        stream.start()
        status = stream.wait(2)
    assert (status.finished, status.played, status.resent) == (True, start + len(indices), 0)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda bench: bench.controller.reset(), "no longer streams"),
        (lambda bench: bench.pacer.lose_bytes(10**9), "the stream has stopped"),
        (lambda bench: bench.pacer.lose_bytes(10**9, towards="host"), "the stream has stopped"),
        (lambda bench: setattr(bench.controller.stream, "received", 10**6), "is impossible"),
    ],
)
def test_a_controller_that_fails_is_an_error_and_ends_safe(fault, words):
    with connected() as (bench, controller):
        stream = controller.stream(QAM, itertools.repeat(np.arange(256)), pacer=bench.pacer)
        stream.start()
        stream.wait(0.3)
        fault(bench)
        with pytest.raises(DeviceError, match=words), stream:
            stream.wait(10)
        assert bench.surface_safe


@pytest.mark.parametrize("bad", [[0, 256], [-1], [0.5]])
def test_an_index_outside_the_codebook_is_refused(bad):
    with connected() as (bench, controller):
        stream = controller.stream(QAM, [np.array(bad)], pacer=bench.pacer)
        with pytest.raises(InputError, match="from 0 to 255"), stream:
            stream.wait(1)


def test_a_table_replaces_a_stream_even_one_that_a_killed_program_left():
    with connected() as (bench, controller):
        stream = controller.stream(QAM, [], pacer=bench.pacer)
        with closing(TrisController(bench.controller_url, BOARD)) as later:
            assert later.play(QAM.table).uploaded and bench.controller.stream is None
        playing = controller.play(random_table(BOARD, 4))
        stream.close()
        assert controller.playing_checksum() == playing.checksum


def test_a_thread_feeds_a_bench_on_a_socket_while_other_commands_share_the_line():
    indices = random_indices(QAM, 80_000)
    with connected() as (bench, controller):
        bench.receiver.tune(3.5e9, 600e3)
        blocks = bench.receiver.blocks(60_000, 0)
        stream = controller.stream(QAM, [indices])
        next(blocks)
        stream.start()
        for _ in range(15):
            next(blocks)
            assert controller.playing_checksum() == stream.playing.checksum
        status = stream.close()
    assert (status.finished, status.underruns) == (True, 0)
    require_as_reported(QAM, indices, status, bench.true_stream().indices)


def test_late_replies_to_one_stream_are_not_taken_for_the_next_one():
    with connected() as (_, controller):
        controller.stream(QAM, []).stop_feeding()
        body = data_body(0, np.arange(100), 8, go=True)
        controller._link.post([Packet(1, Command.DATA, body)])
        with controller.stream(QAM, [np.arange(3)]) as stream:
            stream.start()
            assert stream.wait(60).played == 3


def test_a_buffer_too_small_for_the_symbol_rate_is_refused():
    small = replace(BOARD, memory_slots=64)
    with connected(small) as (bench, controller):
        with pytest.raises(InputError, match=r"255 indices.* 5,100 symbols a second"):
            controller.stream(random_codebook(small, 4, 16, 2e6, repeats=2), [])
        assert bench.surface_safe


def test_with_no_receiver_a_bench_on_a_socket_plays_by_the_wall_clock():
    with connected() as (_, controller), controller.stream(QAM, [np.arange(256)]) as stream:
        stream.start()
        assert stream.wait(60).played == 256


def test_a_controller_of_version_1_does_all_else_and_streaming_says_how_to_upgrade():
    with connected(protocol_version=1) as (bench, controller):
        assert "protocol 1" in controller.identity
        playing = controller.play(QAM.table)
        with pytest.raises(InputError, match=r"version 2 .* `tris-hw firmware build`"):
            controller.stream(QAM, [])
        assert controller.playing_checksum() == playing.checksum
        outcome = run_checks(bench.controller_url, BOARD)
    assert "version 1" in outcome.checks[-2].detail
    assert all(check.passed for check in outcome.checks if check.name != "watchdog")


def test_a_driver_that_knows_nothing_of_streams_declares_none():
    assert not hasattr(OpenSourceRis, "stream")
    with pytest.raises(InputError, match="cannot stream"):
        Capabilities(1024, 1e6).require_stream(4, 8, 1e5, 1, True)
    with connected() as (_, controller):
        assert isinstance(controller, StreamingController)
        assert controller.capabilities.stream_bit_s == TrisController.declared(BOARD).stream_bit_s


@pytest.mark.parametrize(
    ("board", "codebook", "words"),
    [
        (BOARD, (1024, 16, 2e6, 2, True), "holds 512"),
        (BOARD, (64, 16, 2e6, 1, True), "carries 86,250 with indices of 8 bits.* by 1.45"),
        (BOARD, (4, 6, 1e5, 1, True), "multiple of 4"),
        (BOARD, (4, 1, 1e4, 1, False), "2 or more"),
        (MEGA, (4, 8, 80e3, 4, True), "limit is 40,000"),
    ],
)
def test_what_cannot_be_streamed_is_known_without_connecting(board, codebook, words):
    with pytest.raises(InputError, match=words):
        TrisController.declared(board).require_stream(*codebook)


def test_the_idle_index_must_be_in_the_codebook():
    with pytest.raises(InputError, match="no index 64"):
        Codebook(QAM.table, idle=64)
