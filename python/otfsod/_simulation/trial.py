"""One random channel with its data and noise, measured under any number of settings."""

import functools
import json
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np

from otfsod._baselines.embedded_pilot import EmbeddedPilot
from otfsod._channels.emulator import propagate
from otfsod._checks import Samples
from otfsod._detection import Detection, detect
from otfsod._estimation import estimate
from otfsod._estimation.result import Estimate
from otfsod._grid import Grid
from otfsod._path import Path, require_within_zero_pad
from otfsod._simulation import own_code, packets, waveforms
from otfsod._simulation.channels import draw_paths
from otfsod._simulation.metrics import channel_power, matched_filter_bound, nmse, nmse_bound
from otfsod._simulation.settings import BOUND, EMBEDDED_PILOT, OTFS, RECEIVER, TRUE, Settings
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
        if settings.predicts_from_training:
            require_visible(paths, _training(settings))
        if settings.metric == "nmse":
            return self._nmse(settings, paths)
        seed = int(self._random(settings, _NOISE).integers(1 << 63))
        burst = settings, paths, self._random(settings, _DATA), seed
        if settings.estimator == RECEIVER:
            is_per = settings.metric == "per"
            return packets.send_burst(*burst) if is_per else packets.send_bits(*burst)
        if settings.waveform != OTFS and settings.estimator != BOUND:
            return waveforms.send_frames(*burst)
        if settings.estimator != BOUND:
            require_within_zero_pad(paths, settings.grid)
        return (
            self._ber(settings, paths) if settings.metric == "ber" else self._per(settings, paths)
        )

    def _nmse(self, settings: Settings, paths: Sequence[Path]) -> Outcome:
        training, noise_var = _training(settings), settings.noise_var
        if settings.estimator == BOUND:
            return Outcome(nmse_bound(paths, training, noise_var))
        if settings.estimator == EMBEDDED_PILOT:
            sent = self._random_frames(settings.varied(data_frames=1))[1]
            (found, _), *_ = self._with_embedded_pilots(settings, paths, sent)
        else:
            received = self._once(
                ("training", training, paths, noise_var, settings.seed),
                lambda: self._receive(settings, training.samples, paths),
            )
            found = _estimate(settings, received).paths
        compared = (tuple(found), paths, settings.grid)
        error = self._once(compared, lambda: nmse(*compared))
        return Outcome(error, int(error > FAILED_NMSE))

    def _ber(self, settings: Settings, paths: Sequence[Path]) -> Outcome:
        grid, constellation = settings.grid, settings.constellation
        if settings.estimator == BOUND:
            bounds = [
                matched_filter_bound(later, grid, settings.noise_var, constellation)
                for later in _in_data_frames(settings, paths)
            ]
            return Outcome(sum(bounds) / len(bounds))
        bits, sent = self._random_frames(settings)
        data = (constellation, settings.data_frames)
        detected = [frame.bits for frame in self._detect(settings, paths, sent, data)]
        errors = int(np.count_nonzero(bits != detected))
        return Outcome(errors / bits.size, errors, bits.size)

    def _random_frames(self, settings: Settings) -> tuple[np.ndarray, Samples]:
        grid, constellation = _data_grid(settings), settings.constellation
        count = grid.data_rows * grid.doppler_bins * bits_per_symbol(constellation)

        def draw() -> tuple[np.ndarray, Samples]:
            rng = self._random(settings, _DATA)
            bits = rng.integers(0, 2, (settings.data_frames, count), np.uint8)
            return bits, np.concatenate([modulate(row, grid, constellation) for row in bits])

        return self._once((grid, constellation, settings.data_frames, settings.seed), draw)

    def _per(self, settings: Settings, paths: Sequence[Path]) -> Outcome:
        if settings.estimator == BOUND:
            paths = (Path(0, 0, channel_power(paths, settings.grid) ** 0.5),)
            settings = settings.varied(estimator=TRUE, detector="soft", iterations=None)
        coded = settings.varied(grid=_data_grid(settings))
        burst = packets.CodedBurst(coded, self._random(settings, _DATA))
        data = (settings.constellation, settings.code, settings.data_frames)
        return burst.outcome(self._detect(settings, paths, burst.samples, data))

    def _detect(
        self, settings: Settings, paths: Sequence[Path], sent: Samples, data: Hashable
    ) -> list[Detection]:
        """Detects the aligned frames `sent`, which `data` identifies."""
        grid, noise_var = settings.grid, settings.noise_var
        if settings.estimator == EMBEDDED_PILOT:
            return [
                _detect(settings, frame, found, noise_var, None)
                for found, frame in self._with_embedded_pilots(settings, paths, sent)
            ]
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
                _detect(settings, frames[1 + i], later, known.noise_var, None if i else training)
                for i, later in enumerate(_in_data_frames(settings, usable))
            ],
        )

    def _with_embedded_pilots(
        self, settings: Settings, paths: Sequence[Path], sent: Samples
    ) -> list[tuple[list[Path], Samples]]:
        """Sends these frames with a pilot in each. Gives each one's paths, and its data's part."""
        pilot = EmbeddedPilot(settings.grid, settings.pilot_db)
        frames = sent.reshape(-1, settings.grid.frame_samples) + pilot.samples
        return [
            (found, pilot.without(frame, found))
            for frame in self._receive(settings, frames.ravel(), paths).reshape(frames.shape)
            for found in [pilot.estimate(frame, settings.noise_var)]
        ]

    def paths(self, settings: Settings) -> Sequence[Path]:
        """The true channel."""
        grid, name, options = settings.grid, settings.scenario, settings.scenario_options

        def draw() -> Sequence[Path]:
            seed = int(self._random(settings, _CHANNEL).integers(1 << 63))
            return tuple(draw_paths(settings, seed, self._random(settings, _TIME)))

        return self._once((grid, name, json.dumps(options), settings.seed), draw)

    def _receive(self, settings: Settings, sent: Samples, paths: Sequence[Path]) -> Samples:
        noise = self._once(
            ("noise", sent.size, settings.seed),
            lambda: self._random(settings, _NOISE).standard_normal(2 * sent.size, np.float32),
        )
        deviation = (settings.noise_var / 2) ** 0.5
        return propagate(sent, paths, settings.grid) + (deviation * noise).view(np.complex64)

    def _random(self, settings: Settings, purpose: int) -> np.random.Generator:
        key = (self._index, purpose)
        return np.random.default_rng(np.random.SeedSequence(settings.seed, spawn_key=key))

    def _once(self, key: Hashable, make: Callable[[], Result]) -> Result:
        self._kept[key] = self._kept.pop(key) if key in self._kept else make()
        if len(self._kept) > _KEPT_RESULTS:
            del self._kept[next(iter(self._kept))]
        return self._kept[key]


