"""One input of an emulated receiver: a stream through paths, noise and the radios' faults."""

import math

import numpy as np

from otfsod import _core
from otfsod._channels.array import Antenna
from otfsod._channels.base import Scenario
from otfsod._channels.burst import LOOK_AHEAD, Burst, require_emulable
from otfsod._channels.impairments import Impairments
from otfsod._channels.radios import ReceiveEnd, TransmitEnd
from otfsod._channels.traffic import OtherSenders, Traffic
from otfsod._checks import Samples, real_number
from otfsod._grid import Grid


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


class EmulatedInput:
    """Has the calls of `Channel`, for one antenna."""

    def __init__(
        self,
        scenario: Scenario,
        grid: Grid,
        *,
        snr_db: float | None,
        signal_power: float,
        samples_per_symbol: float,
        impairments: Impairments | None,
        seed: int,
        traffic: Traffic | None,
        antenna: Antenna | None,
    ) -> None:
        self._grid, self._antenna = grid, antenna
        self._signal_power = real_number("signal_power", signal_power, 1e-30, 1e30)
        self._samples_per_symbol = real_number("samples_per_symbol", samples_per_symbol, 1, 1024)
        self._sample_rate = grid.symbol_rate * self._samples_per_symbol
        impairments = impairments or Impairments()
        self._step = 1 / (1 + impairments.clock_error_ppm * 1e-6)
        entropy = np.random.SeedSequence(seed)
        noise_seed = int(entropy.generate_state(1, np.uint64)[0])
        self._finder = _core.BurstFinder(math.ceil(grid.delay_bins * self._samples_per_symbol / 2))
        self._transmit_end = TransmitEnd(impairments, self._sample_rate, self._signal_power)
        self._receive_end = ReceiveEnd(
            impairments,
            self._sample_rate,
            grid.symbol_rate,
            self._signal_power,
            noise_seed,
            antenna,
        )
        self._others = None
        if traffic is not None:
            if not isinstance(traffic, Traffic):
                raise ValueError(f"traffic is {traffic!r}, but must be an otfsod.Traffic")
            self._others = OtherSenders(
                traffic,
                grid,
                self._samples_per_symbol,
                self._step,
                self._signal_power,
                noise_seed,
                antenna,
            )
            self._receive_end.others_power = self._others.power
        self._held = _Held()
        self._taken = self._given = 0
        self._bursts: list[Burst] = []
        self.set_snr_db(snr_db)
        self.set_paths(scenario)

    @property
    def echo_samples(self) -> int:
        ends = [burst.last_echo(self._taken) for burst in self._bursts]
        ends += [self._others.end] if self._others else []
        return max(0, math.ceil(max(ends)) - self._taken)

    def set_paths(self, scenario: Scenario) -> None:
        if scenario.grid != self._grid:
            raise ValueError(f"the scenario is for {scenario.grid}, the channel for {self._grid}")
        require_emulable(scenario.paths(), self._grid, self._samples_per_symbol)
        self._scenario, self._origin = scenario, self._taken
        self._begin_burst(self._taken)

    def set_snr_db(self, snr_db: float | None) -> None:
        noise_var = 0.0
        if snr_db is not None:
            snr = 10 ** (real_number("snr_db", snr_db, -100, 300) / 10)
            noise_var = self._signal_power * self._samples_per_symbol / snr
        self._receive_end.set_noise(noise_var)

    def process(self, samples: Samples) -> Samples:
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
        return self._output_until(self._taken)

    def _begin_burst(self, start: int) -> None:
        paths = self._scenario.paths((start - self._origin) / self._sample_rate)
        if self._bursts:
            self._bursts[-1].end = start
        self.paths = paths
        paths = self._antenna.turned(paths) if self._antenna else paths
        self._bursts.append(Burst(paths, self._grid, self._samples_per_symbol, self._step, start))

    def _realign_until(self, position: int) -> None:
        while self._bursts[-1].latest_end < position:
            self._begin_burst(int(self._bursts[-1].latest_end))

    def _output_until(self, time: float) -> Samples:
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
