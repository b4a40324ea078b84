"""The detectors and the joint estimator in plain NumPy: `bench`'s baseline, and the tests'.

Nothing here calls a kernel. The arguments are those of `otfsod.detect` and `otfsod.estimate`.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from otfsod import Estimate, Grid, Path
from otfsod._waveform.training import Training

_PULSE_REACH = 16
_DAMPING = 0.25
_VARIANCE_INFLATION = 3
_NOISE_VARIANCES_FOR_A_PATH = 16
_MAX_PATHS = 32


def mrc(
    received: NDArray,
    paths: Sequence[Path],
    grid: Grid,
    constellation: str = "qpsk",
    iterations: int = 10,
) -> NDArray:
    """Thaj and Viterbo's delay-time rake. Returns the symbols, (M - zero_pad, N)."""
    rake, levels = _Rake(received, paths, grid), _levels(constellation)
    energy = np.inf
    for _ in range(iterations):
        for row in range(grid.data_rows):
            combined = rake.estimates[row] + rake.combine(row) / rake.power[row]
            decided = _inverse(_nearest(_forward(combined), levels))
            rake.update(row, (1 - _DAMPING) * combined + _DAMPING * decided)
        before, energy = energy, float(np.linalg.norm(rake.residual))
        if energy >= before:
            break
    return _forward(rake.estimates)


def soft(
    received: NDArray,
    paths: Sequence[Path],
    grid: Grid,
    noise_var: float,
    constellation: str = "qpsk",
    iterations: int = 10,
) -> NDArray:
    """The same sweep with posterior means fed back. Returns the symbols, (M - zero_pad, N).

    This is soft cancellation at its simplest. The kernel's refinements lower the error rate.
    """
    rake, levels = _Rake(received, paths, grid), _levels(constellation)
    powers = rake.power.mean(axis=1)
    symbols = np.zeros_like(rake.estimates)
    energy = np.inf
    for _ in range(iterations):
        for row, power in enumerate(powers):
            symbols[row] = _forward(rake.estimates[row] + rake.combine(row) / power)
            error = np.mean(np.abs(symbols[row] - _nearest(symbols[row], levels)) ** 2)
            variance = max(_VARIANCE_INFLATION * error, noise_var / power)
            rake.update(row, _inverse(_posterior_mean(symbols[row], levels, variance)))
        before, energy = energy, float(np.linalg.norm(rake.residual))
        if energy >= 0.999 * before:
            break
    return symbols


def joint(received: NDArray, training: Training) -> Estimate:
    """A greedy search for whole delays and Dopplers, with the gains refitted after each path."""
    grid, sent = training.grid, training.samples
    # Paths fill few of the Doppler columns, so the median one holds only noise.
    noise_var = float(np.median(np.mean(np.abs(_columns(received, grid)) ** 2, axis=1)))
    least_gain = max(
        _NOISE_VARIANCES_FOR_A_PATH * noise_var, 1e-10 * np.vdot(received, received).real
    )
    cells: list[tuple[int, int]] = []
    echoes: NDArray = np.zeros((0, sent.size), complex)
    gains, residual = np.zeros(0), received
    while len(cells) < _MAX_PATHS:
        gain_in_fit, delay, doppler = _best_cell(residual, training)
        if gain_in_fit <= least_gain:
            break
        cells.append((delay, doppler))
        turned = sent * np.exp(2j * np.pi * doppler * np.arange(sent.size) / sent.size)
        echoes = np.vstack([echoes, np.pad(turned, (delay, 0))[: sent.size]])
        gains = np.linalg.solve(echoes.conj() @ echoes.T, echoes.conj() @ received)
        residual = received - gains @ echoes
    paths = [Path(*cell, complex(gain)) for cell, gain in zip(cells, gains, strict=True)]
    return Estimate(paths, noise_var)


