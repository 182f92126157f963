"""A device's network link on loopback, with the faults that a real link has."""

import contextlib
import socket
import socketserver
import threading
from collections.abc import Callable

LONGEST_LINE = 4096


class Connection:
    """One client's connection. Every read raises `ConnectionError` once the client has gone."""

    def __init__(self, link: "Link", client: socket.socket) -> None:
        self._link = link
        self._client = client
        self._reader = client.makefile("rb")
        self._withheld = b""

    def command(self) -> str:
        """Read the next command line that reaches the device."""
        while True:
            raw = self._reader.readline(LONGEST_LINE)
            if not raw.endswith(b"\n"):
                raise ConnectionError
            line = raw.decode("ascii", "replace").strip()
            if line and self._link.passes(self._client, line):
                self._client.sendall(self._withheld)
                self._withheld = b""
                return line

    def payload(self, size: int) -> bytes:
        data = self._reader.read(size)
        if len(data) < size:
            raise ConnectionError
        return data

    def reply(self, data: bytes) -> None:
        if self._link.takes_late_reply():
            self._withheld = data
        else:
            self._client.sendall(data)

    def close(self) -> None:
        self._reader.close()


class Link:
    """Runs `converse` for each client. The device behind it keeps its state through any fault.

    Attributes:
        commands: how many lines have arrived.
        on_command: called with each line before the device sees it, to time a fault.
    """

    def __init__(self, converse: Callable[[Connection], None]) -> None:
        self.commands = 0
        self.on_command: Callable[[str], None] | None = None
        self._converse = converse
        self._clients: dict[socket.socket, threading.Thread] = {}
        self._lock = threading.Lock()
        self._stalled = self._unplugged = self._late = self._closed = False
        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), self._serve)  # type: ignore[arg-type]
        self._server.daemon_threads = True
        self.port = self._server.server_address[1]
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def drop(self) -> None:
        """Cut the present connections. New ones work."""
        with self._lock:
            for client in self._clients:
                with contextlib.suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)
            threads = set(self._clients.values()) - {threading.current_thread()}
            self._clients.clear()
        for thread in threads:
            thread.join(1)  # until the device has let go of what that client held

    def unplug(self) -> None:
        """Cut the present connections, and every new one until `restore`."""
        self._unplugged = True
        self.drop()

    def stall(self) -> None:
        """Keep the connections but lose every command, until `restore`."""
        self._stalled = True

    def delay_reply(self) -> None:
        """Hold the next reply back until that client's next command, so that it comes too late."""
        self._late = True

    def restore(self) -> None:
        self._stalled = self._unplugged = self._late = False

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        self.unplug()
        # Closing a listener does not wake its thread on every system; a last client does.
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self.port), 5):
            self._acceptor.join(5)
        self._server.server_close()

    def passes(self, client: socket.socket, line: str) -> bool:
        """Tell a `Connection` whether the device gets this line."""
        self.commands += 1
        if self.on_command is not None:
            self.on_command(line)
        if client not in self._clients:
            raise ConnectionError
        return not self._stalled

    def takes_late_reply(self) -> bool:
        """Tell a `Connection` whether this reply is the one to hold back."""
        late, self._late = self._late, False
        return late

    def _accept(self) -> None:
        while not self._closed:
            self._server.handle_request()

    def _serve(self, client: socket.socket, *_: object) -> None:
        with self._lock:
            if self._unplugged:
                return
            self._clients[client] = threading.current_thread()
        with contextlib.closing(Connection(self, client)) as connection:
            try:
                with contextlib.suppress(OSError):  # the client went away
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._converse(connection)
            finally:
                with self._lock:
                    self._clients.pop(client, None)
