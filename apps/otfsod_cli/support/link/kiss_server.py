"""KISS over TCP, as a software TNC serves it. No client can hold up the link or another client."""

import functools
import re
import selectors
import socket
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field

from otfsod._checks import whole_number
from otfsod._link import kiss

_ADDRESS = re.compile(r"(?:(?:\[(?P<v6>[^\]]+)\]|(?P<host>[^:]*)):)?(?P<port>\d+)")
_MAX_CLIENTS = 32
_READ_BYTES = 1 << 14
# For each client, here and again in the kernel: more than the longest burst holds.
_UNREAD_BYTES = 1 << 18


@dataclass
class _Client:
    decoder: kiss.Decoder = field(default_factory=kiss.Decoder)
    unsent: bytearray = field(default_factory=bytearray)


class KissServer(ExitStack):
    """Listens on "PORT" or "HOST:PORT". Every client gets every frame from the air."""

    def __init__(self, address: str) -> None:
        super().__init__()
        match = _ADDRESS.fullmatch(address)
        if not match:
            raise ValueError(f"--kiss is {address!r}, but must be PORT or HOST:PORT")
        host = match["v6"] or match["host"] or "127.0.0.1"
        port = whole_number("the KISS port", int(match["port"]), 1, 65535)
        self.address = f"[{host}]:{port}" if match["v6"] else f"{host}:{port}"
        #: Frames from clients that were malformed or too long, and frames that one did not read.
        self.bad_frames = self.unread = 0
        family = socket.AF_INET6 if match["v6"] else socket.AF_INET
        try:
            self._listener = self.enter_context(socket.create_server((host, port), family=family))
        except OSError as error:
            raise ValueError(f"cannot serve KISS on {self.address}: {error.strerror}") from None
        self._listener.setblocking(False)
        self._clients: dict[socket.socket, _Client] = {}
        self._reading = True
        self.callback(self._close_clients)

    @property
    def clients(self) -> int:
        return len(self._clients)

    def watch(self, selector: selectors.BaseSelector, take: Callable[[bytes], None]) -> None:
        self._selector, self._take = selector, take
        selector.register(self._listener, selectors.EVENT_READ, self._accept)

    def hold_back(self, held: bool) -> None:
        """While the clients are not read, TCP makes them wait, as with any TNC."""
        if self._reading == held:
            self._reading = not held
            for connection in self._clients:
                self._choose_events(connection)

    def write(self, frame: bytes) -> None:
        # Any other command, from the air, would reconfigure a TNC behind the client.
        if not kiss.is_data(frame):
            return
        encoded = kiss.encode(frame)
        for connection, client in list(self._clients.items()):
            if len(client.unsent) + len(encoded) > _UNREAD_BYTES:
                self.unread += 1
            else:
                client.unsent += encoded
                self._serve(connection, selectors.EVENT_WRITE)

    def _accept(self, _: int) -> None:
        try:
            connection = self._listener.accept()[0]
        except (BlockingIOError, ConnectionError):
            return
        if len(self._clients) == _MAX_CLIENTS:
            connection.close()
            return
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _UNREAD_BYTES)
        # Or a client whose computer vanished would keep its place for ever.
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self._clients[connection] = _Client()
        self._choose_events(connection)

    def _choose_events(self, connection: socket.socket) -> None:
        wanted = selectors.EVENT_READ * self._reading
        wanted |= selectors.EVENT_WRITE * bool(self._clients[connection].unsent)
        if connection in self._selector.get_map():
            self._selector.unregister(connection)
        if wanted:
            self._selector.register(connection, wanted, functools.partial(self._serve, connection))

    def _serve(self, connection: socket.socket, events: int) -> None:
        if (client := self._clients.get(connection)) is None:
            return
        if events & selectors.EVENT_WRITE:
            try:
                del client.unsent[: connection.send(client.unsent)]
            except BlockingIOError:
                pass
            except OSError:
                # It has gone, but what it sent first is still to be read.
                client.unsent.clear()
            self._choose_events(connection)
        if events & selectors.EVENT_READ:
            self._read(connection, client.decoder)

    def _read(self, connection: socket.socket, decoder: kiss.Decoder) -> None:
        try:
            data = connection.recv(_READ_BYTES)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self._selector.unregister(connection)
            del self._clients[connection]
            connection.close()
        before = decoder.bad
        for frame in decoder.feed(data):
            self._take(frame)
        self.bad_frames += decoder.bad - before

    def _close_clients(self) -> None:
        for connection in self._clients:
            connection.close()
