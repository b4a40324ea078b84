"""Where in a stream an arrival's symbols lie."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Sampling:
    """Symbol q of a burst is at stream sample `start + q*step`. The carrier is `frequency` cycles a
    sample off, and has turned by `phase` cycles at the start."""

    start: float
    step: float
    frequency: float
    phase: float = 0.0

    def position(self, symbol: float) -> float:
        return self.start + symbol * self.step

    def cycles(self, position: float) -> float:
        """The carrier's phase at a stream sample."""
        return (self.phase + (position - self.start) * self.frequency) % 1

    def later(self, symbols: float) -> "Sampling":
        start = self.position(symbols)
        return Sampling(start, self.step, self.frequency, self.cycles(start))

    def changed_at(self, symbol: float, step: float, frequency: float) -> "Sampling":
        """With another clock and carrier, which agree with these at one symbol."""
        there = self.later(symbol)
        return Sampling(there.start, step, frequency, there.phase).later(-symbol)
