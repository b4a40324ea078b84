"""Where a frame's data and pilots lie among the OFDM symbols, and the samples that carry them."""

import math

import numpy as np

from otfsod._checks import Samples, real_number, whole_number
from otfsod._grid import Grid
from otfsod._waveform.qam import points

# The channel is emulated at two samples a symbol, so that no subcarrier lies at the band's edge.
OVERSAMPLING = 2

# In the grid's subcarrier spacings: 100 kHz by default, as for the OTFS receiver's paths.
_DOPPLER_REACH = 20 / 3

_LEAST_SUBCARRIERS = 8


class Layout:
    """A frame holds as many data symbols as the `grid`'s, on subcarriers that fill its symbol rate.

    Times are in samples at that rate. Cells have the shape (symbols, bins), where the bins are the
    subcarriers and a margin for the Doppler shifts on each side.
    """

    def __init__(
        self, grid: Grid, spacing_hz: float | None, prefix_s: float | None, pilot_every: int
    ) -> None:
        from scipy.fft import next_fast_len

        rate, self.grid = grid.symbol_rate, grid
        spacing_hz = 2 * grid.subcarrier_spacing if spacing_hz is None else spacing_hz
        narrowest = 4 * rate / grid.frame_samples
        spacing = real_number("ofdm_spacing_hz", spacing_hz, narrowest, rate / _LEAST_SUBCARRIERS)
        self.subcarriers = count = round(rate / spacing)
        self.prefix = grid.zero_pad
        if prefix_s is not None:
            self.prefix = round(rate * real_number("ofdm_prefix_s", prefix_s, 0, 1 / spacing))
        self.prefix = min(self.prefix, count)
        every = whole_number("ofdm_pilot_every", pilot_every, 2)
        self.max_doppler = min(_DOPPLER_REACH / grid.delay_bins, 1 / 8)
        margin = math.ceil(self.max_doppler * count) + 2
        self.bins = min(next_fast_len(count + 2 * margin), OVERSAMPLING * count)
        self.used = slice(self.bins // 2 - count // 2, self.bins // 2 - count // 2 + count)
        self.frequencies = (np.arange(self.bins) - self.bins // 2) / count

        data = grid.data_rows * grid.doppler_bins
        self.symbols = math.ceil(data * every / (every - 1) / count)
        self.period = count + self.prefix
        self.samples = self.symbols * self.period
        self.times = (np.arange(self.symbols) - (self.symbols - 1) / 2) * self.period

        # Pilots scattered at random have no aliases in delay or in Doppler, as a lattice would.
        rng = np.random.default_rng(0)
        numbers = np.arange(self.symbols * self.bins).reshape(self.symbols, self.bins)
        self.data_cells = rng.permutation(numbers[:, self.used].ravel())[:data]
        self.pilots = np.zeros(numbers.shape, np.complex64)
        self.pilots[:, self.used] = rng.choice(points(2), (self.symbols, count))
        self.pilots.ravel()[self.data_cells] = 0

    def cells(self, data: Samples) -> Samples:
        """The pilots, and these data between them."""
        cells = self.pilots.copy()
        cells.ravel()[self.data_cells] = data.ravel()
        return cells

    def modulate(self, data: Samples) -> Samples:
        """Oversampled, with unit power."""
        size = OVERSAMPLING * self.subcarriers
        spectra = np.zeros((self.symbols, size), np.complex64)
        spectra[:, self._places(size)] = self.cells(data)
        waves = np.fft.ifft(spectra, norm="forward") / math.sqrt(self.subcarriers)
        prefixes = waves[:, size - OVERSAMPLING * self.prefix :]
        return np.hstack([prefixes, waves]).ravel().astype(np.complex64)

    def demodulate(self, samples: Samples) -> tuple[Samples, float]:
        """The cells of one oversampled frame, and the noise variance that shows beside the band."""
        from scipy.fft import fft

        windows = samples.reshape(self.symbols, -1)[:, OVERSAMPLING * self.prefix :]
        size = windows.shape[1]
        spectra = fft(windows) / np.float32(OVERSAMPLING * math.sqrt(self.subcarriers))
        beside = np.abs(spectra[:, 3 * size // 8 + 1 : 5 * size // 8]) ** 2
        noise = float(np.median(beside)) / math.log(2)
        return np.ascontiguousarray(spectra[:, self._places(size)]), noise

    def _places(self, size: int) -> np.ndarray:
        return (np.arange(self.bins) - self.bins // 2) % size
