"""These are the checks of version 1. Each says what it saw, or raises `DeviceError`."""

import random
import time
from collections.abc import Callable
from dataclasses import replace

from tris_hw.controllers.conformance.probe import Probe, require
from tris_hw.controllers.conformance.streaming import STREAM_CHECKS
from tris_hw.protocol.framing import encode
from tris_hw.protocol.messages import (
    MAX_DIVIDER,
    REPLY,
    STATIC,
    U32,
    Command,
    Request,
    Result,
    Timing,
)

_WATCHDOG_S = 0.3


def _limits(probe: Probe) -> str:
    hello, board = probe.hello, probe.board
    rate_hz = hello.clock_hz / hello.min_divider
    has = f"{hello.memory_slots:,} slots a bank, {rate_hz:,.0f} slots a second"
    enough = hello.memory_slots >= board.memory_slots and rate_hz >= board.max_slot_rate_hz
    claim = f"{board.memory_slots:,} and {board.max_slot_rate_hz:,.0f}"
    require(enough, f"{has}, but the map says {claim}")
    return has


def _bad_requests(probe: Probe) -> str:
    for kind in (0, 0x7F):
        probe.expect(Result.UNKNOWN_COMMAND, f"command {kind}", kind)
    wrong_lengths = {
        Command.HELLO: (1,),
        Command.STATUS: (1,),
        Command.WRITE: (0, 4),
        Command.VERIFY: (13, 15),
        Command.SWAP: (3, 5),
        Command.STOP: (1,),
        Command.WATCHDOG: (3, 5),
    }
    for command, lengths in wrong_lengths.items():
        for length in lengths:
            what = f"{command.name} with {length} bytes"
            probe.expect(Result.BAD_LENGTH, what, command, bytes(length))
    return "unknown commands and wrong lengths are refused"


def _ranges(probe: Probe) -> str:
    slots, least = probe.hello.memory_slots, probe.hello.min_divider
    size = slots * probe.slot_bytes
    probe.expect(Result.OK, "WRITE of the last byte", Command.WRITE, U32.pack(size - 1) + b"x")
    for offset in (size - 1, size + 2**24, 2**32 - 1):
        what = f"WRITE of 2 bytes at {offset:,}"
        probe.expect(Result.OUT_OF_RANGE, what, Command.WRITE, U32.pack(offset) + b"xy")
    timings = [
        Timing(0, 1, 1, least),
        Timing(slots + 1, 1, 1, least),
        Timing(1, 0, 1, least),
        Timing(3, 2, 1, least),
        Timing(1, 1, 0, least),
        Timing(2, 1, 1, 0),
        Timing(2, 1, 1, least - 1),
    ]
    for timing in timings:
        probe.expect(Result.OUT_OF_RANGE, f"VERIFY of {timing}", Command.VERIFY, timing.pack())
    return "writes past the bank and impossible timings are refused"


def _checksums(probe: Probe) -> str:
    timing = Timing(min(64, probe.hello.memory_slots), 1, 1, probe.divider)
    size, rng = timing.slots * probe.slot_bytes, random.Random(0)
    troubling_cobs = bytes(64) + b"\xff" * 32 + bytes(range(256))
    for image in (bytes(size), b"\xff" * size, bytes(rng.choices(troubling_cobs, k=size))):
        probe.stage(timing, image)
    return "zeros, ones and random bytes are stored as sent"


def _play(probe: Probe) -> str:
    for timing in (STATIC, probe.short_timing(), probe.short_timing(), STATIC):
        probe.play(timing)
    return "static and timed tables verify, start and show in the status"


def _stop(probe: Probe) -> str:
    probe.play(probe.short_timing())
    for _ in range(2):
        status = probe.stop()
        require(not any(status.pack()), f"after STOP came {status}, not all zeros")
    return "goes to the safe state"


def _damaged_frames(probe: Probe) -> str:
    link, playing = probe.link, probe.play(STATIC)
    damages: dict[str, Callable[[bytes], bytes]] = {
        "a wrong CRC": lambda frame: frame[:-2] + bytes([frame[-2] % 255 + 1, 0]),
        "a byte missing": lambda frame: frame[:-2] + b"\0",
        "a byte too many": lambda frame: frame[:-1] + b"\1\0",
        "600 bytes of noise joined on": lambda frame: b"\x55" * 600 + frame[1:],
    }
    cases = [(what, Request(Command.STOP), damage) for what, damage in damages.items()]
    for what, request, damage in [*cases, ("the reply bit", Request(Command.STOP | REPLY), bytes)]:
        bad, good = link.packet(request), link.packet(Request(Command.STATUS))
        link.send(damage(encode(bad)) + encode(good))
        answered = link.collect([bad, good])
        require(0 not in answered, f"a frame with {what} was answered")
        require(1 in answered, f"the frame after one with {what} was not answered")
        require(probe.status() == playing, f"a STOP with {what} was obeyed")
    return "are ignored, and the next frame is answered"


