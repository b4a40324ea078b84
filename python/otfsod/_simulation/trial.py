"""One random channel with its data and noise, measured under any number of settings."""

import functools
import json
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np

from otfsod._channels.emulator import propagate
from otfsod._channels.orbits import DAY_S
from otfsod._channels.satellite_pass import SatellitePass
from otfsod._channels.scenarios import scenario
from otfsod._checks import Samples
from otfsod._detection import Detection, detect
from otfsod._estimation import estimate
from otfsod._estimation.result import Estimate
from otfsod._path import Path, require_within_zero_pad
from otfsod._simulation import packets
from otfsod._simulation.metrics import channel_power, matched_filter_bound, nmse, nmse_bound
from otfsod._simulation.settings import BOUND, RECEIVER, TRUE, Settings
from otfsod._simulation.tally import Outcome
from otfsod._waveform.qam import bits_per_symbol, modulate
from otfsod._waveform.training import (
    CosineTraining,
    Training,
    air_training,
    cosine_frequency,
    require_visible,
)

Result = TypeVar("Result")

# An estimate this poor has missed or misplaced a path, and counts as an error.
FAILED_NMSE = 1e-2

_CHANNEL, _TIME, _DATA, _NOISE = range(4)
_KEPT_RESULTS = 32
_cosine = functools.lru_cache(32)(CosineTraining.from_snr)


