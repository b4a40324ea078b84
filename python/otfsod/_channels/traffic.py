"""Other senders of our own kind, on the same frequency."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from otfsod._channels.array import Antenna
from otfsod._channels.base import paths_on_grid
from otfsod._channels.burst import Burst, require_emulable
from otfsod._checks import Samples, real_number, whole_number
from otfsod._grid import Grid
from otfsod._io.resampler import modem_rate, modem_resampler
from otfsod._path import Path, PhysicalPath
from otfsod._transmitter import Transmitter

_MOST_SENDERS = 64

# The default path's Doppler lies within this, or within this share of the symbol rate if less.
_DOPPLER_HZ, _DOPPLER_SHARE = 40e3, 0.025


@dataclass(frozen=True)
class Traffic:
    """Other senders, whose bursts hold random packets in this `constellation` and `code`.

    `senders` counts ours too: the others each begin a burst within one frame after each of ours.
    `load` adds bursts at random (Poisson) times, of which so many are on the air on average. Each
    burst's level lies anywhere within `spread_db` of ours, either way. Its paths are
    `paths(seed)`, or else one path with a Doppler shift of up to 40 kHz.
    """

    senders: int = 1
    load: float = 0.0
    spread_db: float = 0.0
    constellation: str = "qpsk"
    code: str = "ldpc-1/10"
    data_frames: int = 4
    paths: Callable[[int], Iterable[Path | PhysicalPath]] | None = None

    def __post_init__(self) -> None:
        whole_number("senders", self.senders, 1, _MOST_SENDERS)
        real_number("load", self.load, 0, _MOST_SENDERS)
        real_number("spread_db", self.spread_db, 0, 60)


class OtherSenders:
    """Positions are in the emulator's input samples, of which an output sample takes `step`."""

    def __init__(
        self,
        traffic: Traffic,
        grid: Grid,
        samples_per_symbol: float,
        step: float,
        signal_power: float,
        seed: int,
        antenna: Antenna | None,
    ) -> None:
        self._antenna = antenna
        self._traffic, self._grid, self._seed = traffic, grid, seed
        self._samples_per_symbol, self._step = samples_per_symbol, step
        self._frame = grid.frame_samples * samples_per_symbol
        self._amplitude = math.sqrt(signal_power / self._transmitter().signal_power)
        self._on_air: list[tuple[Burst, int, Samples]] = []
        # Each kind has its own generator, so that the chunks cannot change the order of the draws.
        self._beside_ours, self._poisson = (np.random.default_rng([seed, 3, n]) for n in (0, 1))
        self._waiting: list[tuple[int, int]] = []  # starts and seeds
        self._next_start = self._pause()
        #: Of the bursts that began beside ours.
        self.end = 0.0
        spread = traffic.spread_db * math.log(10) / 10
        mean_gain = math.sinh(spread) / spread if spread else 1
        self.power = signal_power * mean_gain * (traffic.senders - 1 + traffic.load)

    def begin_beside(self, start: int) -> None:
        """Our own sender has begun a burst."""
        for _ in range(self._traffic.senders - 1):
            later = start + round(self._beside_ours.uniform(0, self._frame))
            self._waiting.append((later, int(self._beside_ours.integers(1 << 31))))
            self.end = max(self.end, later + (2 + self._traffic.data_frames) * self._frame)

    def add_to(self, out: Samples, first: int) -> None:
        """`out` begins at output sample `first`."""
        now = (first + len(out)) * self._step
        while self._next_start < now + self._frame:
            self._waiting.append((round(self._next_start), int(self._poisson.integers(1 << 31))))
            self._next_start += self._pause()
        self._waiting.sort(reverse=True)
        lasting: list[tuple[Burst, int, Samples]] = []
        while self._on_air or (self._waiting and self._waiting[-1][0] < now + self._frame):
            entry = self._on_air.pop(0) if self._on_air else self._burst(*self._waiting.pop())
            burst, start, samples = entry
            burst.add(samples, start, out, first)
            lasting += [entry] * (burst.last_echo() > now)
        self._on_air = lasting

    def _pause(self) -> float:
        duration, load = (1 + self._traffic.data_frames) * self._frame, self._traffic.load
        return self._poisson.exponential(duration / load) if load else math.inf

    def _transmitter(self) -> Transmitter:
        traffic = self._traffic
        return Transmitter(
            self._grid,
            constellation=traffic.constellation,
            code=traffic.code,
            data_frames=traffic.data_frames,
        )

    def _burst(self, start: int, seed: int) -> tuple[Burst, int, Samples]:
        grid, rng, transmitter = self._grid, np.random.default_rng(seed), self._transmitter()
        while not (bursts := transmitter.send(rng.bytes(transmitter.max_payload))):
            pass
        rate = grid.symbol_rate * self._samples_per_symbol
        resampler = modem_resampler(modem_rate(grid), rate, grid)
        samples = np.concatenate([resampler.process(bursts[0]), resampler.flush()])
        level_db = rng.uniform(-1, 1) * self._traffic.spread_db
        gain = self._amplitude * 10 ** (level_db / 20) * np.exp(2j * np.pi * rng.random())
        doppler_hz = rng.uniform(-1, 1) * min(_DOPPLER_HZ, _DOPPLER_SHARE * grid.symbol_rate)
        draw = self._traffic.paths
        one_path = Path(rng.random(), doppler_hz * grid.frame_duration)
        paths = paths_on_grid(draw(seed) if draw else [one_path], grid)
        require_emulable(paths, grid, self._samples_per_symbol)
        paths = self._antenna.turned(paths, 1 + seed) if self._antenna else paths
        burst = Burst(paths, grid, self._samples_per_symbol, self._step, start)
        burst.end = start + len(samples)
        return burst, start, samples * np.complex64(gain)
