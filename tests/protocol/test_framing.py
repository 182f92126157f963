"""Properties of the frame decoder."""

import itertools
import struct
import tracemalloc
import zlib

import pytest
from cobs import cobs
from hypothesis import given, settings
from hypothesis import strategies as st

from tris_hw.protocol.framing import MAX_FRAME_BYTES, Decoder, Packet, encode

seeded = settings(derandomize=True, deadline=None, max_examples=100, database=None)
bodies = st.binary(max_size=244) | st.sampled_from([bytes(244), b"\xff" * 244])
packets = st.builds(Packet, st.integers(0, 0xFFFF), st.integers(0, 0xFF), bodies)


@seeded
@given(st.lists(st.tuples(st.binary(max_size=400), packets), max_size=4), st.data())
def test_packets_survive_any_noise_between_them_and_any_split(parts, data):
    stream = b"".join(noise + encode(packet) for noise, packet in parts)
    cuts = sorted(data.draw(st.lists(st.integers(0, len(stream)), max_size=8)))
    decoder = Decoder()
    pieces = [stream[a:b] for a, b in itertools.pairwise([0, *cuts, len(stream)])]
    assert [p for piece in pieces for p in decoder.feed(piece)] == [p for _, p in parts]


@seeded
@given(packets)
def test_a_frame_is_bounded_and_has_zeros_only_at_its_ends(packet):
    frame = encode(packet)
    assert len(frame) == len(packet.body) + 10 <= MAX_FRAME_BYTES
    assert [at for at, byte in enumerate(frame) if byte == 0] == [0, len(frame) - 1]


@settings(seeded, max_examples=20)
@given(packets, packets)
def test_no_flipped_dropped_or_repeated_byte_passes_or_harms_the_next_frame(packet, following):
    frame, rest = encode(packet), encode(following)
    for at in range(1, len(frame) - 1):
        flips = [bytes([frame[at] ^ 1 << bit]) for bit in range(8)]
        for instead in (b"", frame[at : at + 1] * 2, *flips):
            assert Decoder().feed(frame[:at] + instead + frame[at + 1 :] + rest) == [following]


@pytest.mark.parametrize(("size", "passes"), [(2, False), (3, True), (247, True), (248, False)])
def test_the_size_limits_hold_even_with_a_right_crc(size, passes):
    data = b"\1" * size
    frame = cobs.encode(data + struct.pack("<I", zlib.crc32(data))) + b"\0"
    assert bool(Decoder().feed(frame)) == passes


def test_an_oversized_body_is_not_sent():
    with pytest.raises(ValueError, match="245 bytes"):
        encode(Packet(0, 3, bytes(245)))


def test_endless_noise_takes_no_memory():
    decoder = Decoder()
    tracemalloc.start()
    for _ in range(1000):
        assert decoder.feed(b"\x55" * 10_000) == []
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1_000_000
