"""A station's bursts as samples."""

import numpy as np

from otfsod._checks import Samples
from otfsod._grid import Grid
from otfsod._link.ladder import Mode
from otfsod._link.station import Burst
from otfsod._transmitter import Transmitter


class Modulator:
    def __init__(self, grid: Grid, first_mode: Mode, max_frames: int, lead_in_s: float = 0) -> None:
        self.transmitter = Transmitter(
            grid,
            constellation=first_mode.constellation,
            code=first_mode.code,
            data_frames=max_frames,
            lead_in_s=lead_in_s,
        )

    def modulate(self, burst: Burst) -> Samples:
        parts = self.transmitter.set_mode(burst.mode.constellation, burst.mode.code)
        for payload in burst.payloads:
            parts += self.transmitter.send(payload)
        return np.concatenate(parts + self.transmitter.flush())
