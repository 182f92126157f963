"""Recorded conversations of each version of the protocol keep their meaning."""

import json
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.controllers.wire import PORT, Wire
from tris_hw.config.maps import load_map
from tris_hw.controllers import link
from tris_hw.controllers.tris import TrisController
from tris_hw.protocol.framing import Decoder
from tris_hw.protocol.streaming import StreamCounters
from tris_sim.controller import SimController

BOARD = load_map("tris-4x4-1bit")


def recorded(version):
    path = Path(__file__).parents[1] / "data" / "0.3" / "protocol" / f"version-{version}.json"
    return [
        (step["at_s"], bytes.fromhex(step["request"]), bytes.fromhex(step["reply"]))
        for step in json.loads(path.read_text(encoding="utf-8"))
    ]


def body(frame):
    (packet,) = Decoder().feed(frame)
    return packet.body


def replies(conversation, version):
    clock = SimpleNamespace(now_s=0.0)
    device = SimController(BOARD, lambda: clock.now_s)
    device.protocol_version = version
    for at_s, request, _ in conversation:
        clock.now_s = at_s
        yield device.receive(request)


@pytest.mark.parametrize("version", [1, 2])
def test_the_simulator_answers_as_recorded(version):
    conversation = recorded(version)
    assert list(replies(conversation, version)) == [reply for *_, reply in conversation]


def test_a_host_of_version_1_sees_only_one_more_flag_in_a_controller_of_version_2():
    (*_, old_hello), *others = recorded(1)
    new_hello, *found = replies(recorded(1), 2)
    assert found == [reply for *_, reply in others]
    changes = [old ^ new for old, new in zip(body(old_hello), body(new_hello), strict=True)]
    assert changes == [0, 0, 2] + [0] * 37


@pytest.mark.parametrize("version", [1, 2])
def test_the_driver_knows_from_the_recorded_hello_whether_it_can_stream(monkeypatch, version):
    _, request, reply = recorded(version)[0]
    Wire(monkeypatch).carry = lambda data: ({request: reply}[data], 0)
    monkeypatch.setattr(link, "secrets", SimpleNamespace(randbelow=lambda _: 0))
    controller = TrisController(PORT, BOARD)
    assert f"protocol {version}" in controller.identity
    assert bool(controller.capabilities.stream_bit_s) == (version == 2)


def test_the_recorded_counters_are_read():
    counters = StreamCounters.unpack(body(recorded(2)[-1][2])[1:])
    assert counters == StreamCounters(
        flags=1, capacity=16_383, received=4, played=4, idle_symbols=6, underruns=1
    )
