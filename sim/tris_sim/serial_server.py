"""A serial device on a loopback socket, for pyserial's `socket://`."""

import contextlib
import select
import socket
import threading
import time
from typing import Protocol, Self

# Small, so that a slow device's first replies leave before it has seen the last request.
_CHUNK_BYTES = 512


class SerialDevice(Protocol):
    def receive(self, data: bytes) -> bytes:
        """Take bytes from the host, split anywhere, and return what the device sends back."""


class SerialServer:
    """Serves `device` at `url` until closed. The device keeps its state between connections.

    Attributes:
        boot_s: how long it hears nothing after each connection, as a board that restarts when its
            port is opened.
    """

    def __init__(self, device: SerialDevice) -> None:
        self.boot_s = 0.0
        self._device = device
        self._device_lock = threading.Lock()
        self._clients: set[socket.socket] = set()
        self._clients_lock = threading.Lock()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.setblocking(False)
        self.url = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"
        # Closing a listener does not wake its thread on every system; closing `_alarm` does.
        self._alarm, self._woken = socket.socketpair()
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def disconnect(self) -> None:
        """Drop the client, as a pulled cable does. It may connect again."""
        with self._clients_lock:
            self._admit()  # a client may be connected before the accepting thread has run
            for client in self._clients:
                with contextlib.suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._alarm.close()
        self._acceptor.join(timeout=5)
        self._listener.close()
        self._woken.close()
        self.disconnect()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _accept(self) -> None:
        while self._woken not in select.select([self._listener, self._woken], [], [])[0]:
            with self._clients_lock:
                self._admit()

    def _admit(self) -> None:
        with contextlib.suppress(OSError):  # nobody else is waiting
            while True:
                client, _ = self._listener.accept()
                self._clients.add(client)
                threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        try:
            with contextlib.suppress(OSError):  # the client went away
                client.setblocking(True)
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                booted_s = time.monotonic() + self.boot_s
                while data := client.recv(_CHUNK_BYTES):
                    if time.monotonic() < booted_s:
                        continue
                    with self._device_lock:
                        reply = self._device.receive(data)
                    client.sendall(reply)
        finally:
            with self._clients_lock:
                self._clients.remove(client)
                client.close()
