"""The Wiener estimate of a frame's channel, from a scattering function that it learns.

The channel is a gain at each point of a grid in delay and Doppler. The cross-ambiguity of what was
heard with what is known to be sent shows which points hold power. With those powers as their prior,
the gains are estimated by their posterior mean. The two steps take turns.
"""

import math

import numpy as np

from otfsod._baselines.ofdm.layout import Layout
from otfsod._baselines.ofdm.response import Response, Spreading, waves
from otfsod._checks import Samples

# Points for each cell that the frame can resolve, along both axes.
_DENSITY = 1.5

# Samples by which the delays reach past the prefix at each end.
_DELAY_MARGIN = 2

# A point is taken up if it stands this far over the noise, which is no chance among 100,000
# points. It must also have this share of the strongest, whose sidelobes it could be.
_NEW_POINT, _OVER_SIDELOBES = 17.0, 0.1

# A point is dropped when its prior is this far under the noise of its own measurement.
_LEAST_PRIOR = 0.1

# The share of a point's prior that each neighbour gets. One frame shows each power only roughly.
_SMOOTHING = 0.15

_SOLVER_STEPS = 25


class Search:
    """What the estimates of all frames of one layout have in common."""

    def __init__(self, layout: Layout) -> None:
        self.layout, count = layout, layout.subcarriers
        step = 1 / (_DENSITY * layout.samples)
        # The Dopplers are searched in bands of half a subcarrier.
        self._band = math.ceil(0.5 / count / step)
        bands = 2 * math.ceil(layout.max_doppler / (self._band * step) - 0.5) + 1
        dopplers = step * (np.arange(bands * self._band) - bands * self._band // 2)
        reach = min(layout.prefix + 2 * _DELAY_MARGIN, count - 1)
        delays = np.arange(0, reach + 0.01, 1 / _DENSITY) - (reach - layout.prefix) / 2
        self.spreading = spreading = Spreading(layout, dopplers, delays)
        self.shape = dopplers.size, delays.size

        centres = dopplers.reshape(bands, -1).mean(axis=1)
        self._mixers = waves(-centres, spreading.window_times)[:, None]
        droop = np.sinc((dopplers - centres.repeat(self._band)) * count).astype(np.float32)
        self._to_dopplers = (spreading.over_symbols.conj() / droop).T.reshape(bands, self._band, -1)
        apart = dopplers - dopplers[0]
        self._doppler_overlaps = waves(apart, layout.times).mean(axis=1).real * np.sinc(
            apart * count
        )
        self._delay_overlaps = spreading.over_bins @ spreading.over_bins.conj().T / count

    def ambiguity(self, heard: Samples, sent: Samples) -> Samples:
        from scipy.fft import fft, ifft

        products = fft(ifft(heard) * self._mixers) * sent.conj()
        by_delay = products @ self.spreading.over_bins.conj().T
        return (self._to_dopplers @ by_delay).reshape(self.shape)

    def noise(self, powers: np.ndarray) -> np.ndarray:
        """(Dopplers, 1). It is higher a subcarrier from a path, where data fall on the pilots."""
        medians = np.median(powers.reshape(len(self._mixers), -1), axis=1) / math.log(2)
        places = (np.arange(len(powers)) + 0.5) / self._band - 0.5
        noise = np.interp(places, np.arange(medians.size), np.maximum(medians, 1e-20))
        return noise.astype(np.float32)[:, None]

    def overlaps(self, rows: np.ndarray, columns: np.ndarray) -> tuple[Samples, Samples]:
        """A and B, such that gains G at these points have the mean ambiguity A G B there."""
        by_doppler = self._doppler_overlaps[np.abs(rows[:, None] - rows)]
        return by_doppler.astype(np.complex64), self._delay_overlaps[np.ix_(columns, columns)]


class Wiener:
    """The channel of one frame. `response` is the estimate so far."""

    def __init__(self, search: Search, heard: Samples, noise: float) -> None:
        self._search, self._heard, self._noise = search, heard, noise
        self._gains = np.zeros(search.shape, np.complex64)
        self.response = Response(np.ones_like(heard[:1]), np.zeros_like(heard[None]))

    def update(self, means: Samples, variance: float) -> None:
        """From the cells' posterior `means`, and the sum of their variances, by a step of EM."""
        search, known = self._search, float(np.sum(np.abs(means) ** 2))
        energy = known + variance
        news = search.ambiguity(self._heard - self.response.apply(means), means) / energy
        rows, columns = _extent(self._gains)
        if variance and rows.size:
            left, right = search.overlaps(rows, columns)
            box = np.ix_(rows, columns)
            news[box] -= variance / energy * (left @ self._gains[box] @ right)

        powers = np.abs(news) ** 2
        noise = search.noise(powers)
        least = np.maximum(_NEW_POINT * noise, _OVER_SIDELOBES * powers.max())
        # Dense points share their power, so each gain is small beside its prior.
        priors = _smoothed(
            np.abs(self._gains) ** 2 * _DENSITY**2 + powers * (powers > least) / _DENSITY**2
        )
        priors[priors < _LEAST_PRIOR * noise / _DENSITY**2] = 0
        self._gains[priors == 0] = 0
        rows, columns = _extent(priors)
        if rows.size:
            box = np.ix_(rows, columns)
            self._gains[box] = _posterior_mean(
                *search.overlaps(rows, columns), (priors / noise)[box], self._gains[box], news[box]
            )
            self.response = search.spreading.response(self._gains[box], rows, columns, self._noise)


def _extent(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.flatnonzero(values.any(axis=1)), np.flatnonzero(values.any(axis=0))


def _smoothed(powers: np.ndarray) -> np.ndarray:
    for _ in range(2):
        padded = np.pad(powers, ((1, 1), (0, 0)))
        powers = ((1 - 2 * _SMOOTHING) * powers + _SMOOTHING * (padded[2:] + padded[:-2])).T
    return powers


def _posterior_mean(
    left: Samples, right: Samples, snrs: np.ndarray, start: Samples, news: Samples
) -> Samples:
    """Solves `left G right + G / snrs = left start right + news` by conjugate gradients."""
    damping = np.divide(1, snrs, np.zeros_like(snrs), where=snrs > 0)
    scale, gains = snrs / (1 + snrs), start.copy()
    residual = news - damping * start
    direction = scale * residual
    size = np.vdot(residual, direction).real
    for _ in range(_SOLVER_STEPS):
        image = left @ direction @ right + damping * direction
        if not (curvature := np.vdot(direction, image).real) > 1e-30:
            break
        gains += size / curvature * direction
        residual -= size / curvature * image
        size, before = np.vdot(residual, scale * residual).real, size
        direction = scale * residual + size / before * direction
    return gains
