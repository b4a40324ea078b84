"""The spectrum of a stream before and after the front end, for any recent stretch of it."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from otfsod._checks import Samples
from otfsod._front_end.front_end import ABSURD, FrontEnd
from otfsod._io.resampler import modem_rate, modem_resampler
from otfsod._io.stream import Audio
from otfsod._receiver.receiver import Receiver
from otfsod._receiver.tuner import scanned_reach_hz

# Enough that a pulse counts for no more than its share, and a short burst's curve is smooth.
_LOOKS_PER_FRAME = 32
_MAX_BINS = 2048
_MIN_BINS = 16
# The longest burst, and as far again as the receiver's threads may lag.
_KEPT_FRAMES = 512
_LOOKS_PER_ENTRY = 8
_AUDIO_SHOWN = 0.47


@dataclass(frozen=True)
class Spectra:
    """Power per hertz against full scale. `cleaned` is None without a front end. In audio,
    the frequencies count from `centre_hz`."""

    frequencies_hz: NDArray[np.floating]
    heard: NDArray[np.floating]
    cleaned: NDArray[np.floating] | None
    centre_hz: float


class _Periodograms:
    """Welch's method, kept in parts of a quarter of a frame."""

    def __init__(self, bins: int, stride: int) -> None:
        self._window = np.hanning(bins + 2)[1:-1]
        self._window /= np.linalg.norm(self._window)
        self._stride = stride
        self._span = _LOOKS_PER_ENTRY * stride
        self._rest: Samples = np.zeros(0, np.complex64)
        self._entries: deque[NDArray[np.float32]] = deque(
            maxlen=_KEPT_FRAMES * _LOOKS_PER_FRAME // _LOOKS_PER_ENTRY
        )
        self._count = 0
        self._total = np.zeros(bins)

    def add(self, chunk: Samples) -> None:
        samples = np.concatenate([self._rest, chunk])
        whole = len(samples) // self._span * self._span
        self._rest = samples[whole:]
        rows = samples[:whole].reshape(-1, _LOOKS_PER_ENTRY, self._stride)[..., : len(self._window)]
        with np.errstate(over="ignore", invalid="ignore"):
            rows = np.where(np.abs(rows) < ABSURD, rows, 0)
        powers = np.mean(np.abs(np.fft.fft(rows * self._window)) ** 2, axis=1)
        self._entries.extend(powers.astype(np.float32))
        self._count += len(powers)
        self._total += powers.sum(axis=0)

    def mean(self, span: range) -> NDArray[np.float64]:
        """Over those samples, or over the whole stream if they are not given or not kept."""
        first = self._count - len(self._entries)
        inside = [
            entry
            for index, entry in enumerate(self._entries, first)
            if span and span.start <= (index + 0.5) * self._span < span.stop
        ]
        power = np.mean(inside, axis=0, dtype=float) if inside else self._total / (self._count or 1)
        return np.fft.fftshift(power)


class SpectrumLog:
    """Takes the samples that a receiver takes. It shows what the front end sees or, if the receiver
    scans a wider band, all of that."""

    def __init__(
        self, receiver: Receiver, max_offset_hz: float, front_end: bool, audio: Audio | None
    ) -> None:
        grid, rate = receiver.grid, receiver.sample_rate
        scans = scanned_reach_hz(grid, max_offset_hz, rate) > 0
        self._rate = rate if scans else modem_rate(grid)
        self._resampler = modem_resampler(rate, self._rate, grid)
        self._centre_hz = audio.centre_hz if audio else 0.0
        # Beyond the band of audio there is only the resampler's stopband.
        self._reach_hz = _AUDIO_SHOWN * rate if audio else math.inf
        stride = max(_MIN_BINS, round(grid.frame_duration * self._rate) // _LOOKS_PER_FRAME)
        self._bins = min(stride, _MAX_BINS)
        self._heard = _Periodograms(self._bins, stride)
        self._cleaned = _Periodograms(self._bins, stride)
        self._front_end = FrontEnd(grid, 2, max_offset_hz) if front_end and not scans else None

    def add(self, chunk: Samples) -> None:
        chunk = self._resampler.process(chunk)
        self._heard.add(chunk)
        if self._front_end:
            self._cleaned.add(self._front_end.process(chunk))

    def spectra(self, start_s: float = 0.0, duration_s: float = 0.0) -> Spectra:
        """Of the whole stream, unless a stretch is named."""
        span = range(round(start_s * self._rate), round((start_s + duration_s) * self._rate))
        frequencies = np.fft.fftshift(np.fft.fftfreq(self._bins, 1 / self._rate))
        shown = np.abs(frequencies) <= self._reach_hz
        return Spectra(
            frequencies[shown],
            self._heard.mean(span)[shown] / self._rate,
            self._cleaned.mean(span)[shown] / self._rate if self._front_end else None,
            self._centre_hz,
        )
