"""Fuzz the air format's parser and the file assembler.

    pip install atheris
    python tools/fuzz_packets.py -max_total_time=300

Random bytes would never pass a CRC or a SHA-256, so the input is read as a script for a sender
that makes those right, or damages a packet afterwards.
"""

import hashlib
import io
import struct
import sys
import tempfile
from pathlib import Path

import numpy as np

if __name__ == "__main__":
    import atheris

    with atheris.instrument_imports(include=["tris_hw", "reedsolo"]):
        import reedsolo  # noqa: F401

        import tris_hw.air.receiver  # noqa: F401

from tris_hw.air.assembler import Assembler
from tris_hw.air.carousel import Carousel, Manifest
from tris_hw.air.packets import Header, Mode, packet_shape, packet_symbols
from tris_hw.air.receiver import FileReceiver
from tris_hw.dsp.demodulation import DemodulatedPacket
from tris_hw.dsp.qam import CONSTELLATIONS
from tris_hw.model.arrays import Complex

_LIMIT = 5000
_SHAPE = packet_shape()
_MODES = [Mode(each, corrected) for each in CONSTELLATIONS.values() for corrected in (False, True)]


def feed(data: bytes) -> None:
    """Play the script, and assert all that the receiver promises."""
    script, offered = io.BytesIO(data), set[bytes]()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "outer", "out")
        with Assembler(folder, _LIMIT) as assembler:
            (folder / "unnamed").write_bytes(b"mine")
            receiver = FileReceiver(assembler)
            while script.tell() < len(data):
                for symbols in _next_packets(script, offered):
                    header = symbols[len(_SHAPE.preamble) : _SHAPE.payload_start]
                    payload, (points, _) = (
                        symbols[_SHAPE.payload_start :],
                        _SHAPE.constellation(header),
                    )
                    receiver.add(DemodulatedPacket(header, payload, points, 0.0, 1.0, 0.0, True))
            files = assembler.files
        written = {file.path for file in files if file.path}
        everything = {path for path in Path(scratch).rglob("*") if path.is_file()}
        assert everything == {*written, folder / "unnamed"}
        assert (folder / "unnamed").read_bytes() == b"mine"
        assert all(path.parent == folder and path.name.isprintable() for path in written)
        assert all(hashlib.sha256(path.read_bytes()).digest() in offered for path in written)
        assert sum(path.stat().st_size for path in written) <= _LIMIT
        assert all(0 <= file.received_bytes <= _LIMIT + 2000 for file in files)


def _next_packets(script: io.BytesIO, offered: set[bytes]) -> list[Complex]:
    def number(size: int = 1) -> int:
        return int.from_bytes(script.read(size))

    kind, header = number() % 5, Header(_MODES[number() % len(_MODES)], number() % 2, 0)
    if kind == 0:  # any body
        bodies = [script.read(number())]
    elif kind == 1:  # a manifest that says anything, and a chunk that claims to belong to it
        manifest = Manifest(script.read(number()), number(number() % 5), script.read(32).ljust(32))
        offered.add(manifest.sha256)
        bodies = [
            manifest.file_id + b"\xff" * 4 + bytes(manifest),
            manifest.file_id + struct.pack(">I", number(number() % 5)) + script.read(4),
        ][:: 1 if number() % 2 else -1]
    else:  # a true file under any name, with packets left out
        name, content = script.read(number()), script.read(2) * (number() * 5)
        carousel, left_out = Carousel(name, content, header.mode, header.user), number()
        offered.add(carousel.manifest.sha256)
        bodies = [carousel.body(n) for n in range(carousel.packets_a_pass) if not left_out >> n & 1]
    packets = [packet_symbols(header, body) for body in bodies]
    if kind == 4 and packets:  # noise in the header or in the payload
        first, count = number(2) % _SHAPE.symbols, number()
        hit = packets[-1][first : first + count]
        hit += np.random.default_rng(first).normal(size=(len(hit), 2)) @ [1, 1j]
    return packets


if __name__ == "__main__":
    atheris.Setup(sys.argv, feed)
    atheris.Fuzz()
