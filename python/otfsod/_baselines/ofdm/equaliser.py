"""From a frame's cells to its symbols: by one tap, or by MMSE that allows for ICI."""

import numpy as np

from otfsod._baselines.ofdm.response import Response
from otfsod._checks import Samples

EQUALISERS = ("ici", "one-tap")

# Each subcarrier is gathered from the bins around it, until the rest hold this share of the noise,
# or from so many on each side.
_OUTSIDE_SHARE, _MOST_REACH = 0.2, 5


def equalise(
    heard: Samples,
    response: Response,
    means: Samples,
    variances: np.ndarray,
    least_noise: float,
    method: str,
) -> tuple[Samples, np.ndarray]:
    """Each cell's unbiased estimate and its variance, given the others' `means` and `variances`.

    "ici" cancels the means, and whitens what is left of the neighbours over a window of bins, as in
    Schniter's equaliser (IEEE Trans. Signal Process. 52(4), 2004). "one-tap" takes ICI for noise.
    """
    spectra, powers = response.leaks()
    inside = np.cumsum(powers + np.append(0, powers[:0:-1]))
    reach = 0
    if method == "ici":
        enough = np.searchsorted(inside, powers.sum() - _OUTSIDE_SHARE * least_noise)
        reach = min(int(enough), _MOST_REACH, (powers.size - 1) // 2)
    shifts = np.arange(-reach, reach + 1)
    band = np.tensordot(spectra[:, shifts].T, response.gains, 1)
    residual = heard - (response.apply(means) if method == "ici" else band[0] * means)

    # What the window cannot explain is noise: the rest of the ICI, and the error of the estimate.
    used = np.any(response.gains[0], axis=0)
    explained = np.sum(np.abs(band) ** 2 * variances)
    measured = (np.sum(np.abs(residual[:, used]) ** 2) - explained) / max(
        used.sum() * len(heard), 1
    )
    outside = (powers.sum() - inside[reach]) * (variances.mean() if method == "ici" else 1)
    noise = np.float32(max(least_noise + outside, measured, 1e-6 * powers.sum(), 1e-30))

    gain, match = _whitened_match(band, variances, residual, noise)
    gain = np.maximum(gain, 1e-9)
    return means + match / gain, np.maximum(1 / gain - variances, 1e-6)


def _whitened_match(
    band: Samples, variances: np.ndarray, residual: Samples, noise: np.floating
) -> tuple[np.ndarray, Samples]:
    """h^H R^-1 h and h^H R^-1 r for each cell, over its window. `band[j]` is the weight of each
    cell in bin j of its window, and R is the residual's covariance there."""
    width, reach = len(band), len(band) // 2
    # covariances[d] is that of each bin with the one d above it.
    covariances = np.zeros_like(band)
    for j in range(width):
        covariances[: width - j] += np.roll(band[j] * variances * band[j:].conj(), j - reach, -1)
    covariances[0] += noise
    upper = [np.roll(covariances[: width - i], reach - i, -1) for i in range(width)]
    sides = [np.stack([band[i], np.roll(residual, reach - i, -1)]) for i in range(width)]
    total = np.zeros_like(sides[0])
    # Gaussian elimination, on all cells at once.
    for i in range(width):
        pivot = np.maximum(upper[i][0].real, noise)
        total += sides[i] * (sides[i][0].conj() / pivot)
        for j in range(i + 1, width):
            factor = upper[i][j - i].conj() / pivot
            upper[j] -= factor * upper[i][j - i :]
            sides[j] -= factor * sides[i]
    return total[0].real, total[1]
