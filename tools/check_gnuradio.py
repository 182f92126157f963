"""Receive a QPSK file with GNU Radio's stock blocks, from docs/air-format.md and no code of ours.

micromamba create -p ./gnuradio -c conda-forge gnuradio-core
./gnuradio/bin/python tools/check_gnuradio.py runs/sent/iq/user-1.sigmf-meta
"""

import hashlib
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import analog, blocks, digital, dtv, filter, gr

PREAMBLE = bytes.fromhex("697e60a5f7cdc8a9a641d84013914c6c")
HEADER_MASK = bytes.fromhex("b4e1278d5c93c66a")


def run(*chain: Any) -> Any:
    graph = gr.top_block()
    graph.connect(*chain)
    graph.run()
    return np.array(chain[-1].data())


def symbols_of(meta: Path) -> Any:
    metadata = json.loads(meta.read_text())
    fields, center_hz = metadata["global"], metadata["captures"][0]["core:frequency"]
    rate_hz = fields["core:sample_rate"]
    period = rate_hz / fields["tris:symbol_rate"]
    matched = [1 / round(period)] * round(period)
    offset_hz = fields["tris:signal_frequency"] - center_hz
    return run(
        blocks.file_source(gr.sizeof_gr_complex, str(meta.with_suffix(".sigmf-data"))),
        filter.freq_xlating_fir_filter_ccf(1, matched, offset_hz, rate_hz),
        analog.feedforward_agc_cc(256, 1.0),
        digital.symbol_sync_cc(digital.TED_GARDNER, period, 0.002, 1.0, 1.0 / period, 0.1),
        digital.costas_loop_cc(0.02, 4),
        blocks.vector_sink_c(),
    )


def bytes_of(symbols: Any) -> bytes:
    return np.packbits(np.column_stack([symbols.real, symbols.imag]) > 0).tobytes()


def xor(data: bytes, mask: bytes) -> bytes:
    return bytes(a ^ b for a, b in zip(data, mask, strict=True))


def parity_is_right(codeword: bytes) -> bool:
    encoder = dtv.dvbt_reed_solomon_enc(2, 8, 0x11D, 255, 239, 8, 0, 1)
    source = blocks.vector_source_b(list(codeword[:239]), vlen=239)
    return bytes(run(source, encoder, blocks.vector_sink_b(255)).tolist()) == codeword


def main(meta: Path) -> None:
    gr.logging().set_default_level(gr.log_levels.err)
    symbols = symbols_of(meta)
    levels = 2.0 * np.unpackbits(np.frombuffer(PREAMBLE, np.uint8)) - 1
    match = (
        np.correlate(np.exp(1j * np.angle(symbols)), levels[::2] + 1j * levels[1::2]) / 64 / 2**0.5
    )
    starts = np.flatnonzero(np.abs(match[:-2136]) > 0.8)
    crc = digital.crc(32, 0x04C11DB7, 0xFFFFFFFF, 0xFFFFFFFF, True, True)
    bodies, parities = {}, 0
    for start in starts:
        packet = symbols[start : start + 2136] / match[start]
        header = xor(bytes_of(packet[64:96]), HEADER_MASK)[:4]
        payload = xor(bytes_of(packet[96:]), hashlib.shake_128(header).digest(510))
        if header[1] & 0x10:
            parities += parity_is_right(payload[0::2]) and parity_is_right(payload[1::2])
            payload = payload[:-32]
        if crc.compute(list(header + payload[:-4])) == int.from_bytes(payload[-4:], "big"):
            bodies[int.from_bytes(payload[4:8], "big")] = payload[8:-4]
    print(f"{len(starts)} packets, {len(bodies)} distinct with a good CRC, {parities} good parity")
    manifest = bodies.pop(0xFFFFFFFF)
    size, name = int.from_bytes(manifest[:4], "big"), manifest[37 : 37 + manifest[36]].decode()
    content = b"".join(bodies[number] for number in sorted(bodies))[:size]
    if hashlib.sha256(content).digest() != manifest[4:36]:
        sys.exit(f"{name}: the SHA-256 is wrong")
    print(f"{name}: {size} bytes, and the SHA-256 is right (GNU Radio {gr.version()})")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
