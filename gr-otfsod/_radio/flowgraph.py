"""The flowgraph of its own in which a radio's block runs."""

import threading
from typing import Any

from gnuradio import gr

from otfsod._io.stream import IDLE_S

# Longer than a transfer takes at any radio's lowest rate: 0.6 s, on an RTL-SDR.
_SILENCE_S = 2.0


class Flowgraph(gr.top_block):
    """Runs one block into another for as long as it is entered."""

    def __init__(self, source: Any, sink: Any, ports: int = 1) -> None:
        super().__init__("otfsod radio")
        # GNU Radio does not keep Python blocks alive.
        self._ends = source, sink
        for port in range(ports):
            self.connect((source, port), (sink, port))

    def __enter__(self) -> "Flowgraph":
        # On a block's own thread, stopping the outer flowgraph would cut the start short.
        starter = threading.Thread(target=self.start, daemon=True)
        starter.start()
        starter.join()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self.wait()


class Watchdog:
    """Notices an unplugged radio, which GNU Radio's blocks wait on for ever.

    It counts waits and not seconds, so that a process that was suspended does not trip it.
    """

    def __init__(self, complaint: str) -> None:
        self._complaint = complaint
        self._progress = self._waits = 0

    def waited(self, progress: int) -> None:
        """Call after each wait of IDLE_S, with the samples that the radio has moved so far."""
        self._waits = self._waits + 1 if progress == self._progress else 0
        self._progress = progress
        if self._waits * IDLE_S >= _SILENCE_S:
            raise OSError(f"{self._complaint}; was it unplugged?")