def _data_grid(settings: Settings) -> Grid:
    is_embedded = settings.estimator == EMBEDDED_PILOT
    return EmbeddedPilot(settings.grid).data_grid if is_embedded else settings.grid


def _training(settings: Settings) -> Training:
    if settings.training == "flat" or settings.metric == "per":
        return air_training(settings.training, settings.grid)
    frequency = settings.cosine_frequency
    return _cosine(
        settings.grid,
        settings.cosine_snr_db,
        settings.delta_snr_db,
        settings.noise_var,
        cosine_frequency(settings.grid) if frequency is None else frequency,
    )


def _estimate(settings: Settings, received: Samples) -> Estimate:
    if isinstance(settings.estimator, own_code.Own):
        return own_code.estimate(
            settings.estimator, received, _training(settings), settings.noise_var
        )
    return estimate(
        received,
        _training(settings),
        settings.estimator,
        alpha=settings.alpha,
        gamma=settings.gamma,
        q_tilde=settings.q_tilde,
    )


def _detect(
    settings: Settings, frame: Samples, paths: list[Path], noise_var: float, after: Training | None
) -> Detection:
    given = frame, paths, _data_grid(settings), noise_var
    how = settings.constellation, settings.iterations
    if isinstance(settings.detector, own_code.Own):
        return own_code.detect(settings.detector, *given, *how, after)
    return detect(*given, settings.detector, *how, preceded_by=after)


def _in_data_frames(settings: Settings, paths: Sequence[Path]) -> list[list[Path]]:
    return [
        [path.advanced(1 + frame, settings.grid) for path in paths]
        for frame in range(settings.data_frames)
    ]
