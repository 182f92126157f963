"""From demodulated packets to files, with the figures of the link that carried them."""

from collections import Counter

import numpy as np

from tris_hw.air.assembler import Assembler, ReceivedFile
from tris_hw.air.carousel import chunk_bytes, parse_body
from tris_hw.air.packets import VERSION, decode_payload, header_bytes, parse_header
from tris_hw.dsp.demodulation import DemodulatedPacket
from tris_hw.dsp.qam import Constellation
from tris_hw.model.arrays import Complex
from tris_hw.model.decibels import to_db

_SURE = 3  # headers that say the same, before they are believed without a CRC


class FileReceiver:
    """Takes packets one at a time. With a `user`, packets for any other count as errors.

    Attributes:
        good_packets: those that passed their CRC.
        corrected_bytes: what error correction repaired in them.
        constellation: that of the last packet, or of the last good one if there is any.
        offset_hz: where the signal was in that packet, from the receiver's centre frequency.
        last_symbols: that packet's payload as received, for a constellation plot.
    """

    def __init__(self, assembler: Assembler, user: int | None = None) -> None:
        self._assembler, self._user = assembler, user
        self.good_packets = self.corrected_bytes = 0
        self.constellation: Constellation | None = None
        self.offset_hz: float | None = None
        self._packets = self._scored = 0
        self._end_s: float | None = None
        self._error_power = 0.0
        self.last_symbols: Complex | None = None
        self._foreign: Counter[str] = Counter()

    def add(self, packet: DemodulatedPacket) -> ReceivedFile | None:
        """Take the next packet, and give the file if that completed one."""
        self._packets += 1 + packet.missed_since(self._end_s)
        self._end_s = packet.end_s
        words, raw = packet.constellation.decide(packet.payload), header_bytes(packet.header)
        header = parse_header(raw)
        decoded = decode_payload(header, words) if header else None
        if header is None and raw[0] > VERSION and packet.in_sync:
            self._foreign[f"version {raw[0]} of the air format. Upgrade tris-hw"] += 1
        elif header and header.mode.test_pattern:
            self._foreign["the test pattern of 'measure link', and no file"] += 1
        elif header and decoded and self._user not in (None, header.user):
            self._foreign[f"the file of user {header.user}. Check the probe's place"] += 1
            decoded = None
        if header is None or decoded is None:
            if not self.good_packets:
                self._score(packet, packet.constellation.points[words])
            return None

        if not self.good_packets:
            self._scored, self._error_power = 0, 0.0
        self.good_packets += 1
        self.corrected_bytes += decoded.corrected_bytes
        self._score(packet, packet.constellation.points[decoded.words])
        if (part := parse_body(decoded.body)) is None:
            return None
        return self._assembler.add(header.user, chunk_bytes(header.mode), part)

    @property
    def packet_errors(self) -> int:
        """The packets that failed their CRC, and those that were missed between two others."""
        return self._packets - self.good_packets

    @property
    def evm_db(self) -> float | None:
        """The EVM of the good packets against what was sent, or of all against the nearest points.

        The second is used only if no packet was good, and understates the true EVM.
        """
        return to_db(self._error_power / self._scored) if self._scored else None

    @property
    def warnings(self) -> list[str]:
        sure = max(_SURE, self._packets / 2)  # a few headers may share the same bit error
        found = [f"The signal carries {what}." for what, n in self._foreign.items() if n >= sure]
        if self._scored and not self.good_packets:
            found.append(
                "No packet passed its CRC, so the EVM is against the nearest points, and the "
                "true EVM is worse."
            )
        elif self.packet_errors > max(0.1 * self._packets, 1):
            found.append(
                f"The EVM is that of the {self.good_packets} good packets of {self._packets}. "
                "The others were worse, or were not heard."
            )
        return found

    def _score(self, packet: DemodulatedPacket, sent: Complex) -> None:
        self._scored += 1
        self._error_power += float(np.mean(np.abs(packet.payload - sent) ** 2))
        self.constellation, self.offset_hz = packet.constellation, packet.offset_hz
        self.last_symbols = packet.payload
