"""What the rest of the simulator needs of the simulated controller and its server."""

import contextlib
import socket

from tests.controllers.boards import make_board, random_table, safe_table, same_table
from tris_hw.controllers.tris import TrisController
from tris_sim.controller import SimController
from tris_sim.serial_server import SerialServer

BOARD = make_board()


class Shout:
    def receive(self, data):
        return data.upper()


def connect(server):
    return socket.create_connection(("127.0.0.1", int(server.url.rpartition(":")[2])), timeout=30)


def test_the_output_is_one_object_until_it_changes():
    device = SimController(BOARD)
    safe = device.output
    assert same_table(safe, safe_table(BOARD))
    with (
        SerialServer(device) as server,
        contextlib.closing(TrisController(server.url, BOARD)) as controller,
    ):
        assert device.output is safe
        controller.play(random_table(BOARD, 8))
        playing = device.output
        controller.play(random_table(BOARD, 8))
        assert device.output is playing
        controller.play(random_table(BOARD, 8, seed=1))
        assert device.output is not playing
        controller.stop()
        assert device.output is safe


def test_a_dropped_client_may_come_back():
    with SerialServer(Shout()) as server:
        assert server.url.startswith("socket://127.0.0.1:")
        for _ in range(3):
            with connect(server) as client:
                client.sendall(b"a")
                assert client.recv(1) == b"A"
                server.disconnect()
                assert client.recv(1) == b""


def test_closing_drops_the_client_and_may_be_repeated():
    server = SerialServer(Shout())
    with connect(server) as client:
        client.sendall(b"a")
        assert client.recv(1) == b"A"
        server.close()
        server.close()
        assert client.recv(1) == b""
