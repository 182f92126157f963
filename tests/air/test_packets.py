"""Packets, from bytes to symbols and back."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tools.fuzz_packets import feed
from tris_hw.air.assembler import Assembler
from tris_hw.air.packets import (
    Header,
    Mode,
    decode_payload,
    header_bytes,
    packet_symbols,
    parse_header,
    payload_words,
)
from tris_hw.air.receiver import FileReceiver
from tris_hw.dsp.demodulation import DemodulatedPacket
from tris_hw.dsp.qam import CONSTELLATIONS, QPSK

MODES = [Mode(each, corrected) for each in CONSTELLATIONS.values() for corrected in (False, True)]


def damaged(header, body, positions):
    constellation = header.mode.constellation
    coded = bytearray(constellation.bytes_of(payload_words(header, body)))
    for position in positions:
        coded[position] ^= 0x5A
    return constellation.words_of(bytes(coded))


@pytest.mark.parametrize("mode", MODES)
def test_a_burst_of_eight_bytes_a_codeword_is_corrected_and_no_more(mode):
    header, body = Header(mode, 2, 7), np.random.default_rng(1).bytes(mode.body_bytes)
    burst = 8 * mode.codewords * mode.error_correction
    decoded = decode_payload(header, damaged(header, body, range(100, 100 + burst)))
    assert (decoded.body, decoded.corrected_bytes) == (body, burst)
    assert (decoded.words == payload_words(header, body)).all()
    assert decode_payload(header, damaged(header, body, range(100, 101 + burst))) is None


@pytest.mark.parametrize("mode", MODES)
def test_a_packet_uses_only_its_constellations_points(mode):
    symbols = packet_symbols(Header(mode, 1, 0), b"x")
    assert symbols == pytest.approx(mode.constellation.nearest(symbols))


def test_a_header_survives_the_loss_of_either_copy_and_a_wrong_one_fails_the_crc():
    header = Header(MODES[1], 3, 200)
    symbols = packet_symbols(header, b"x")[64:96]
    for copy in (np.arange(32) < 16, np.arange(32) >= 16):
        assert parse_header(header_bytes(symbols * copy)) == header
    assert decode_payload(Header(MODES[1], 3, 201), payload_words(header, b"x")) is None


def test_equal_files_make_uncorrelated_streams():
    first, second = (packet_symbols(Header(MODES[0], user, 0))[96:] for user in (1, 2))
    assert max(abs(np.mean(first * second.conj())), abs(first.mean())) < 4 / np.sqrt(2040)


def test_damaged_headers_are_not_taken_for_a_newer_version(tmp_path):
    symbols = packet_symbols(Header(MODES[1], 1, 0))
    damaged_header = symbols[64:96] * np.where(np.arange(32) % 16 == 1, -1, 1)
    assert header_bytes(damaged_header)[0] > 1
    with Assembler(tmp_path) as assembler:
        receiver = FileReceiver(assembler)
        for n in range(20):
            header = damaged_header if n % 5 == 0 else symbols[64:96]
            receiver.add(DemodulatedPacket(header, symbols[96:], QPSK, n, n + 1, 0.0, True))
    assert receiver.packet_errors == 4 and "Upgrade" not in " ".join(receiver.warnings)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.binary(min_size=8, max_size=400))
def test_no_input_breaks_the_receivers_promises(data):
    feed(data)  # asserts them
