"""ZeroMQ as gr-zeromq uses it: messages of bare samples; sinks bind, and sources connect.

PUSH and PULL lose nothing, because the sender waits. PUB and SUB, chosen by "pub+" or "sub+" before
the address, behave as radios do: the sender keeps real time, and a slow reader drops samples.
A SUB source may ask for a key, which then goes before each message as a part of its own.
An empty message ends the stream; gr-zeromq's sources pass over it.
"""

import errno
import re
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np
import zmq
from zmq.utils.monitor import recv_monitor_message

from otfsod._checks import Samples, whole_number
from otfsod._io.backlog import Backlog
from otfsod._io.formats import FORMATS, NO_BYTES, Bytes, SampleFormat
from otfsod._io.layout import warn
from otfsod._io.stored import StoredSource
from otfsod._io.stream import CHUNK_SAMPLES, IDLE_S, Sink, Source

_ADDRESS = re.compile(r"(?P<broadcast>[ps]ub\+)?tcp://(?:(?P<host>[^/;]*):)?(?P<port>\d+)")
_IDLE_MS = int(1000 * IDLE_S)
_QUEUED_MESSAGES = 64
# Longer than the 0.1 to 0.2 s between a waiting peer's attempts to connect.
_JOIN_MS = 400
_LEAVE_MS = 1000
# gr-zeromq's tag header opens with this magic number and version.
_TAG_HEADER = b"\xf0\x5f\x01"
_SUBSCRIBE = b"\x01"


def parse_address(address: str) -> tuple[str, bool]:
    """The endpoint, and whether the pattern is PUB and SUB."""
    match = _ADDRESS.fullmatch(address)
    if not match:
        raise ValueError(
            f"the address is {address!r}, but a socket's must be tcp://:PORT or tcp://HOST:PORT, "
            "with pub+ or sub+ in front for PUB and SUB"
        )
    host = "127.0.0.1" if match["host"] in (None, "", "localhost") else match["host"]
    port = whole_number("the port", int(match["port"]), 1, 65535)
    return f"tcp://{host}:{port}", bool(match["broadcast"])


def new_socket(stack: ExitStack, kind: int, queued: int = _QUEUED_MESSAGES) -> zmq.Socket:
    # Each has its own context, because only ending that waits for the last messages to leave.
    socket = stack.enter_context(stack.enter_context(zmq.Context()).socket(kind))
    socket.linger = 0
    socket.hwm = queued
    return socket


def attach(stack: ExitStack, bind_or_connect: Any, endpoint: str) -> None:
    try:
        bind_or_connect(endpoint)
    except zmq.ZMQError as error:
        stack.close()
        raise OSError(error.errno, zmq.strerror(error.errno or 0), endpoint) from None


class _SocketSource(StoredSource):
    live = True

    def __init__(self, endpoint: str, kind: int, given: SampleFormat | None, antennas: int) -> None:
        super().__init__(endpoint, FORMATS["cf32"], given)
        self.take_antennas(antennas)
        self._endpoint = endpoint
        self._started = self._ended = False
        self._socket = new_socket(self, kind)
        if kind == zmq.SUB:
            self._socket.subscribe(b"")
        attach(self, self._socket.connect, endpoint)

    def _receive(self) -> bytes:
        # A PUB sink's key, if it has one, is a part of its own before the samples.
        message = self._socket.recv_multipart()[-1]
        if not self._started and message.startswith(_TAG_HEADER) and not any(message[15:19]):
            raise ValueError(f"{self._endpoint} sends tags; turn off Pass Tags in its sink")
        self._started, self._ended = True, not message
        return message

    def _read(self) -> Iterator[Bytes]:
        wanted = CHUNK_SAMPLES * self.sample_format.size
        while not self._ended:
            if not self._socket.poll(_IDLE_MS):
                yield NO_BYTES
                continue
            stored = bytearray(self._receive())
            while not self._ended and len(stored) < wanted and self._socket.poll(0):
                stored += self._receive()
            yield np.frombuffer(stored, np.uint8)

    def __iter__(self) -> Iterator[Samples]:
        return self._decode(self._read())


