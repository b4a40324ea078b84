"""Which of the blocks around a detection are the training frame.

A periodic signal gives its delay only modulo a block. The rest is in its edges: the run of N blocks
in which the path is present.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from otfsod._checks import Samples

Reals = NDArray[np.floating]

# The normalised correlation that white noise gives is 1, and another signal's data 2.
_NOISE = 1.5

# Log-likelihood ratios: the most that one block may count, the least that a run needs, and how far
# behind the best a run may be and still be the frame.
_PRESENT, _LEAST_EVIDENCE, _AS_LIKELY = 30.0, 14.0, 9.0

_SMOOTH_TERMS = 4

# A path this weak is summed coherently, if most of its energy is in one tone.
_WEAK, _STEADY_SHARE = 15.0, 0.6

# A second arrival at the same lag shows beside the run: in the next block, or in the mean of the
# next few, and with this share of the first one's power.
_BESIDE_IN_ONE, _BESIDE_IN_FEW, _FEW, _BESIDE_SHARE = 12.0, 7.0, 8, 0.02

# Noise variances that a second run must explain.
_SECOND_RUN_PRICE = 20.0

# In Doppler bins. Two runs of one tone, end to end, look like a tone up to a bin away.
_TONE_GUESSES = (0.0, -0.35, 0.35, -0.7, 0.7)
_TONE_STEPS = np.linspace(-0.4, 0.4, 33)


@dataclass(frozen=True, eq=False)
class Run:
    """The frame starts at block `first`, or if it is partly gone anywhere from `earliest` to
    `latest`. `gains` and `slopes` are the path's in every block, and zero outside the run."""

    first: int
    earliest: int
    latest: int
    gains: Samples
    slopes: Samples


