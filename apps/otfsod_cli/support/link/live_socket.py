"""A ZeroMQ sink that behaves as an antenna does: it sends whether or not anyone listens."""

from contextlib import suppress

import zmq

from otfsod._checks import Samples
from otfsod._io.formats import FORMATS
from otfsod._io.stream import Sink
from otfsod._io.zeromq import attach, new_socket, parse_address


class LiveSocketSink(Sink):
    """Never waits and never ends the stream, so whatever reads it outlives a restart."""

    def __init__(self, address: str, sample_rate: float, sample_format: str | None = None) -> None:
        super().__init__()
        endpoint, broadcast = parse_address(address)
        self.sample_rate = sample_rate
        self._format = FORMATS[sample_format or "cf32"]
        self._socket = new_socket(self, zmq.PUB if broadcast else zmq.PUSH)
        attach(self, self._socket.bind, endpoint)

    def write(self, samples: Samples) -> None:
        # An empty message would end the stream.
        if len(samples):
            with suppress(zmq.Again):
                self._socket.send(self._format.encode(samples).data, zmq.NOBLOCK)