def _unverified_swaps(probe: Probe) -> str:
    earlier, playing = probe.play(probe.short_timing()), probe.play(STATIC)

    def refuses(what: str, checksum: int) -> None:
        probe.expect(Result.NOT_VERIFIED, f"SWAP {what}", Command.SWAP, U32.pack(checksum))

    refuses("back to the table before", earlier.checksum)
    checksum = probe.stage(probe.short_timing())
    refuses("with a wrong checksum", checksum ^ 1)
    probe.write(b"\0")
    refuses("after a later WRITE", checksum)
    require(probe.status() == playing, "an upload with no SWAP changed what plays")
    checksum = probe.stage(probe.short_timing())
    probe.stop()
    refuses("after STOP", checksum)
    return "only a table that was verified, and not touched since, can start"


def _repeats(probe: Probe) -> str:
    first = probe.play(STATIC)
    timing = probe.short_timing()
    checksum = probe.stage(timing)
    require(probe.verify(timing) == checksum, "a second VERIFY gave another checksum")
    require(probe.swap(first.checksum) == first, "SWAP to the table that plays changed the status")
    for _ in range(3):
        status = probe.settle(probe.swap(checksum))
        require(status.playing == checksum, "a repeated SWAP changed what plays")
    return "change nothing"


def _frame_boundary(probe: Probe) -> str:
    ten_seconds = min(10 * probe.hello.clock_hz, MAX_DIVIDER)
    slow = probe.play(replace(STATIC, divider=ten_seconds))
    status = probe.swap(probe.stage(STATIC))
    require(status == replace(slow, flags=3), f"SWAP in mid-frame gave {status}")
    probe.expect(Result.BUSY, "WRITE while a swap waits", Command.WRITE, bytes(5))
    probe.expect(Result.BUSY, "VERIFY while a swap waits", Command.VERIFY, STATIC.pack())
    require(not any(probe.stop().pack()), "STOP did not cancel the swap")
    return "a swap waits for the frame's end, and STOP does not"


def _full_banks(probe: Probe) -> str:
    resent = probe.link.resent
    for _ in range(2):
        probe.play(Timing(probe.hello.memory_slots, 1, 1, probe.divider))
        probe.stop()  # so as not to wait for so long a frame
    lost, window = probe.link.resent - resent, probe.hello.window
    require(not lost, f"{lost} requests were lost with the window of {window} that hello gives")
    return f"both filled at a window of {window}, and no request lost"


def _feed_watchdog(probe: Probe) -> bool:
    """Feeds it for longer than its timeout. Returns False if a stall of the host let it expire."""
    playing, fed_s = probe.play(STATIC), time.monotonic()
    probe.watchdog(round(_WATCHDOG_S * 1000))
    for _ in range(7):
        time.sleep(_WATCHDOG_S / 6)
        before_s, fed_s = fed_s, time.monotonic()
        if probe.status() != playing:
            stalled = time.monotonic() - before_s > _WATCHDOG_S
            require(stalled, "it expired while requests kept coming")
            return False
    return True


def _watchdog(probe: Probe) -> str:
    fed = any(_feed_watchdog(probe) for _ in range(5))
    require(fed, "this computer or its link stalled too often to feed it. Close other programs")
    time.sleep(1.2 * _WATCHDOG_S)
    status = probe.status()
    require(status.playing is None, f"the table still plays after {_WATCHDOG_S} s of silence")
    require(status.watchdog_expired, "the status does not say that it expired")
    probe.watchdog(round(_WATCHDOG_S * 1000))
    probe.watchdog(0)
    playing = probe.play(STATIC)
    time.sleep(1.2 * _WATCHDOG_S)
    require(probe.status() == playing, "it expired though it was switched off")
    return "any request feeds it, silence trips it, 0 disarms it"


def _left_safe(probe: Probe) -> str:
    status = probe.status()
    require(status.playing is None, "a table still plays after STOP: switch the controller off")
    return "no table plays"


CHECKS: dict[str, Callable[[Probe], str]] = {
    "limits": _limits,
    "bad requests": _bad_requests,
    "ranges": _ranges,
    "checksums": _checksums,
    "play": _play,
    "stop": _stop,
    "damaged frames": _damaged_frames,
    "unverified swaps": _unverified_swaps,
    "repeated commands": _repeats,
    "frame boundary": _frame_boundary,
    "full banks": _full_banks,
    "watchdog": _watchdog,
    **STREAM_CHECKS,
    "left safe": _left_safe,
}
