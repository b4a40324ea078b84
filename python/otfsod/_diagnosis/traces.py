"""A burst frame by frame, from its known symbols alone. This needs no frame to be decoded."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from otfsod._checks import Samples
from otfsod._diagnosis.case import Case
from otfsod._framing.frame import FrameFormat
from otfsod._framing.header import Header
from otfsod._io.resampler import modem_rate
from otfsod._receiver.report import BurstReport
from otfsod._waveform.pulse import PULSE_REACH
from otfsod._waveform.zak import idzt

# Noise reaches this in one of e^6 searches, beyond what the number of places tried explains.
_SIGNIFICANCE = 6.0

# By how much two measures of one SNR may differ.
_SNR_DOUBT_DB = 3.0

# Symbols by which a clock or a fade may move a frame's best timing.
_WANDER = 1


class FrameTrace(NamedTuple):
    """`power` is of all that is in the band. If the frame's known symbols were found, they had
    this `gain`, in power, at this offset from the burst's carrier, and so many symbols late."""

    power: float
    gain: float | None = None
    frequency_hz: float = 0.0
    slip: float = 0.0


def in_band(samples: Samples) -> Samples:
    """Through the matched filter, scaled so that signal and noise stand as Es to N0."""
    from scipy import fft

    size = fft.next_fast_len(len(samples) + 64)
    edges = np.clip((np.abs(np.fft.fftfreq(size, 0.5)) - 0.5) / 0.25, -0.5, 0.5)
    response = np.sqrt((1 - np.sin(np.pi * edges)) / 2).astype(np.float32)
    return fft.ifft(fft.fft(samples, size) * response)[: len(samples)]


def power(samples: Samples) -> float:
    return float(np.mean(np.abs(samples) ** 2, dtype=float)) if len(samples) else 0.0