class Trial:
    """What is random depends on the seed and `index` alone.

    So every curve of a sweep meets the same channels, and work that points share is done once.
    """

    def __init__(self, index: int) -> None:
        self._index = index
        self._kept: dict[Hashable, Any] = {}

    def measure(self, settings: Settings) -> Outcome:
        """`settings` must be resolved."""
        paths = self.paths(settings)
        if settings.estimator not in (TRUE, BOUND, RECEIVER):
            require_visible(paths, _training(settings))
        if settings.metric == "nmse":
            return self._nmse(settings, paths)
        if settings.estimator == RECEIVER:
            seed = int(self._random(settings, _NOISE).integers(1 << 63))
            return packets.send_burst(settings, paths, self._random(settings, _DATA), seed)[0]
        if settings.estimator != BOUND:
            require_within_zero_pad(paths, settings.grid)
        return (
            self._ber(settings, paths) if settings.metric == "ber" else self._per(settings, paths)
        )

    def _nmse(self, settings: Settings, paths: Sequence[Path]) -> Outcome:
        training, noise_var = _training(settings), _noise_var(settings)
        if settings.estimator == BOUND:
            return Outcome(nmse_bound(paths, training, noise_var))
        received = self._once(
            ("training", training, paths, noise_var, settings.seed),
            lambda: self._receive(settings, training.samples, paths),
        )
        compared = (tuple(_estimate(settings, received).paths), paths, settings.grid)
        error = self._once(compared, lambda: nmse(*compared))
        return Outcome(error, int(error > FAILED_NMSE))

    def _ber(self, settings: Settings, paths: Sequence[Path]) -> Outcome:
        grid, constellation = settings.grid, settings.constellation
        shape = (
            settings.data_frames,
            grid.data_rows * grid.doppler_bins * bits_per_symbol(constellation),
        )
        if settings.estimator == BOUND:
            bounds = [
                matched_filter_bound(later, grid, _noise_var(settings), constellation)
                for later in _in_data_frames(settings, paths)
            ]
            return Outcome(sum(bounds) / len(bounds))

        def draw() -> tuple[np.ndarray, Samples]:
            bits = self._random(settings, _DATA).integers(0, 2, shape, np.uint8)
            return bits, np.concatenate([modulate(row, grid, constellation) for row in bits])

        data = (grid, constellation, settings.data_frames, settings.seed)
        bits, sent = self._once(data, draw)
        detected = [frame.bits for frame in self._detect(settings, paths, sent, data)]
        errors = int(np.count_nonzero(bits != detected))
        return Outcome(errors / bits.size, errors, bits.size)

    def _per(self, settings: Settings, paths: Sequence[Path]) -> Outcome:
        if settings.estimator == BOUND:
            paths = (Path(0, 0, channel_power(paths, settings.grid) ** 0.5),)
            settings = settings.varied(estimator=TRUE, detector="soft", iterations=None)
        burst = packets.CodedBurst(settings, self._random(settings, _DATA))
        data = (settings.constellation, settings.code, settings.data_frames)
        return burst.outcome(self._detect(settings, paths, burst.samples, data))

    def _detect(
        self, settings: Settings, paths: Sequence[Path], sent: Samples, data: Hashable
    ) -> list[Detection]:
        """Detects the aligned frames `sent`, which `data` identifies, from one training frame."""
        grid, noise_var = settings.grid, _noise_var(settings)
        training = None if settings.estimator == TRUE else _training(settings)
        first = np.zeros(grid.frame_samples, np.complex64) if training is None else training.samples
        link = (grid, data, training, paths, noise_var, settings.seed)
        frames = self._once(
            link, lambda: self._receive(settings, np.concatenate([first, sent]), paths)
        ).reshape(-1, grid.frame_samples)
        known = Estimate(list(paths), noise_var)
        if training is not None:
            known = _estimate(settings, frames[0])
        usable = tuple(path for path in known.paths if path.delay <= grid.zero_pad)
        how = (known.noise_var, settings.detector, settings.constellation, settings.iterations)
        return self._once(
            (link, usable, how),
            lambda: [
                detect(frames[1 + i], later, grid, *how, preceded_by=None if i else training)
                for i, later in enumerate(_in_data_frames(settings, usable))
            ],
        )

    def paths(self, settings: Settings) -> Sequence[Path]:
        """The true channel. In a satellite pass, that of a random time unless one is set."""
        grid, name, options = settings.grid, settings.scenario, settings.scenario_options

        def draw() -> Sequence[Path]:
            seed = int(self._random(settings, _CHANNEL).integers(1 << 63))
            channel = scenario(name, grid, seed, **options)
            time_s = 0.0
            if isinstance(channel, SatellitePass) and "start_s" not in options:
                time_s = self._random(settings, _TIME).uniform(0, min(channel.duration_s, DAY_S))
            return tuple(channel.paths(time_s))

        return self._once((grid, name, json.dumps(options), settings.seed), draw)

    def _receive(self, settings: Settings, sent: Samples, paths: Sequence[Path]) -> Samples:
        noise = self._once(
            ("noise", sent.size, settings.seed),
            lambda: self._random(settings, _NOISE).standard_normal(2 * sent.size, np.float32),
        )
        deviation = (_noise_var(settings) / 2) ** 0.5
        return propagate(sent, paths, settings.grid) + (deviation * noise).view(np.complex64)

    def _random(self, settings: Settings, purpose: int) -> np.random.Generator:
        key = (self._index, purpose)
        return np.random.default_rng(np.random.SeedSequence(settings.seed, spawn_key=key))

    def _once(self, key: Hashable, make: Callable[[], Result]) -> Result:
        self._kept[key] = self._kept.pop(key) if key in self._kept else make()
        if len(self._kept) > _KEPT_RESULTS:
            del self._kept[next(iter(self._kept))]
        return self._kept[key]


def _noise_var(settings: Settings) -> float:
    return 10 ** (-settings.snr_db / 10)


def _training(settings: Settings) -> Training:
    if settings.training == "flat" or settings.metric == "per":
        return air_training(settings.training, settings.grid)
    frequency = settings.cosine_frequency
    return _cosine(
        settings.grid,
        settings.cosine_snr_db,
        settings.delta_snr_db,
        _noise_var(settings),
        cosine_frequency(settings.grid) if frequency is None else frequency,
    )


def _estimate(settings: Settings, received: Samples) -> Estimate:
    return estimate(
        received,
        _training(settings),
        settings.estimator,
        alpha=settings.alpha,
        gamma=settings.gamma,
        q_tilde=settings.q_tilde,
    )


def _in_data_frames(settings: Settings, paths: Sequence[Path]) -> list[list[Path]]:
    return [
        [path.advanced(1 + frame, settings.grid) for path in paths]
        for frame in range(settings.data_frames)
    ]
