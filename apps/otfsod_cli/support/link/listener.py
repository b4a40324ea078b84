"""The receiving half of a link: a source through the receiver, never far behind real time."""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack

from otfsod._cores import usable_cores
from otfsod._framing.packets import Packet
from otfsod._io import is_socket
from otfsod._io.layout import log
from otfsod._link.pacing import Lag
from otfsod._receiver.antenna_tally import AntennaTally
from otfsod._receiver.receiver import Receiver
from otfsod._receiver.report import BurstReport
from otfsod_cli.support.endpoint import Endpoint
from otfsod_cli.support.grid_options import GridChoice

Results = list[Packet | BurstReport]

_MAX_THREADS = 4


class Listener(ExitStack):
    def __init__(self, iq: Endpoint, choice: GridChoice, max_offset_hz: float) -> None:
        super().__init__()
        # The other cores are for the transmitter, the driver and the programs that use the link.
        threads = min(max(usable_cores() // 2, 1), _MAX_THREADS)
        #: Seconds of samples that came, and of those that the receiver was too slow for.
        self.heard_s = self.skipped_s = 0.0
        self._iq, self._choice, self._antennas = iq, choice, AntennaTally(iq.antennas)
        with ExitStack() as stack:
            self._source, grid = iq.open_source(choice)
            stack.push(lambda *error: self._source.__exit__(*error))
            self.receiver = Receiver(
                grid,
                max_offset_hz=max_offset_hz,
                threads=threads,
                measure_distortion=True,
                sample_rate=self._source.sample_rate,
                antennas=iq.antennas,
            )
            self.push(stack.pop_all())

    def run(self, deliver: Callable[[Results], None], stopping: threading.Event) -> None:
        while True:
            self._read_stream(deliver, stopping)
            if stopping.is_set():
                return
            if not is_socket(self._iq.address):
                raise OSError(f"{self._iq.address} stopped giving samples")
            # Whatever fed the socket has ended its stream, and may start another.
            deliver(self.receiver.flush())
            self._source.close()
            self._source, _ = self._iq.open_source(self._choice)

    def _read_stream(self, deliver: Callable[[Results], None], stopping: threading.Event) -> None:
        lag, gaps, broken = Lag(), 0, False
        for chunk in self._source:
            if stopping.is_set():
                return
            started, air_s = time.monotonic(), len(chunk) / self.receiver.sample_rate
            self.heard_s += air_s
            if lag.skipping:
                self.skipped_s += air_s
                broken = True
            else:
                if broken or self._source.gaps != gaps:
                    gaps, broken = self._source.gaps, False
                    deliver(self.receiver.flush())
                self.receiver._hurry(lag.behind)
                deliver(self._watched(self.receiver.process(chunk.T)))
            if air_s:
                lag.add(air_s, time.monotonic() - started)
            else:
                lag = Lag()

    def _watched(self, results: Results) -> Results:
        for result in results:
            if isinstance(result, BurstReport):
                self._antennas.add(result)
                for warning in self._antennas.new_warnings():
                    log.warning(warning)
        return results
