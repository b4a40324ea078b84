"""Root-raised-cosine pulse shaping, from symbols to the samples that a radio sends."""

from otfsod import _core
from otfsod._checks import Samples

# 12 dB under full scale, which Gaussian samples pass once in ten million.
AMPLITUDE = 0.25

# Symbols from a burst's first sample to the centre of its first pulse.
PULSE_REACH: int = _core.PulseShaper.reach


def shape_pulses(symbols: Samples, samples_per_symbol: int, gap: int = 0) -> Samples:
    """(K,) symbols to (K + 2*PULSE_REACH + gap) * samples_per_symbol samples.

        x[i] = AMPLITUDE * sum over q of symbols[q] * p(i/samples_per_symbol - PULSE_REACH - q)

    p is the root raised cosine of unit energy, cut off at PULSE_REACH symbols. Magnitudes are
    limited to 1, and the last `gap` symbols are exact zeros.
    """
    shaper = _core.PulseShaper(samples_per_symbol, AMPLITUDE)
    return shaper.shape(symbols, gap * samples_per_symbol)
