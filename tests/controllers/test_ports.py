"""Each way in which a port fails to open has its own hint."""

import errno
import os
import socket
import sys
import threading
from contextlib import closing
from types import SimpleNamespace

import pytest
import serial
import serial.rfc2217

from tests.controllers.boards import make_board, random_table, same_table
from tests.sim import benches as b
from tris_hw.config.maps import load_map
from tris_hw.config.plugins import load_plugin
from tris_hw.controllers.ports import PORT_ERRORS, open_port
from tris_hw.controllers.tris import TrisController
from tris_hw.errors import DeviceError, InputError
from tris_sim.controller import SimController
from tris_sim.serial_server import SerialServer


class Echo:
    def receive(self, data):
        return data


def test_a_missing_port(tmp_path):
    with pytest.raises(DeviceError, match=r"ttyUSB9: there is no such port"):
        open_port(str(tmp_path / "ttyUSB9"), 115200, 1)


def test_a_file_that_is_no_port(tmp_path):
    (tmp_path / "notes").touch()
    with pytest.raises(DeviceError, match="cannot be opened"):
        open_port(str(tmp_path / "notes"), 115200, 1)


def test_a_refused_socket():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(DeviceError, match="refused"):
            open_port(f"socket://127.0.0.1:{unheard.getsockname()[1]}", 115200, 1)


@pytest.mark.parametrize(
    ("error", "hint"),
    [
        (serial.SerialException(errno.EACCES, "could not open port"), "dialout"),
        (serial.SerialException(errno.EBUSY, "could not open port"), "another program"),
        # As pyserial words them on Windows.
        (serial.SerialException("could not open port 'COM4': PermissionError(13)"), "another"),
        (serial.SerialException("could not open port 'COM4': FileNotFoundError(2)"), "no such"),
    ],
)
def test_errors_that_this_machine_cannot_cause(monkeypatch, error, hint):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(serial, "serial_for_url", fail)
    with pytest.raises(DeviceError, match=hint):
        open_port("COM4", 115200, 1)


@pytest.mark.parametrize(("port", "baud"), [("sockit://x", 9600), ("loop://", 0)])
def test_a_bad_url_or_baud_rate_is_bad_input(port, baud):
    with pytest.raises(InputError, match=port):
        open_port(port, baud, 1)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_busy_port_and_one_that_vanishes():
    master, slave = os.openpty()
    name = os.ttyname(slave)
    os.close(slave)
    with open_port(name, 115200, 1) as port:
        with pytest.raises(DeviceError, match="another program"):
            open_port(name, 115200, 1)
        os.close(master)
        for call in (lambda: port.read(1), lambda: port.in_waiting, port.reset_input_buffer):
            with pytest.raises(PORT_ERRORS):
                call()


def test_a_socket_counts_what_waits_and_closes_without_sleeping(monkeypatch):
    with SerialServer(Echo()) as server:
        port = open_port(server.url, 115200, 30)
        port.write(b"hello")
        assert port.read(1) == b"h"
        assert port.in_waiting == 4
        monkeypatch.setattr(serial.urlhandler.protocol_socket, "time", None)
        port.close()
        assert not port.is_open


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # pyserial's, on Thread.setDaemon
def test_a_table_is_played_over_rfc_2217():
    board = make_board(lanes=8, bits=8, memory_slots=64)
    device, table = SimController(board), random_table(board, 64, seed=1)

    def serve():
        with server.accept()[0] as client, serial.serial_for_url("loop://") as settings:
            telnet = serial.rfc2217.PortManager(settings, SimpleNamespace(write=client.sendall))
            while data := client.recv(4096):
                reply = device.receive(b"".join(telnet.filter(data)))
                client.sendall(b"".join(telnet.escape(reply)))

    with socket.create_server(("127.0.0.1", 0)) as server:
        serving = threading.Thread(target=serve, daemon=True)
        serving.start()
        url = f"rfc2217://127.0.0.1:{server.getsockname()[1]}"
        with closing(TrisController(url, board)) as controller:
            controller.play(table)
        serving.join(30)
    assert same_table(device.output, table)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tris-4x4-1bit", "opensourceris"])
def test_a_board_that_boots_for_3_s_is_waited_for(name):
    board = load_map(name)
    with b.make_bench(board, carrier_hz=5.53e9 if name == "opensourceris" else 3.5e9) as bench:
        bench.serial_server.boot_s = 3.0
        driver = load_plugin("controller", board.controller)
        with closing(driver(bench.controller_url, board)) as controller:
            assert controller.simulated