class _Subscriber(Backlog):
    """Reads at once on its own thread, because what ZeroMQ itself drops cannot be counted."""

    def __init__(self, source: _SocketSource) -> None:
        super().__init__()
        self.sample_format = source.sample_format
        self._leaving = threading.Event()
        reader = threading.Thread(target=self._read, args=(source,), daemon=True)
        reader.start()
        self.callback(reader.join)
        self.callback(self._leaving.set)

    def _read(self, source: _SocketSource) -> None:
        try:
            with source:
                for samples in source:
                    if self._leaving.is_set():
                        break
                    self.put(samples)
        except Exception as error:
            self.end(error)
        else:
            self.end()


def open_source(address: str, given: SampleFormat | None, antennas: int) -> Source:
    endpoint, broadcast = parse_address(address)
    source = _SocketSource(endpoint, zmq.SUB if broadcast else zmq.PULL, given, antennas)
    return _Subscriber(source) if broadcast else source


def _describe(key: bytes) -> str:
    return f"the key {key[:40].decode(errors='replace')!r}" if key else "no key"


class SocketSink(Sink):
    """Sends nothing until a receiver has connected, so the start is never lost."""

    def __init__(self, address: str, sample_rate: float, sample_format: SampleFormat) -> None:
        super().__init__()
        self._endpoint, self._broadcast = parse_address(address)
        self._format = sample_format
        self.sample_rate = sample_rate
        self._due = 0.0
        self._key: bytes | None = None
        self._socket = new_socket(self, zmq.XPUB if self._broadcast else zmq.PUSH)
        self._events = self.enter_context(
            self._socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED)
        )
        self.callback(self._socket.disable_monitor)
        self._joined = False
        self._socket.sndtimeo = _IDLE_MS
        attach(self, self._socket.bind, self._endpoint)
        self.push(self._end_stream)

    def _follow_subscriptions(self) -> None:
        """Waits for the first, and takes its key. A second key would send some samples twice."""
        while self._key is None or self._socket.poll(0):
            message = self._socket.recv()
            if not message.startswith(_SUBSCRIBE):
                continue
            key = message.removeprefix(_SUBSCRIBE)
            if self._key is None:
                self._key = key
            elif key != self._key:
                warn(
                    self._endpoint,
                    f"sends with {_describe(self._key)}, as its first subscriber asked, but "
                    f"another asks for {_describe(key)}; give them all the same",
                )

    def _keep_real_time(self, count: int) -> None:
        now = time.monotonic()
        time.sleep(max(self._due - now, 0))
        self._due = max(self._due, now - IDLE_S) + count / self.sample_rate

    def _send(self, message: Any, count: int) -> None:
        if self._broadcast:
            self._follow_subscriptions()
            self._keep_real_time(count)
        while True:
            with suppress(zmq.Again):
                self._socket.send_multipart([self._key, message] if self._key else [message])
                return
            self._require_receiver()

    def _require_receiver(self) -> None:
        while self._events.poll(0):
            event = recv_monitor_message(self._events)["event"]
            if self._joined and event == zmq.EVENT_DISCONNECTED:
                raise OSError(errno.EPIPE, "the receiver left before the end", self._endpoint)
            self._joined |= event == zmq.EVENT_HANDSHAKE_SUCCEEDED

    def write(self, samples: Samples) -> None:
        for start in range(0, len(samples), CHUNK_SAMPLES):
            part = samples[start : start + CHUNK_SAMPLES]
            self._send(self._format.encode(part), len(part))

    def _end_stream(self, error_type: type | None, *_: object) -> None:
        if error_type is None:
            with suppress(BrokenPipeError):
                self._send(b"", 0)
            self._socket.linger = _LEAVE_MS if self._broadcast else -1


class Publisher(ExitStack):
    """A PUB socket for text messages. It never waits for a slow subscriber."""

    def __init__(self, address: str) -> None:
        super().__init__()
        endpoint, _ = parse_address(address)
        self._socket = new_socket(self, zmq.XPUB, queued=1000)
        attach(self, self._socket.bind, endpoint)
        self._socket.linger = _LEAVE_MS
        self._socket.poll(_JOIN_MS)

    def publish(self, text: str) -> None:
        self._socket.send_string(text)
