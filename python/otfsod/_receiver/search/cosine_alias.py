"""The Doppler alias of a path of the cosine frame, from the whole frame.

The pilot is blind to the alias, and one window shows the tones too faintly. But the pilots of all
the paths in a column give its response at every frequency, and so predict both tones.
"""

import numpy as np

from otfsod._checks import Samples
from otfsod._waveform.training import CosineTraining

# A sample holds a pilot if its power is this many times the median, which noise reaches once in a
# thousand, and this share of the greatest. The pulse around it reaches so many symbols.
_OVER_MEDIAN, _LEAST_SHARE, _PULSE_REACH = 10, 0.02, 2

# Over the median. Data that one window took for a pilot stay under this over the whole frame.
_LEAST_PEAK = 25

_HALF_BAND = 0.625  # of the symbol rate

# A pilot fills the band, and through Rayleigh echoes still 0.8 of it. What the front end leaves of
# a carrier can recur in every block too, but is narrower than this.
_LEAST_WIDTH = 0.5


def find_alias(column: Samples, training: CosineTraining, aliases: range) -> int | None:
    """`column` is the mean of the frame's blocks, with a carrier taken off. Returns the subcarriers
    by which the true one lies higher, or None if the pilot or the tones are missing."""
    length, rows, tone = column.size, training.grid.delay_bins, training.frequency
    powers = np.abs(column) ** 2
    if powers.max() < _LEAST_PEAK * np.median(powers):
        return None
    peaks = np.flatnonzero(
        powers >= max(_OVER_MEDIAN * np.median(powers), _LEAST_SHARE * powers.max())
    )
    reach = np.arange(-_PULSE_REACH * length // rows, _PULSE_REACH * length // rows + 1)
    inside = np.zeros(length, bool)
    inside[(np.append(peaks, powers.argmax())[:, None] + reach) % length] = True
    pilots, rest = np.fft.fft([column * inside, column * ~inside])
    levels = np.abs(pilots)
    if levels.sum() ** 2 < _LEAST_WIDTH * rows * (levels @ levels):
        return None

    sent, share = np.fft.fft(training.period), inside.mean()
    ratio = abs(sent[tone] / sent[0]) - 1
    tried = np.array(aliases)
    tones = (tried[:, None] + [-tone, tone]) % length
    # The tones are in the pilots' samples too.
    predicted = pilots[tones] * ratio * (1 - share) / (1 + ratio * share)
    expected = np.sum(np.abs(predicted) ** 2, axis=1)
    explained = 2 * np.sum(predicted.conj() * rest[tones], axis=1).real - expected
    sums = np.cumsum(np.tile(np.abs(pilots) ** 2, 3))
    half = min(round(_HALF_BAND * rows), length // 2)
    centres = length + (tried + length // 2) % length - length // 2
    in_band = sums[centres + half] - sums[centres - half]
    best = np.argmax(explained / max(1 - share, 1 / length) + in_band)
    return int(tried[best]) if explained[best] >= -expected[best] / 2 else None
