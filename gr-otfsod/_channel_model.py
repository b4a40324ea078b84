"""The channel emulator as a block."""

from __future__ import annotations

import collections
import threading

import numpy as np
from numpy.typing import NDArray

from otfsod._channels.array import AntennaArray
from otfsod._channels.base import FixedPaths, Scenario
from otfsod._channels.emulator import Channel, Paths
from otfsod._channels.impairments import Impairments
from otfsod._channels.scenarios import scenario
from otfsod._channels.traffic import Traffic
from otfsod._grid import Grid
from otfsod._path import Path

from ._arguments import GRID
from ._input_check import InputCheck
from ._messages import TRAINING_TAG, paths_message
from ._runtime.block import StreamBlock
from ._runtime.stage import Stage
from ._runtime.worker import BATCH_ITEMS, Tag, batch_for

# A throttle downstream keeps the buffers full, and every packet waits behind them.
_BATCH_S = 4e-3


class channel_model(StreamBlock):
    """Samples through `otfsod.Channel`, whose arguments these are. Tags stay with their samples.

    `paths` may also be the name of a scenario, which is then drawn from `seed`. The port `paths`
    publishes the true paths whenever they change. It warns if its input does not have the
    `signal_power` or the `samples_per_symbol` that it was told. With an `array`, it has an output
    for each antenna.
    """

    def __init__(
        self,
        paths: str | Paths | Scenario = "a",
        grid: Grid = GRID,
        *,
        snr_db: float | None = 20.0,
        signal_power: float = 1.0,
        samples_per_symbol: float = 1,
        impairments: Impairments | None = None,
        seed: int = 0,
        traffic: Traffic | None = None,
        array: AntennaArray | None = None,
    ) -> None:
        self._grid, self._seed = grid, seed
        chosen = self._scenario(paths)
        channel = Channel(
            chosen,
            grid,
            snr_db=snr_db,
            signal_power=signal_power,
            samples_per_symbol=samples_per_symbol,
            impairments=impairments,
            seed=seed,
            traffic=traffic,
            array=array,
        )
        stretch = 1 + (impairments.clock_error_ppm * 1e-6 if impairments else 0)
        rate, check = (
            grid.symbol_rate * samples_per_symbol,
            InputCheck(grid, signal_power, samples_per_symbol),
        )
        self._stage = _Emulator(channel, chosen, rate, stretch, check, array.count if array else 1)
        check.has_noise = snr_db is not None
        super().__init__(self._stage)

    def set_paths(self, paths: str | Paths | Scenario) -> None:
        """Changes the paths from the next input sample on."""
        self._stage.set_scenario(self._scenario(paths))

    def set_snr_db(self, snr_db: float | None) -> None:
        """Changes the noise from the next output sample on. None means no noise."""
        with self._stage.lock:
            self._stage.channel.set_snr_db(snr_db)
            self._stage.check.has_noise = snr_db is not None

    def _scenario(self, paths: str | Paths | Scenario) -> Scenario:
        if isinstance(paths, str):
            return scenario(paths, self._grid, self._seed)
        return paths if isinstance(paths, Scenario) else FixedPaths(paths, self._grid)


class _Emulator(Stage):
    def __init__(
        self,
        channel: Channel,
        chosen: Scenario,
        rate: float,
        stretch: float,
        check: InputCheck,
        antennas: int,
    ) -> None:
        batch = batch_for(_BATCH_S, rate) if rate > chosen.grid.symbol_rate else BATCH_ITEMS
        super().__init__(
            "channel_model", np.complex64, [np.complex64], ["paths"], batch, antennas_out=antennas
        )
        self.channel, self.lock, self.check = channel, threading.Lock(), check
        self._scenario, self._rate, self._stretch = chosen, rate, stretch
        self._taken = self._given = self._scenario_start = 0
        self._tags: collections.deque[Tag] = collections.deque()
        self._published: list[Path] | None = None

    def set_scenario(self, chosen: Scenario) -> None:
        with self.lock:
            self.channel.set_paths(chosen)
            self._scenario, self._scenario_start = chosen, self._taken

    def process(self, items: NDArray, tags: list[Tag]) -> None:
        self.check.add(items, tags)
        with self.lock:
            for tag in tags:
                offset = round((self._taken + tag.offset) * self._stretch)
                self._tags.append(tag._replace(offset=offset))
            start = 0
            # Frames sent back to back have no gap by which the emulator could tell a new burst.
            for tag in tags:
                if tag.key == TRAINING_TAG and any(path.delay_drift for path in self.channel.paths):
                    self._pass(items[start : tag.offset])
                    time_s = (self._taken - self._scenario_start) / self._rate
                    self.channel.set_paths(self._scenario.paths(time_s))
                    start = tag.offset
            self._pass(items[start:])

    def flush(self) -> None:
        self.check.finish()
        with self.lock:
            if any(path.delay > self._scenario.grid.delay_bins for path in self.channel.paths):
                self._pass(np.zeros(self.channel.echo_samples, np.complex64))
            self._emit_with_tags(self.channel.flush())

    def _pass(self, samples: NDArray) -> None:
        self._emit_with_tags(self.channel.process(samples))
        self._taken += len(samples)
        paths = self.channel.paths
        if paths != self._published:
            self._published = paths
            self.publish("paths", lambda: paths_message(paths, self._scenario.grid))

    def _emit_with_tags(self, samples: NDArray) -> None:
        samples, due = samples.T if len(samples) > 1 or samples.ndim == 1 else samples[0], []
        while len(samples) and self._tags and self._tags[0].offset < self._given + len(samples):
            tag = self._tags.popleft()
            due.append(tag._replace(offset=max(0, tag.offset - self._given)))
        self.emit(samples, due)
        self._given += len(samples)