class BurstTrace:
    """`raw` and `filtered` begin with the burst's training frame, on its strongest path."""

    def __init__(self, case: Case, report: BurstReport) -> None:
        self.report, self.grid = report, case.setup.grid
        grid, path = self.grid, report.paths[0]
        self._format = FrameFormat(grid)
        samples = case.at_baseband(path.doppler_hz)
        start = round((report.time_s + path.delay_s) * modem_rate(grid))
        self._length = 2 * grid.frame_samples
        lead = self._length
        self._heard = in_band(
            np.pad(samples, (lead, 0))[max(start, 0) :][: (report.frames + 3) * lead]
        )
        self.filtered = self._heard[lead:]
        self.raw = samples[max(start, 0) :][: (report.frames + 1) * lead]
        self.frames = self._follow(path.delay_drift_ppm * 1e-6)

    @functools.cached_property
    def over_gaps(self) -> float | None:
        """The burst's power over that of the quieter gap beside it, if either was recorded."""
        block, length = 2 * self.grid.delay_bins, self._length
        edge, end = 2 * PULSE_REACH, (self.report.frames + 1) * length
        gaps = (
            self._heard[length - edge - block : length - edge],
            self.filtered[end + edge :][:block],
        )
        quiet = [power(gap) for gap in gaps if self._is_recorded(gap)]
        return power(self.filtered[:end]) / min(quiet) if quiet else None

    @functools.cached_property
    def snr_db(self) -> float:
        """Against the noise alone. The receiver's own figure also counts whatever it could not
        follow in the training frame, so that is checked against two others."""
        block, length = 2 * self.grid.delay_bins, self._length
        repeats = np.abs(likeness(self.filtered[:length], block))
        # One block's likeness is biased by its noise.
        share = math.sqrt(max(float(np.median(repeats)) ** 2 - 2 / block, 0))
        others_db = max(snr_db_of(share), 10 * math.log10(max((self.over_gaps or 0) - 1, 1e-6)))
        return self.report.snr_db if others_db < self.report.snr_db + _SNR_DOUBT_DB else others_db

    def _is_recorded(self, gap: Samples) -> bool:
        """And not the zeros beyond the excerpt, or those of a noiseless file."""
        return power(gap[: len(gap) // 4]) > 1e-6 * power(self.filtered[: self._length])

    def known_rows(self) -> tuple[list[int], Samples]:
        """Of the first data frame, with zeros for what is not known."""
        return self._format.qpsk_rows, self._known(1)[self._format.qpsk_rows]

    def _known(self, number: int) -> Samples:
        format, report = self._format, self.report
        mode, left = (report.constellation, report.code), report.frames - number
        header = Header(*mode, format.capacity(*mode), left)
        return format.known_symbols(header) if left else format.shared_symbols(mode)

    def _follow(self, drift: float) -> list[FrameTrace]:
        """As many data frames as the samples hold most of."""
        length, position, frequency = self._length, float(self._length), 0.0
        frames: list[FrameTrace] = []
        for number in range(1, self.report.frames + 1):
            position += length * (1 + drift)
            if position + 0.9 * length > len(self._heard):
                break
            known, here, slip = idzt(self._known(number), self.grid), round(position), 0
            found = self._search_frequency(known, here)
            if not found and (slip := self._search_time(known, here, frequency)):
                found = self._search_frequency(known, here + slip)
            level = power(self._heard[here : here + length])
            if not found:
                frames.append(FrameTrace(level))
                continue
            gain, frequency, wander = found
            position += slip + wander
            frames.append(FrameTrace(level, gain, frequency * self.grid.symbol_rate, slip / 2))
        return frames

    def _symbols(self, position: int, count: int) -> Samples:
        symbols = self._heard[max(position, 0) :: 2][:count]
        return np.pad(symbols, (0, count - len(symbols)))

    def _search_frequency(self, known: Samples, position: int) -> tuple[float, float, int] | None:
        """The gain, the cycles a symbol, and the samples by which the frame is late."""
        wanders = range(-2 * _WANDER, 2 * _WANDER + 1)
        products = [self._symbols(position + w, len(known)) * known.conj() for w in wanders]
        spectra = np.abs(np.fft.fft(products, 2 * len(known))) ** 2
        row, column = np.unravel_index(spectra.argmax(), spectra.shape)
        if not _stands_out(spectra):
            return None
        gain = float(spectra[row, column] / (power(known) * len(known)) ** 2)
        return gain, float(np.fft.fftfreq(spectra.shape[1], 1.0)[column]), wanders[row]

    def _search_time(self, known: Samples, position: int, frequency: float) -> int:
        """The samples by which the frame is late, up to most of a frame, or 0 if it is not seen."""
        count, reach = len(known), int(0.45 * len(known))
        heard = self._symbols(position - 2 * reach, count + 2 * reach)
        heard = heard * np.exp(-2j * np.pi * frequency * np.arange(len(heard)))
        matches = np.fft.ifft(np.fft.fft(heard) * np.fft.fft(known, len(heard)).conj())
        powers = np.abs(matches[: 2 * reach]) ** 2
        return 2 * (int(powers.argmax()) - reach) if _stands_out(powers) else 0


def _stands_out(powers: NDArray) -> bool:
    """Known symbols are uneven in size, which lengthens the noise's tail by about half."""
    return bool(powers.max() > 1.5 * (math.log(powers.size) + _SIGNIFICANCE) * powers.mean())


def likeness(training: Samples, block: int) -> Samples:
    """For each block of a training frame but the first, its correlation with the one before. The
    magnitude is the share of the power that repeats, and the phase shows the frequency."""
    blocks = training[: len(training) // block * block].reshape(-1, block).astype(complex)
    energies = np.sum(np.abs(blocks) ** 2, axis=1)
    products = np.sum(blocks[1:] * blocks[:-1].conj(), axis=1)
    return products / np.maximum(np.sqrt(energies[1:] * energies[:-1]), 1e-300)


def snr_db_of(share: float) -> float:
    """From the share of the power that repeats."""
    return 10 * math.log10(max(share, 1e-6) / max(1 - share, 1e-6))
