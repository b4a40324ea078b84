"""Other people's signals, as a receiver hears them. Each source yields blocks without end."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from otfsod._channels.array import Antenna
from otfsod._channels.impairments import Impairments
from otfsod._checks import Samples, real_number

# Sources work in whole blocks, so that their samples do not depend on the stream's chunks.
_ROW = 128
_BLOCK = _ROW * _ROW

Source = Iterator[Samples]


def _phasors(cycles: np.ndarray) -> Samples:
    return np.exp(2j * np.pi * (cycles % 1)).astype(np.complex64)


def _white(rng: Generator, count: int) -> Samples:
    return rng.standard_normal(2 * count, np.float32).view(np.complex64) * np.float32(0.5**0.5)


def _carrier(phase: float, frequency: float, drift: float) -> Source:
    """In cycles, cycles per sample, and the same per sample."""
    row = np.arange(_ROW)
    chirp = _phasors(drift / 2 * np.arange(_BLOCK, dtype=float) ** 2)
    while True:
        columns, rows = _phasors(frequency * row), _phasors(phase + frequency * _ROW * row)
        yield chirp * np.outer(rows, columns).ravel()
        phase = (phase + _BLOCK * (frequency + drift * _BLOCK / 2)) % 1
        frequency += drift * _BLOCK


def _band_of_noise(rng: Generator, low: float, high: float) -> Source:
    """Gaussian, between two frequencies in cycles per sample: random spectra, overlapped."""
    size = 2 * _BLOCK
    first = math.ceil(low * size)
    bins = np.arange(first, max(first + 1, math.floor(high * size)))
    window = np.sin(np.pi * (np.arange(size) + 0.5) / size) * size / math.sqrt(len(bins))
    spectrum = np.zeros(size, complex)

    def frame() -> Samples:
        spectrum[bins] = _white(rng, len(bins))
        return (np.fft.ifft(spectrum) * window).astype(np.complex64)

    for earlier, later in itertools.pairwise(frame() for _ in itertools.count()):
        yield earlier[_BLOCK:] + later[:_BLOCK]


def _pulses(rng: Generator, width: int, period: float) -> Source:
    """White noise for `width` samples, at a random place in each period."""
    starts = (round(i * period + rng.uniform(0, period - width)) for i in itertools.count())
    start = next(starts)
    for first in itertools.count(0, _BLOCK):
        block = np.zeros(_BLOCK, np.complex64)
        while start < first + _BLOCK:
            part = block[max(0, start - first) : max(0, start + width - first)]
            part[:] = _white(rng, len(part))
            if start + width > first + _BLOCK:
                break
            start = next(starts)
        yield block


def _silent_before(start: int, source: Source) -> Source:
    for first, block in zip(itertools.count(0, _BLOCK), source):
        block[: max(0, start - first)] = 0
        yield block


class Interferers:
    """The in-band signals, pulses and neighbour of `impairments`. `power` is their mean power."""

    def __init__(
        self,
        impairments: Impairments,
        sample_rate: float,
        symbol_rate: float,
        signal_power: float,
        seed: int,
        antenna: Antenna | None = None,
    ) -> None:
        self.power, self._antenna = 0.0, antenna
        self._rate, self._signal_power = sample_rate, signal_power
        self._sources: list[tuple[np.complex64, Source]] = []
        self._rest: Samples = np.zeros(0, np.complex64)
        if impairments.interferer_db is not None:
            for index in range(int(impairments.interferer_count)):
                rng = np.random.default_rng([seed, 0, index])
                hz = impairments.interferer_hz if index == 0 else None
                room = max(0, symbol_rate - impairments.interferer_bandwidth_hz) / 2
                source = self._in_band(
                    impairments, rng, rng.uniform(-room, room) if hz is None else hz
                )
                self._include(source, impairments.interferer_db)
        if impairments.pulse_db is not None:
            width = max(1, round(impairments.pulse_width_s * sample_rate))
            duty = impairments.pulse_duty
            source = _pulses(np.random.default_rng([seed, 1]), width, width / duty)
            self._include(source, impairments.pulse_db, duty)
        if impairments.neighbour_db is not None:
            edge = self._within_band("neighbour_edge_hz", impairments.neighbour_edge_hz)
            low, high = sorted([edge, math.copysign(0.5, edge)])
            source = _band_of_noise(np.random.default_rng([seed, 2]), low, high)
            self._include(source, impairments.neighbour_db)

    def add_to(self, samples: Samples) -> None:
        """Adds the stream's next samples, in place."""
        while self._sources and len(samples):
            if not len(self._rest):
                self._rest = np.zeros(_BLOCK, np.complex64)
                for amplitude, source in self._sources:
                    self._rest += amplitude * next(source)
            count = min(len(samples), len(self._rest))
            samples[:count] += self._rest[:count]
            samples, self._rest = samples[count:], self._rest[count:]

    def _include(self, source: Source, level_db: float, duty: float = 1) -> None:
        power = self._signal_power * 10 ** (level_db / 10)
        turn = self._antenna.interferer_gain(len(self._sources)) if self._antenna else 1
        self._sources.append((np.complex64(math.sqrt(power) * turn), source))
        self.power += power * duty

    def _within_band(self, name: str, hz: float) -> float:
        return real_number(name, hz, -self._rate / 2, self._rate / 2) / self._rate

    def _in_band(self, impairments: Impairments, rng: Generator, hz: float) -> Source:
        rate, bandwidth_hz = self._rate, impairments.interferer_bandwidth_hz
        drift = impairments.interferer_drift_hz_per_s / rate**2
        source = _carrier(rng.random(), self._within_band("interferer_hz", hz), drift)
        if half := real_number("interferer_bandwidth_hz", bandwidth_hz, 0, rate) / rate / 2:
            source = map(np.multiply, source, _band_of_noise(rng, -half, half))
        return _silent_before(round(impairments.interferer_start_s * rate), source)
