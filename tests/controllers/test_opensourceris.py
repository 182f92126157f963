"""The OpenSourceRIS driver, through the real pyserial, and the emulator of its firmware."""

from contextlib import closing

import numpy as np
import pytest

from tests.sim import benches as b
from tris_hw.config.maps import load_map
from tris_hw.controllers import opensourceris
from tris_hw.controllers.opensourceris import OpenSourceRis
from tris_hw.errors import DeviceError, InputError
from tris_hw.model.table import Table
from tris_sim.opensourceris import SimOpenSourceRis
from tris_sim.serial_server import SerialServer

BOARD = load_map("opensourceris")
ZEROS = "0" * 64


class Tampered:
    """The emulator behind a line that may change what passes in either direction."""

    def __init__(self, inward=bytes, outward=bytes):
        self.board = SimOpenSourceRis(BOARD)
        self.inward, self.outward = inward, outward

    def receive(self, data):
        return self.outward(self.board.receive(self.inward(data)))


@pytest.fixture
def bench():
    with b.make_bench(BOARD, carrier_hz=5.53e9, horn_azimuth_rad=0.4, horn_distance_m=1.0) as bench:
        yield bench


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(opensourceris, "TIMEOUT_S", 0.15)


def static(indices):
    return Table(BOARD.pack(np.asarray(indices, dtype=int)[None]), 0.0)


TOP_LEFT = static((BOARD.cells == (0, 15)).all(1))


@pytest.mark.parametrize(
    ("sent", "reply"),
    [
        ("?Pattern\n", f"#0X{ZEROS}\n"),
        (f"!0x{'ab' * 32}\n?pattern\n", f"#OK\n#0X{'AB' * 32}\n"),
        ("?Vext\n", "#09.14 V\n"),
        ("?Pattern\r\n", ""),
        ("? Pattern\n", ""),
        ("!0x00\n", ""),
        (f"!0x{'G' * 64}\n", ""),
        (f"!0x00!0x{ZEROS}\n", ""),
    ],
)
def test_the_emulator_parses_as_the_firmware_does(sent, reply):
    board = SimOpenSourceRis(BOARD)
    assert board.receive(b"").endswith(b"#READY!\n")
    assert b"".join(board.receive(bytes([byte])) for byte in sent.encode()) == reply.encode()


@pytest.mark.parametrize(
    ("table", "digits"),
    [
        (TOP_LEFT, "8" + ZEROS[1:]),
        (static(BOARD.cells[:, 0] < 8), "FF00" * 16),
        (static(BOARD.cells[:, 1] >= 8), "F" * 32 + "0" * 32),
    ],
)
def test_patterns_are_those_of_the_boards_manual(bench, table, digits):
    with closing(OpenSourceRis(bench.controller_url, BOARD)) as ris:
        ris.play(table)
    assert bench.controller.receive(b"?Pattern\n") == f"#0X{digits}\n".encode()


def test_a_static_beam_reaches_the_probe(bench):
    transfer, states = bench.true_transfer(*b.PROBE), BOARD.transmissions(5.53e9)
    indices = (transfer.real > 0).astype(int)
    with closing(OpenSourceRis(bench.controller_url, BOARD)) as ris:
        assert ris.simulated and ris.playing_checksum() is None
        first, again = ris.play(static(indices)), ris.play(static(indices))
        assert (first.uploaded, again.uploaded, first.slot_rate_hz) == (True, False, 0)
        assert ris.playing_checksum() == first.checksum
        bench.feed.on(5.53e9, 1e-3)
        bench.receiver.tune(5.53e9 - 300e3, b.RATE_HZ)
        got_w = b.watts(np.var(bench.receiver.read(1000, 10)), 10, bench.power_offset_db)
        assert got_w == pytest.approx(1e-3 * abs(transfer @ states[indices]) ** 2, rel=1e-3)
        assert bench.controller.receive(b"!Reset\n").endswith(b"#READY!\n")
        assert ris.playing_checksum() is None


def test_stop_reconnects_and_a_half_command_does_no_harm(bench):
    with closing(OpenSourceRis(bench.controller_url, BOARD)) as ris:
        ris.play(TOP_LEFT)
        bench.controller.receive(b"!0x12")
        bench.serial_server.disconnect()
        assert not bench.surface_safe
        ris.stop()
        assert bench.surface_safe


def test_what_the_board_cannot_do_is_refused(bench):
    assert not OpenSourceRis.declared(BOARD).modulates
    with pytest.raises(InputError, match="no watchdog"):
        OpenSourceRis(bench.controller_url, BOARD, watchdog_s=1.0)
    with pytest.raises(InputError, match="1 of 256"):
        OpenSourceRis(bench.controller_url, b.BOARD)
    with closing(OpenSourceRis(bench.controller_url, BOARD)) as ris:
        with pytest.raises(InputError, match="TMA"):
            ris.play(Table(np.zeros((2, 1, 256), dtype=bool), 100.0))
        with pytest.raises(InputError, match="shape"):
            ris.play(Table(np.zeros((1, 8, 8), dtype=bool), 0.0))


@pytest.mark.parametrize(("serial", "named"), [(b"#SerNo:  12\n", "12"), (b"", "unknown")])
def test_a_real_board_is_not_called_simulated(serial, named):
    line = Tampered(outward=lambda data: data.replace(b"#SerNo: SIM\n", serial))
    with SerialServer(line) as server, closing(OpenSourceRis(server.url, BOARD)) as ris:
        assert not ris.simulated and ris.identity.endswith(named)


@pytest.mark.parametrize("faults", [1, 99])
def test_a_flipped_digit_is_caught_by_the_read_back(faults):
    left = iter(range(faults))

    def flip(data):
        damaged = b"!0x8" in data and next(left, None) is not None
        return data.replace(b"!0x8", b"!0x9") if damaged else data

    line = Tampered(inward=flip)
    with SerialServer(line) as server, closing(OpenSourceRis(server.url, BOARD)) as ris:
        if faults > 1:
            with pytest.raises(DeviceError, match="another pattern"):
                ris.play(TOP_LEFT)
        else:
            ris.play(TOP_LEFT)
            assert np.array_equal(line.board.output.levels, TOP_LEFT.levels)


def test_silence_is_an_error(impatient):
    line = Tampered(outward=lambda _: b"")
    with SerialServer(line) as server, pytest.raises(DeviceError, match="answers at 115200"):
        OpenSourceRis(server.url, BOARD)
