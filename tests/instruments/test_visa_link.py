"""Line ends, pauses, baud rates and late replies, on a socket and on a real serial port."""

import os
import socket
import sys
import threading
import time
from contextlib import closing, suppress
from types import SimpleNamespace

import pytest

from tests.sim import benches as b
from tris_hw.errors import DeviceError
from tris_hw.instruments import visa_link
from tris_hw.instruments.supply import BenchSupply
from tris_hw.instruments.visa_link import LinkSettings
from tris_hw.locks import DeviceTaken


@pytest.fixture
def served():
    with b.make_bench() as bench:
        yield bench.serve(supply=True, turntable=None)


class SerialSupply:
    """The emulated supply on a pseudo-terminal. `late` goes out before its next reply."""

    def __init__(self, emulator):
        self.late, self.holds_back, self.line_end = b"", False, b"\n"
        self._emulator = emulator
        self._master, self.slave = os.openpty()
        self.resource = f"ASRL{os.ttyname(self.slave)}::INSTR"
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def _serve(self):
        line = b""
        with suppress(OSError):
            while byte := os.read(self._master, 1):
                line += byte
                if line.endswith(self.line_end):
                    reply, line = self._emulator.answer(line.decode().strip()), b""
                    if self.holds_back:
                        self.late, self.holds_back = reply, False
                    else:
                        late, self.late = self.late, b""
                        os.write(self._master, late + reply)

    def close(self):
        os.close(self.slave)
        self._thread.join(30)
        os.close(self._master)


@pytest.fixture
def port(served):
    if sys.platform == "win32":
        pytest.skip("needs a pseudo-terminal")
    with closing(SerialSupply(served.emulators["supply"])) as port:
        yield port


@pytest.fixture
def watts(served):
    with closing(BenchSupply(served.supply)) as supply:
        return supply.power_w()


@pytest.mark.parametrize("end", [b"\n", b"\r", b"\r\n", b"\0", b"\n\0"])
def test_any_usual_line_end_is_understood(served, watts, end):
    served.emulators["supply"].terminator = end
    with closing(BenchSupply(served.supply)) as supply:
        assert supply.simulated and supply.power_w() == watts


def test_a_late_reply_on_a_serial_port_is_not_taken_for_the_next(port, watts):
    with closing(BenchSupply(port.resource, link=LinkSettings(timeout_s=1))) as supply:
        port.holds_back = True
        with pytest.raises(DeviceError, match="did not answer"):
            supply.power_w()
        assert supply.power_w() == watts


@pytest.mark.parametrize("late", [b"12.0000\n", b"tris-sim,supply (generic dialect),0,1\n"])
def test_nor_is_a_late_reply_to_an_earlier_program(port, watts, late):
    port.late = late
    with closing(BenchSupply(port.resource)) as supply:
        assert supply.simulated and supply.power_w() == watts


def test_the_settings_reach_the_port(served, port, watts, monkeypatch):
    import termios

    pauses = []
    monkeypatch.setattr(visa_link, "time", SimpleNamespace(sleep=pauses.append))
    port.line_end, served.emulators["supply"].terminator = b"\r", b"\0"
    link = LinkSettings(read_termination="\0", write_termination="\r", baud=19200, delay_s=0.25)
    with closing(BenchSupply(port.resource, link=link)) as supply:
        pauses.clear()
        assert supply.power_w() == watts
        assert termios.tcgetattr(port.slave)[4] == termios.B19200
    assert pauses == [0.25, 0.25]


@pytest.mark.parametrize(
    ("resource", "package"),
    [("USB0::0x1AB1::0x0E11::DP8::INSTR", "pyusb"), ("GPIB0::7::INSTR", "gpib-ctypes")],
)
def test_the_package_that_a_bus_lacks_is_named(resource, package, monkeypatch):
    monkeypatch.setenv("PYVISA_LIBRARY", "@py")
    monkeypatch.setattr(visa_link, "find_spec", lambda _: None)
    monkeypatch.setattr("pyvisa.ResourceManager.open_resource", lambda *_, **__: pytest.fail())
    with pytest.raises(DeviceError, match=f"pip install {package}"):
        BenchSupply(resource)


@pytest.mark.parametrize("listens", [False, True])
def test_a_refused_socket_is_told_from_a_silent_one_as_on_windows(monkeypatch, listens):
    """There `select` reports a failed connection only as an exception, which pyvisa-py ignores."""
    from pyvisa_py import tcpip

    def never_ready(_read, _write, _exceptions, timeout_s):
        time.sleep(timeout_s)
        return [], [], []

    if sys.platform != "win32" or listens:
        monkeypatch.setattr(tcpip, "select", SimpleNamespace(select=never_ready))
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if listens:
            ours.listen()
        resource = f"TCPIP::127.0.0.1::{ours.getsockname()[1]}::SOCKET"
        with pytest.raises(DeviceError) as fault:
            BenchSupply(resource, link=LinkSettings(timeout_s=0.1))
    assert isinstance(fault.value, DeviceTaken) != listens
