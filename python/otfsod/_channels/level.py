"""The level of the bursts in a stream, against which an SNR is stated."""

import numpy as np

from otfsod._checks import Samples

_WINDOW_SYMBOLS = 8
_LOWEST_DB = -300
_QUIET_DB = 10


class LevelMeter:
    """Mean power without the gaps and zero pads: windows 10 dB under the rest do not count."""

    def __init__(self, samples_per_symbol: float) -> None:
        self._window = round(_WINDOW_SYMBOLS * samples_per_symbol)
        self._rest: Samples = np.zeros(0, np.complex64)
        # Histograms in steps of 1 dB, since what is quiet is known only at the end.
        self._counts = np.zeros(-2 * _LOWEST_DB)
        self._energies = np.zeros(-2 * _LOWEST_DB)

    def add(self, chunk: Samples) -> None:
        samples = np.concatenate([self._rest, chunk]) if len(self._rest) else chunk
        whole = len(samples) // self._window * self._window
        self._rest = samples[whole:]
        windows = samples[:whole].view(np.float32).reshape(-1, 2 * self._window)
        powers = np.einsum("ij,ij->i", windows, windows) / self._window
        with np.errstate(divide="ignore", invalid="ignore"):
            levels = 10 * np.log10(powers) - _LOWEST_DB
        usable = (levels >= 0) & (levels < len(self._counts))
        bins = levels[usable].astype(int)
        self._counts += np.bincount(bins, minlength=len(self._counts))
        self._energies += np.bincount(bins, powers[usable], len(self._counts))

    @property
    def power(self) -> float:
        """Zero if there has been no signal."""
        if not self._counts.any():
            return 0.0
        typical = int(np.searchsorted(np.cumsum(self._energies), self._energies.sum() / 2))
        loud = slice(max(0, typical - _QUIET_DB), None)
        return float(self._energies[loud].sum() / self._counts[loud].sum())
