"""The channel emulator: paths, noise and the radios' faults, applied to samples."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from otfsod import _core
from otfsod._channels.base import FixedPaths, Scenario, paths_on_grid
from otfsod._channels.burst import LOOK_AHEAD, Burst, require_emulable
from otfsod._channels.impairments import Impairments
from otfsod._channels.radios import ReceiveEnd, TransmitEnd
from otfsod._channels.traffic import OtherSenders, Traffic
from otfsod._checks import Samples, complex_array, real_number, whole_number
from otfsod._grid import Grid
from otfsod._path import Path, PhysicalPath

Paths = Iterable[Path | PhysicalPath]


def propagate(samples: ArrayLike, paths: Paths, grid: Grid) -> Samples:
    """The sum over `paths` of Path's equation, without noise: (L,) -> (L,) complex64.

    There is one sample a symbol, q = 0 is the first, and the signal is zero outside the array.
    """
    sent = complex_array("samples", samples)
    received = np.zeros_like(sent)
    multipath = _core.Multipath(paths_on_grid(paths, grid), grid.frame_samples, 1.0, 0.0, 1.0)
    multipath.add(sent, 0, received, 0)
    return received


class _Held:
    """A queue of samples that reuses its memory: fresh pages cost as much as the paths do."""

    def __init__(self) -> None:
        self._buffer: Samples = np.zeros(0, np.complex64)
        self._first = self._end = 0

    @property
    def samples(self) -> Samples:
        return self._buffer[self._first : self._end]

    def append(self, chunk: Samples) -> None:
        kept = self.samples
        if self._end + len(chunk) > len(self._buffer):
            size = 2 * len(kept) + len(chunk)
            if size > len(self._buffer):
                self._buffer = np.empty(size, np.complex64)
            self._buffer[: len(kept)] = kept
            self._first, self._end = 0, len(kept)
        self._buffer[self._end : self._end + len(chunk)] = chunk
        self._end += len(chunk)

    def drop(self, count: int) -> None:
        self._first = min(self._first + count, self._end)


class Channel:
    """A stream through a list of paths or a scenario. The output does not depend on chunk sizes.

    The noise variance of a sample is signal_power * samples_per_symbol / 10**(snr_db/10), so
    `snr_db` is Es/N0 for paths of unit total power. None means no noise. Delays are in symbols.

    A burst begins at the first non-zero sample after at least M/2 symbols of exact zeros. There
    drifting delays start afresh, and a scenario gives its paths for that time. `traffic` adds
    other senders, before the noise and the receiver's faults.
    """

    def __init__(
        self,
        paths: Paths | Scenario,
        grid: Grid,
        *,
        snr_db: float | None = None,
        signal_power: float = 1.0,
        samples_per_symbol: float = 1,
        impairments: Impairments | None = None,
        seed: int = 0,
        traffic: Traffic | None = None,
    ) -> None:
        self._grid = grid
        self._signal_power = real_number("signal_power", signal_power, 1e-30, 1e30)
        self._samples_per_symbol = real_number("samples_per_symbol", samples_per_symbol, 1, 1024)
        self._sample_rate = grid.symbol_rate * self._samples_per_symbol
        impairments = impairments or Impairments()
        self._step = 1 / (1 + impairments.clock_error_ppm * 1e-6)
        entropy = np.random.SeedSequence(whole_number("seed", seed, 0))
        noise_seed = int(entropy.generate_state(1, np.uint64)[0])
        self._finder = _core.BurstFinder(math.ceil(grid.delay_bins * self._samples_per_symbol / 2))
        self._transmit_end = TransmitEnd(impairments, self._sample_rate, self._signal_power)
        self._receive_end = ReceiveEnd(
            impairments, self._sample_rate, grid.symbol_rate, self._signal_power, noise_seed
        )
        self._others = None
        if traffic is not None:
            if not isinstance(traffic, Traffic):
                raise ValueError(f"traffic is {traffic!r}, but must be an otfsod.Traffic")
            self._others = OtherSenders(
                traffic, grid, self._samples_per_symbol, self._step, self._signal_power, noise_seed
            )
            self._receive_end.others_power = self._others.power
        self._held = _Held()
        self._taken = self._given = 0
        self._bursts: list[Burst] = []
        self.set_snr_db(snr_db)
        self.set_paths(paths)

    @property
    def paths(self) -> list[Path]:
        """The paths in force, without the impairments.

        q = 0 is the first sample of the latest burst, or the first after `set_paths` if later.
        """
        return list(self._bursts[-1].paths)

    @property
    def echo_samples(self) -> int:
        """How many zeros must follow the input so far for all its echoes to come out."""
        ends = [burst.last_echo(self._taken) for burst in self._bursts]
        ends += [self._others.end] if self._others else []
        return max(0, math.ceil(max(ends)) - self._taken)

    def set_paths(self, paths: Paths | Scenario) -> None:
        """Send further input through these paths. Their time starts at the next input sample."""
        scenario = paths if isinstance(paths, Scenario) else FixedPaths(paths, self._grid)
        if scenario.grid != self._grid:
            raise ValueError(f"the scenario is for {scenario.grid}, the channel for {self._grid}")
        require_emulable(scenario.paths(), self._grid, self._samples_per_symbol)
        self._scenario, self._origin = scenario, self._taken
        self._begin_burst(self._taken)

    def set_snr_db(self, snr_db: float | None) -> None:
        """Change the noise from the next output sample on."""
        noise_var = 0.0
        if snr_db is not None:
            snr = 10 ** (real_number("snr_db", snr_db, -100, 300) / 10)
            noise_var = self._signal_power * self._samples_per_symbol / snr
        self._receive_end.set_noise(noise_var)

    def process(self, chunk: ArrayLike) -> Samples:
        """The output so far: (L,) -> (about L,) complex64. The last few samples are held back."""
        samples = complex_array("chunk", chunk)
        burst_starts = self._finder.find(samples)
        for index in burst_starts:
            self._realign_until(self._taken + index)
            self._begin_burst(self._taken + index)
            if self._others:
                self._others.begin_beside(self._taken + index)
        self._taken += len(samples)
        self._realign_until(self._taken)
        self._held.append(self._transmit_end.process(samples, burst_starts))
        # A path that has drifted to a negative delay reads input from further ahead.
        lead = max(0.0, -self._bursts[-1].delay_range(self._taken)[0])
        return self._output_until(self._taken - LOOK_AHEAD - 2 * lead)

    def flush(self) -> Samples:
        """The samples held back. Without a clock error, the output is now as long as the input.

        Echoes that come later than the last input sample need `echo_samples` zeros put in first.
        """
        return self._output_until(self._taken)

    def _begin_burst(self, start: int) -> None:
        paths = self._scenario.paths((start - self._origin) / self._sample_rate)
        if self._bursts:
            self._bursts[-1].end = start
        self._bursts.append(Burst(paths, self._grid, self._samples_per_symbol, self._step, start))

    def _realign_until(self, position: int) -> None:
        while self._bursts[-1].latest_end < position:
            self._begin_burst(int(self._bursts[-1].latest_end))

    def _output_until(self, time: float) -> Samples:
        """The output samples before `time`, which is counted in input samples."""
        out = np.zeros(max(0, math.ceil(time / self._step) - self._given), np.complex64)
        held_from = self._taken - len(self._held.samples)
        for burst in self._bursts:
            burst.add(self._held.samples, held_from, out, self._given)
        if self._others:
            self._others.add_to(out, self._given)
        self._receive_end.process(out)
        self._given += len(out)

        now = self._given * self._step
        self._bursts = [burst for burst in self._bursts if burst.last_echo() > now]
        needed_from = min(burst.oldest_input(now) for burst in self._bursts)
        self._held.drop(max(0, needed_from - held_from))
        return out