def find_run(
    gains: Samples, slopes: Samples, noise: Reals, window: range, length: int
) -> Run | None:
    """The run of `length` blocks that overlaps `window`, or None if no run stands out of the noise.

    `noise` is each gain's standard deviation.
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
        return None
    first = int(starts[scores.argmax()])
    inside = slice(first, first + length)

    if _goes_on_beside(correlations, powers, inside):
        price = _SECOND_RUN_PRICE * float(np.median(noise[inside])) ** 2
        if run := _one_of_two_runs(gains, slopes, window, inside, price):
            first, gains, slopes = run
            return Run(first, first, first, gains * scale, slopes * scale)
    likely = starts[scores >= scores.max() - _AS_LIKELY]
    kept = np.zeros(gains.size, np.float32)
    kept[inside] = scale
    return Run(first, int(likely[0]), int(likely[-1]), gains * kept, slopes * kept)


def smoothed(run: Run, length: int) -> Run:
    """Without what other Dopplers at the same lag have added to the gains."""
    inside = slice(run.first, run.first + length)
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, length), min(_SMOOTH_TERMS, length)))[0]
    gains, slopes = np.zeros((2, run.gains.size), np.complex64)
    gains[inside], slopes[inside] = [basis @ (x[inside] @ basis) for x in (run.gains, run.slopes)]
    return replace(run, gains=gains, slopes=slopes)


def _sums(values: NDArray, starts: NDArray[np.intp], length: int) -> NDArray:
    totals = np.concatenate([[0], np.cumsum(values, dtype=np.result_type(values, float))])
    return totals[np.minimum(starts + length, values.size)] - totals[np.maximum(starts, 0)]


def _goes_on_beside(correlations: NDArray, powers: NDArray, inside: slice) -> bool:
    least_power = _BESIDE_SHARE * powers[inside].mean()
    for side in (np.s_[inside.start - 1 :: -1], np.s_[inside.stop :]):
        beside = correlations[side][:_FEW]
        clear = beside[0] > _BESIDE_IN_ONE or np.minimum(beside, _WEAK).mean() > _BESIDE_IN_FEW
        if clear and powers[side][0] > least_power:
            return True
    return False


def _one_of_two_runs(
    gains: Samples, slopes: Samples, window: range, single: slice, price: float
) -> tuple[int, Samples, Samples] | None:
    """Arrivals whole blocks apart share a lag. Fits two runs, each of one tone, and gives the one
    that the window shows. None if `single` does as well."""
    length, blocks = single.stop - single.start, np.arange(gains.size)
    rest = gains.copy()
    rest[single] -= gains[single].mean()
    other = np.fft.fftfreq(8 * gains.size, 1.0)[np.abs(np.fft.fft(rest, 8 * gains.size)).argmax()]
    guesses = [(0.0, other), *((bins / length, bins / length) for bins in _TONE_GUESSES)]
    starts = np.arange(window.start - length + 1, window.stop)
    fits = (_fit_two_runs(gains, starts, length, tones) for tones in guesses)
    error, firsts, atoms = min(fits, key=lambda fit: fit[0])
    outside = np.linalg.norm(gains) ** 2 - np.linalg.norm(gains[single]) ** 2
    spared = ~atoms.any(axis=1)
    spared[single] = False
    explained_outside = outside - np.linalg.norm(gains[spared]) ** 2
    if firsts[0] == firsts[1] or explained_outside < price or error > np.linalg.norm(rest) ** 2:
        return None

    amounts = np.linalg.lstsq(atoms, np.stack([gains, slopes], axis=1), rcond=None)[0]
    shown = np.abs(amounts[:, 0] * atoms[window.start : window.stop].sum(axis=0))
    which = int(shown[1] > shown[0] and firsts[1] in starts)
    own = (atoms[blocks, which] * amounts[which, :, None]).astype(np.complex64)
    return firsts[which], own[0], own[1]


def _fit_two_runs(
    gains: Samples, starts: NDArray[np.intp], length: int, tones: tuple[float, float]
) -> tuple[float, tuple[int, int], NDArray]:
    """Finds the best starts for the tones and the best tones for the starts, by turns."""
    blocks = np.arange(gains.size)
    steps = np.exp(-2j * np.pi * np.outer(_TONE_STEPS / length, blocks))
    for _ in range(2):
        firsts = _best_starts(gains, starts, length, tones)
        masks = np.stack([(blocks >= first) & (blocks < first + length) for first in firsts], 1)
        atoms = masks * np.exp(2j * np.pi * np.outer(blocks, tones))
        amounts = np.linalg.lstsq(atoms, gains, rcond=None)[0]
        alone = (gains - atoms @ amounts)[:, None] + atoms * amounts
        # Tones that began equal stay so: over their common blocks nothing tells them apart.
        matches = np.abs(steps @ (alone * atoms.conj())) ** 2
        if tones[0] == tones[1]:
            matches = np.abs(steps @ (gains * (atoms @ amounts).conj()))[:, None] ** 2 * [1, 1]
        moves = _TONE_STEPS[matches.argmax(axis=0)] / length
        tones = tones[0] + moves[0], tones[1] + moves[1]
    atoms = masks * np.exp(2j * np.pi * np.outer(blocks, tones))
    amounts = np.linalg.lstsq(atoms, gains, rcond=None)[0]
    return float(np.linalg.norm(gains - atoms @ amounts) ** 2), firsts, atoms


def _best_starts(
    gains: Samples, starts: NDArray[np.intp], length: int, tones: tuple[float, float]
) -> tuple[int, int]:
    """Least squares in closed form, for every pair. The second run may hang over the ends."""
    blocks = np.arange(gains.size)
    seconds = np.arange(1 - length, gains.size)
    waves = np.exp(-2j * np.pi * np.outer(tones, blocks))
    a = _sums(gains * waves[0], starts, length)[:, None]
    b = _sums(gains * waves[1], seconds, length)
    b_length = _sums(np.ones(gains.size), seconds, length)
    beats = np.concatenate([[0], np.cumsum(waves[0] * waves[1].conj())])
    low = np.maximum(starts[:, None], seconds)
    high = np.maximum(np.minimum(starts[:, None], seconds) + length, low)
    overlap = beats[high] - beats[low]
    own = np.abs(b - overlap.conj() * a / length) ** 2
    energy = np.abs(a) ** 2 / length + own / (b_length - np.abs(overlap) ** 2 / length + 1e-3)
    row, column = np.unravel_index(energy.argmax(), energy.shape)
    return int(starts[row]), int(seconds[column])
