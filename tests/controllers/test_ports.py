"""Each way in which a port fails to open has its own hint."""

import errno
import os
import socket
import sys

import pytest
import serial

from tris_hw.controllers.ports import PORT_ERRORS, open_port
from tris_hw.errors import DeviceError, InputError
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