def _best_cell(residual: NDArray, training: Training) -> tuple[float, int, int]:
    """The gain in fit, delay and Doppler of the best path in the strongest Doppler column."""
    grid, period = training.grid, training.period
    columns, rows = _columns(residual, grid), np.arange(grid.delay_bins)
    column = int(np.argmax(np.sum(np.abs(columns) ** 2, axis=1)))
    untwisted = columns[column] * np.exp(-2j * np.pi * column * rows / grid.frame_samples)
    delayed = period[(rows - np.arange(grid.zero_pad + 1)[:, None]) % rows.size]
    fits = np.abs(np.fft.fft(untwisted * delayed.conj())) ** 2 / np.vdot(period, period).real
    dopplers = column + grid.doppler_bins * ((rows + rows.size // 2) % rows.size - rows.size // 2)
    fits[:, np.abs(dopplers) >= training.max_doppler] = 0
    delay, alias = np.unravel_index(np.argmax(fits), fits.shape)
    return float(fits[delay, alias]), int(delay), int(dopplers[alias])


class _Rake:
    """A frame's residual, and its rows' estimates as N time samples each.

    A path must not drift, and the taps must span no more than M samples.
    """

    def __init__(self, received: NDArray, paths: Sequence[Path], grid: Grid) -> None:
        q = np.arange(grid.frame_samples)
        responses: dict[int, NDArray] = {}
        for path in paths:
            turned = path.gain * np.exp(2j * np.pi * path.doppler * (q - path.delay) / q.size)
            nearest = round(path.delay)
            for tap in range(nearest - _PULSE_REACH, nearest + _PULSE_REACH + 1):
                if abs(weight := _raised_cosine(tap - path.delay)) > 1e-9:
                    responses[tap] = responses.get(tap, 0) + weight * turned

        # Both are (row, tap, block): where each sample's echoes land, and with what weights.
        sent_at = q.reshape(grid.doppler_bins, 1, -1).T[: grid.data_rows]
        margin = _PULSE_REACH + grid.zero_pad
        self._places = margin + sent_at + np.array(list(responses))[:, None]
        padded = np.pad(list(responses.values()), ((0, 0), (margin, margin)))
        self._weights = padded[np.arange(len(responses))[:, None], self._places]

        self.power = np.maximum(np.sum(np.abs(self._weights) ** 2, axis=1), 1e-30)
        self.residual = np.pad(received.astype(complex), margin)
        self.estimates = np.zeros((grid.data_rows, grid.doppler_bins), complex)

    def combine(self, row: int) -> NDArray:
        return np.sum(self._weights[row].conj() * self.residual[self._places[row]], axis=0)

    def update(self, row: int, estimate: NDArray) -> None:
        self.residual[self._places[row]] -= self._weights[row] * (estimate - self.estimates[row])
        self.estimates[row] = estimate


def _raised_cosine(t: float) -> float:
    if abs(t) >= _PULSE_REACH or abs(abs(t) - 2) < 1e-9:
        return 0.0
    return float(np.sinc(t) * np.cos(np.pi * t / 4) / (1 - (t / 2) ** 2))


def _columns(samples: NDArray, grid: Grid) -> NDArray:
    return np.fft.fft(samples.reshape(grid.doppler_bins, -1), axis=0, norm="ortho")


def _forward(rows: NDArray) -> NDArray:
    return np.fft.fft(rows, norm="ortho")


def _inverse(rows: NDArray) -> NDArray:
    return np.fft.ifft(rows, norm="ortho")


def _levels(constellation: str) -> NDArray:
    count = {"qpsk": 2, "16qam": 4, "64qam": 8}[constellation]
    return np.arange(1 - count, count, 2) * np.sqrt(1.5 / (count**2 - 1))


def _nearest(symbols: NDArray, levels: NDArray) -> NDArray:
    boundaries = (levels[1:] + levels[:-1]) / 2
    return levels[np.searchsorted(boundaries, symbols.view(float))].view(complex)


def _posterior_mean(symbols: NDArray, levels: NDArray, variance: float) -> NDArray:
    distances = (symbols.view(float) - levels[:, None]) ** 2
    likelihoods = np.exp((distances.min(axis=0) - distances) / variance)
    return (levels @ likelihoods / likelihoods.sum(axis=0)).view(complex)
