"""Where in a stream an arrival's symbols lie."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Sampling:
    """Symbol q of a burst is at stream sample `start + q*step`, with a carrier frequency offset of
    `frequency` cycles a sample."""

    start: float
    step: float
    frequency: float

    def position(self, symbol: float) -> float:
        return self.start + symbol * self.step

    def cycles(self, position: float) -> float:
        """The carrier's phase at a stream sample."""
        return (position - math.floor(self.start)) * self.frequency % 1

    def later(self, symbols: float) -> "Sampling":
        return Sampling(self.position(symbols), self.step, self.frequency)
