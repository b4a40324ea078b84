"""Which of the blocks around a detection are the training frame.

A periodic signal gives its delay only modulo a block. The rest is in its edges: the run of N blocks
in which the path is present.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from otfsod._checks import Samples
from otfsod._receiver.search.shared_lag import split_pair

Reals = NDArray[np.floating]

# The normalised correlation that white noise gives is 1, and another signal's data 2.
_NOISE = 1.5

# Log-likelihood ratios: the most that one block may count, the least that a run needs, and how far
# behind the best a run may be and still be the frame.
_PRESENT, _LEAST_EVIDENCE, _AS_LIKELY = 30.0, 14.0, 9.0

# A path is strong if this share of the blocks that show it count the most.
_STRONG_SHARE = 0.8

# A block under this share of a strong path's power may hold only the edge of another.
_FAINT_SHARE = 0.1

# A path this weak is summed coherently, if most of its energy is in one tone.
_WEAK, _STEADY_SHARE = 15.0, 0.6


@dataclass(frozen=True, eq=False)
class Run:
    """The frame starts at block `first`, or if it is partly gone anywhere from `earliest` to
    `latest`. `gains` and `slopes` are the path's in every block, and zero outside the run. They
    are for a carrier that is `tone` cycles a block above the one that was followed."""

    first: int
    earliest: int
    latest: int
    gains: Samples
    slopes: Samples
    tone: float = 0.0


def plain_run(gains: Samples, slopes: Samples, first: int, length: int) -> Run:
    """For a start that is beyond doubt. It takes the arrays over."""
    for values in gains, slopes:
        values[:first] = values[first + length :] = 0
    return Run(first, first, first, gains, slopes)


def find_runs(
    gains: Samples, slopes: Samples, noise: Reals, window: range, length: int
) -> list[Run]:
    """The run of `length` blocks that overlaps `window`: none if nothing stands out of the noise,
    and two if two arrivals share the lag. `noise` is each gain's standard deviation.
    """
    normalised = gains / noise
    correlations = np.abs(normalised) ** 2
    starts = np.arange(window.start - length + 1, window.stop)
    first = int(starts[_sums(np.minimum(correlations, _PRESENT), starts, length).argmax()])
    inside = slice(first, first + length)
    scale = float(np.abs(gains[inside]).max()) or 1.0
    gains, slopes, noise = gains / scale, slopes / scale, noise / scale
    powers = np.abs(gains) ** 2

    # Each block's log-likelihood ratio for holding the path: as one tone, or with any phase.
    mean, tone = correlations[inside].mean(), normalised[inside].mean()
    if mean < _WEAK and abs(tone) ** 2 > _STEADY_SHARE * (mean - _NOISE):
        evidence = (2 * (normalised * tone.conjugate()).real - abs(tone) ** 2) / _NOISE
    else:
        snrs = powers[inside].mean() / noise**2
        evidence = correlations * snrs / (1 + snrs) - np.log1p(snrs)
        evidence = np.clip(evidence, 0, _PRESENT)
    scores = _sums(evidence, starts, length)
    if scores.max() < _LEAST_EVIDENCE:
        return []
    first = int(starts[scores.argmax()])
    inside = slice(first, first + length)

    if pair := split_pair(gains, slopes, correlations, window, inside):
        return [Run(first, first, first, g * scale, s * scale, f) for first, g, s, f in pair]
    likely = starts[scores >= scores.max() - _AS_LIKELY]
    earliest, latest = int(likely[0]), int(likely[-1])
    # Where part of a strong frame is gone, the noise in its place must not settle the start.
    shown = evidence[inside] > _PRESENT / 2
    if np.count_nonzero(evidence[inside] == _PRESENT) >= max(shown.sum() * _STRONG_SHARE, 1):
        faint = _FAINT_SHARE * np.median(powers[inside][shown])
        present = first + np.flatnonzero(shown & (powers[inside] > faint))
        earliest = max(min(earliest, int(present[-1]) + 1 - length), int(starts[0]))
        latest = min(max(latest, int(present[0])), int(starts[-1]))
    kept = np.zeros(gains.size, np.float32)
    kept[inside] = scale
    return [Run(first, earliest, latest, gains * kept, slopes * kept)]


def _sums(values: NDArray, starts: NDArray[np.intp], length: int) -> NDArray:
    totals = np.concatenate([[0], np.cumsum(values, dtype=np.result_type(values, float))])
    return totals[np.minimum(starts + length, values.size)] - totals[np.maximum(starts, 0)]
