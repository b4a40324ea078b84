"""One end of a link, running: a thread that receives, and one that does all the rest."""

import functools
import queue
import selectors
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from typing import Protocol

from otfsod._checks import Samples
from otfsod._link.messages import Kind
from otfsod._link.station import Burst, Station
from otfsod_cli.support.link.kiss_server import KissServer
from otfsod_cli.support.link.listener import Listener, Results
from otfsod_cli.support.link.outputs import Output


class Port(Protocol):
    """Where users' packets come from and go to."""

    def watch(self, selector: selectors.BaseSelector, take: Callable[[bytes], None]) -> None:
        """Registers its files, each with a function of the events as its data."""

    def write(self, data: bytes, /) -> None: ...


class End(ExitStack):
    """Runs until it is closed. The caller's thread is free, so a stuck terminal stops nothing."""

    def __init__(
        self,
        station: Station,
        modulate: Callable[[Burst], Samples],
        output: Output,
        listener: Listener,
        ports: Mapping[Kind, Port],
    ) -> None:
        super().__init__()
        #: Packets from the air for a port that this end does not have.
        self.unclaimed = 0
        self._station, self._modulate, self._output, self._ports = station, modulate, output, ports
        self._heard: deque[Results] = deque()
        self._errors: queue.SimpleQueue[Exception] = queue.SimpleQueue()
        self._stopping = threading.Event()
        self._selector = self.enter_context(selectors.DefaultSelector())
        self._bell, self._bell_push = (self.enter_context(end) for end in socket.socketpair())
        self._bell_push.setblocking(False)
        self._selector.register(self._bell, selectors.EVENT_READ, self._deliver)
        for kind, port in ports.items():
            port.watch(self._selector, functools.partial(self._take, kind))
        self._start(self._serve)
        self._start(lambda: listener.run(self._hand_over, self._stopping))
        self.callback(self._ring)
        self.callback(self._stopping.set)

    def wait(self, seconds: float) -> None:
        """Raises the error that stopped either thread, if one does."""
        with suppress(queue.Empty):
            raise self._errors.get(timeout=seconds)

    def _start(self, work: Callable[[], None]) -> None:
        def guarded() -> None:
            try:
                work()
            except Exception as error:
                self._errors.put(error)

        thread = threading.Thread(target=guarded, name="otfsod link", daemon=True)
        thread.start()
        self.callback(thread.join)

    def _serve(self) -> None:
        station, output = self._station, self._output
        while not self._stopping.is_set():
            now = time.monotonic()
            if now >= output.ready_at and (burst := station.next_burst(now)):
                output.send(self._modulate(burst), now)
            if isinstance(server := self._ports.get(Kind.KISS), KissServer):
                server.hold_back(station.queue.full_of_kiss)
            wanted_at = now if station.queue.size else station.report_due
            wake_at = min(max(wanted_at, output.ready_at), output.keep_time(time.monotonic()))
            for key, events in self._selector.select(wake_at - time.monotonic()):
                key.data(events)

    def _take(self, kind: Kind, data: bytes) -> None:
        self._station.send(kind, data, time.monotonic())

    def _hand_over(self, results: Results) -> None:
        if results:
            self._heard.append(results)
            self._ring()

    def _ring(self) -> None:
        with suppress(BlockingIOError):
            self._bell_push.send(b"\0")

    def _deliver(self, _: int) -> None:
        self._bell.recv(4096)
        while self._heard:
            for event in self._heard.popleft():
                if message := self._station.hear(event, time.monotonic()):
                    if port := self._ports.get(message.kind):
                        port.write(message.body)
                    else:
                        self.unclaimed += 1
