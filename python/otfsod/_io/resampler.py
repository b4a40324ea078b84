"""Between a recording's sample rate and the modem's."""

import math

import numpy as np

from otfsod import _core
from otfsod._checks import Samples, real_number
from otfsod._grid import Grid
from otfsod._io.stream import NO_SAMPLES

_MAX_RATIO = 1000
# Of the lower rate. Any nearer to 1 and the filter grows without bound.
_MAX_BANDWIDTH = 0.92
# In symbol rates: the shaped signal's 1.25, and room for a carrier offset on either side.
_MODEM_BANDWIDTH = 1.45


class Resampler:
    """out[n] = in(n / to_rate), true to -55 dB in the `bandwidth_hz` that is centred on zero."""

    def __init__(self, from_rate: float, to_rate: float, bandwidth_hz: float) -> None:
        real_number("the sample rate", from_rate, to_rate / _MAX_RATIO, to_rate * _MAX_RATIO)
        bandwidth_hz = min(bandwidth_hz, _MAX_BANDWIDTH * min(from_rate, to_rate))
        self._converter = None
        if not math.isclose(from_rate, to_rate):
            self._converter = _core.RateConverter(from_rate / to_rate, bandwidth_hz / 2 / from_rate)

    def process(self, chunk: Samples) -> Samples:
        return self._converter.process(chunk) if self._converter else chunk

    def flush(self) -> Samples:
        """The rest of the output. The next chunk starts a new stream."""
        if not self._converter:
            return NO_SAMPLES
        rest = self._converter.process(np.zeros(self._converter.reach, np.complex64))
        self._converter.reset()
        return rest


def modem_rate(grid: Grid) -> float:
    """Two samples a symbol: what `tx` writes, and `rx` expects, unless told otherwise."""
    return 2 * grid.symbol_rate


def require_rate_for(grid: Grid, rate: float) -> None:
    real_number("the sample rate", rate, 1e-3, _MAX_RATIO * grid.symbol_rate)
    if rate < grid.symbol_rate:
        raise ValueError(
            f"the sample rate is {rate:.10g}, but must be at least the symbol rate, "
            f"{grid.symbol_rate:.10g}. A narrower signal needs a smaller --delay-bins or "
            "--subcarrier-spacing, the same at both ends"
        )


def modem_resampler(from_rate: float, to_rate: float, grid: Grid) -> Resampler:
    """Carries a signal on `grid` from one rate to another."""
    require_rate_for(grid, from_rate)
    require_rate_for(grid, to_rate)
    return Resampler(from_rate, to_rate, _MODEM_BANDWIDTH * grid.symbol_rate)
