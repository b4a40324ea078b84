"""A channel as it acts on a frame's cells, with the inter-carrier interference (ICI) in it."""

from dataclasses import dataclass

import numpy as np

from otfsod._baselines.ofdm.layout import Layout
from otfsod._checks import Samples

# A way in which the channel varies is left out under this share of the noise, or of the signal.
_NEGLIGIBLE_OF_NOISE, _NEGLIGIBLE_OF_SIGNAL = 0.01, 1e-6


def waves(times: np.ndarray, frequencies: np.ndarray) -> Samples:
    return np.exp(2j * np.pi * np.outer(times, frequencies)).astype(np.complex64)


@dataclass(frozen=True)
class Response:
    """Within a symbol the channel is a sum of a few `shapes` in time, (Q, bins). Each has its own
    `gains` on the cells, (Q, symbols, bins)."""

    shapes: Samples
    gains: Samples

    def apply(self, cells: Samples) -> Samples:
        from scipy.fft import fft, ifft

        return fft(np.sum(ifft(self.gains * cells) * self.shapes[:, None], axis=0))

    def leaks(self) -> tuple[Samples, np.ndarray]:
        """(Q, bins): how each shape moves a subcarrier up by each number of bins. Then the mean
        power that the channel moves so."""
        spectra = np.fft.fft(self.shapes, norm="forward").astype(np.complex64)
        flat = self.gains.reshape(len(self.gains), -1)
        covariance = flat @ flat.conj().T / max(np.count_nonzero(flat[0]), 1)
        return spectra, np.einsum("qj,qr,rj->j", spectra, covariance, spectra.conj()).real


class Spreading:
    """Makes the response of paths at these `dopplers`, in cycles a sample, and `delays`."""

    def __init__(self, layout: Layout, dopplers: np.ndarray, delays: np.ndarray) -> None:
        self.over_symbols = waves(layout.times, dopplers)
        self.over_bins = np.zeros((delays.size, layout.bins), np.complex64)
        self.over_bins[:, layout.used] = waves(-delays, layout.frequencies[layout.used])
        self.window_times = layout.subcarriers * (np.arange(layout.bins) / layout.bins - 0.5)
        within = waves(self.window_times, dopplers)
        sizes, vectors = np.linalg.eigh(within @ within.conj().T / layout.bins)
        self._basis = vectors[:, sizes > _NEGLIGIBLE_OF_SIGNAL * sizes[-1]]
        self._weights = self._basis.conj().T @ within

    def response(
        self, gains: Samples, rows: np.ndarray, columns: np.ndarray, noise: float
    ) -> Response:
        """`gains`, in the middle of the frame, are for these `rows` of the Dopplers and `columns`
        of the delays."""
        weights, powers = self._weights[:, rows], np.sum(np.abs(gains) ** 2, axis=1)
        sizes, vectors = np.linalg.eigh(weights * powers @ weights.conj().T / len(self._basis))
        least = max(_NEGLIGIBLE_OF_NOISE * noise, _NEGLIGIBLE_OF_SIGNAL * sizes[-1])
        vectors = vectors[:, sizes >= min(least, sizes[-1])]
        by_symbol = self.over_symbols[:, rows] * (vectors.conj().T @ weights)[:, None]
        return Response((self._basis @ vectors).T, by_symbol @ gains @ self.over_bins[columns])
