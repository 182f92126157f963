"""Controllers that break the protocol in one way each."""

from collections.abc import Callable

from tris_hw.protocol.framing import Decoder, Packet, encode
from tris_hw.protocol.messages import REPLY, Command

Ask = Callable[[int, bytes], bytes]
Quirk = Callable[[int, bytes, Ask], bytes | None]


class Broken:
    """`quirk(kind, body, ask)` gives the reply's body, or None for silence; `ask` is `device`."""

    def __init__(self, device, quirk: Quirk) -> None:
        self.device = device
        self._quirk = quirk
        self._decoder = Decoder()

    def receive(self, data: bytes) -> bytes:
        replies = b""
        for request in self._decoder.feed(data):
            body = (
                None if request.kind & REPLY else self._quirk(request.kind, request.body, self.ask)
            )
            if body is not None:
                replies += encode(Packet(request.sequence, request.kind | REPLY, body))
        return replies

    def ask(self, kind: int, body: bytes = b"") -> bytes:
        return ask(self.device, kind, body)


def ask(device, kind: int, body: bytes = b"") -> bytes:
    (reply,) = Decoder().feed(device.receive(encode(Packet(7, kind, body))))
    assert (reply.sequence, reply.kind) == (7, kind | REPLY)
    return reply.body


def on(command: Command, instead: Callable[[bytes, Ask], bytes | None]) -> Quirk:
    return lambda kind, body, ask: instead(body, ask) if kind == command else ask(kind, body)


def hello_with(offset: int, value: bytes) -> Quirk:
    def changed(body: bytes, ask: Ask) -> bytes:
        reply = ask(Command.HELLO, body)
        return (
            reply[: 1 + offset] + value + reply[1 + offset + len(value) :] if reply[1:] else reply
        )

    return on(Command.HELLO, changed)


def flips_a_written_bit(body: bytes, ask: Ask) -> bytes:
    return ask(Command.WRITE, body[:-1] + bytes([body[-1] ^ 1]) if body else body)


def ignores_stop(body: bytes, ask: Ask) -> bytes:
    return ask(Command.STATUS, body)
