"""Between a recording's sample rate and centre, and the modem's."""

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from otfsod import _core
from otfsod._checks import Samples, real_number
from otfsod._grid import Grid
from otfsod._io.stream import NO_SAMPLES

# The most that one filter changes the rate by, and that two do.
_MAX_STEP, _MAX_RATIO = 1000, 100_000
# Of the lower rate. Any nearer to 1 and the filter grows without bound.
_MAX_BANDWIDTH = 0.92
# In symbol rates: the shaped signal's 1.25, and room for a carrier offset on either side.
_MODEM_BANDWIDTH = 1.45
# A carrier is made as the product of a row and a column, which takes few exponentials.
_MIXER_ROW = 256


class Resampler:
    """out[n] = in(n / to_rate), true to -55 dB in the `bandwidth_hz` that is centred on zero."""

    def __init__(self, from_rate: float, to_rate: float, bandwidth_hz: float) -> None:
        real_number("the sample rate", from_rate, to_rate / _MAX_RATIO, to_rate * _MAX_RATIO)
        bandwidth_hz = min(bandwidth_hz, _MAX_BANDWIDTH * min(from_rate, to_rate))
        rates = [from_rate] if math.isclose(from_rate, to_rate) else [from_rate, to_rate]
        if max(rates) > _MAX_STEP * min(rates):
            rates.insert(1, math.sqrt(from_rate * to_rate))
        self._converters = [
            _core.RateConverter(before / after, bandwidth_hz / 2 / before)
            for before, after in itertools.pairwise(rates)
        ]

    def process(self, chunk: Samples) -> Samples:
        for converter in self._converters:
            chunk = converter.process(chunk)
        return chunk

    def flush(self) -> Samples:
        """The rest of the output. The next chunk starts a new stream."""
        rest = NO_SAMPLES
        for converter in self._converters:
            rest = converter.process(np.pad(rest, (0, converter.reach)))
            converter.reset()
        return rest


class Mixer:
    """Moves a stream up by `frequency` cycles a sample."""

    def __init__(self, frequency: float) -> None:
        self._frequency, self._cycles = frequency, 0.0
        self._carrier = NO_SAMPLES

    def process(self, chunk: Samples) -> Samples:
        if not self._frequency:
            return chunk
        if chunk.size > self._carrier.size:
            steps = np.arange(0, chunk.size, _MIXER_ROW)[:, None], np.arange(_MIXER_ROW)
            rows, columns = (_phasors(self._frequency * each) for each in steps)
            self._carrier = (rows * columns).ravel()
        mixed = chunk * self._carrier[: chunk.size]
        mixed *= _phasors(self._cycles)
        self._cycles = (self._cycles + self._frequency * chunk.size) % 1
        return mixed


def _phasors(cycles: ArrayLike) -> Samples:
    return np.exp(2j * np.pi * np.asarray(cycles)).astype(np.complex64)


def modem_rate(grid: Grid) -> float:
    """Two samples a symbol: what `tx` writes, and `rx` expects, unless told otherwise."""
    return 2 * grid.symbol_rate


def require_rate_for(grid: Grid, rate: float) -> None:
    real_number("the sample rate", rate, 1e-3, _MAX_RATIO * grid.symbol_rate)
    if rate < grid.symbol_rate:
        raise ValueError(
            f"the sample rate is {rate:.10g}, but must be at least the symbol rate, "
            f"{grid.symbol_rate:.10g}. A narrower signal needs a smaller --bandwidth (or "
            "--delay-bins or --subcarrier-spacing), the same at both ends"
        )


def modem_resampler(from_rate: float, to_rate: float, grid: Grid) -> Resampler:
    """Carries a signal on `grid` from one rate to another."""
    require_rate_for(grid, from_rate)
    require_rate_for(grid, to_rate)
    return Resampler(from_rate, to_rate, _MODEM_BANDWIDTH * grid.symbol_rate)
