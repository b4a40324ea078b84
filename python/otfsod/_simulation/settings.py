"""Everything that decides one point of a curve."""

import hashlib
import json
import pathlib
from dataclasses import dataclass, field, replace
from typing import Any

from otfsod import _detection, _estimation
from otfsod._channels.impairments import Impairments, stored_fields
from otfsod._checks import one_of, real_number, whole_number
from otfsod._framing.field import CODES
from otfsod._framing.header import MAX_DATA_FRAMES
from otfsod._grid import Grid
from otfsod._waveform.qam import CONSTELLATIONS
from otfsod._waveform.training import TRAININGS

METRICS = ("nmse", "ber", "per")
PAPER_ESTIMATORS = ("two-stage", "embedded")

# Beside the estimators proper: the whole streaming receiver, and the two reference curves.
RECEIVER, TRUE, BOUND = "receiver", "true", "bound"
ESTIMATORS = {
    "nmse": (*_estimation.METHODS, BOUND),
    "ber": (*_estimation.METHODS, TRUE, BOUND),
    "per": (RECEIVER, *_estimation.METHODS, TRUE, BOUND),
}

# These count by their contents, so that a sweep is not resumed on an edited file.
_FILE_OPTIONS = {"paths", "tle"}


@dataclass(frozen=True)
class Settings:
    """A link and what to measure on it. A field left empty is chosen to suit the others."""

    metric: str
    grid: Grid = field(default_factory=Grid)
    scenario: str = "a"
    scenario_options: dict[str, Any] = field(default_factory=dict)
    impairments: Impairments = field(default_factory=Impairments)
    snr_db: float = 15.0
    training: str = ""
    cosine_snr_db: float = 12.0
    delta_snr_db: float = 28.0
    cosine_frequency: int | None = None
    estimator: str = ""
    alpha: float = _estimation.ALPHA
    gamma: float = _estimation.GAMMA
    q_tilde: int = _estimation.Q_TILDE
    detector: str = "soft"
    iterations: int | None = None
    constellation: str = "qpsk"
    code: str = "1/2"
    packet_bytes: int = 1000
    data_frames: int = 0
    seed: int = 0

    def varied(self, **changes: Any) -> "Settings":
        """A copy with other values, which may be those of the grid, impairments or scenario."""
        settings = self
        for name, value in changes.items():
            change: dict[str, Any] = {name: value}
            if name in vars(self.grid):
                change = {"grid": replace(settings.grid, **change)}
            elif name in vars(self.impairments):
                change = {"impairments": replace(settings.impairments, **change)}
            elif name not in vars(self):
                change = {"scenario_options": settings.scenario_options | change}
            settings = replace(settings, **change)
        return settings

    def resolved(self) -> "Settings":
        """A checked copy with the estimator, training and number of data frames chosen."""
        estimators = ESTIMATORS[one_of("metric", self.metric, METRICS)]
        estimator = one_of("estimator", self.estimator or estimators[0], estimators)
        suited = "cosine" if estimator in PAPER_ESTIMATORS else "flat"
        frames = self.data_frames or (10 if self.metric == "per" else 1)
        if self.impairments != Impairments() and estimator != RECEIVER:
            raise ValueError(
                "impairments need the whole receiver: the metric per, with the estimator receiver"
            )
        if estimator == RECEIVER and (self.detector != "soft" or self.iterations is not None):
            raise ValueError(
                "the whole receiver sets its own detector; choose an estimator, such as joint"
            )
        return replace(
            self,
            estimator=estimator,
            training=one_of("training", self.training or suited, TRAININGS),
            detector=one_of("detector", self.detector, _detection.METHODS),
            constellation=one_of("constellation", self.constellation, CONSTELLATIONS),
            code=one_of("code", self.code, CODES),
            snr_db=real_number("snr_db", self.snr_db, -100, 100),
            packet_bytes=whole_number("packet_bytes", self.packet_bytes, 1),
            data_frames=whole_number("data_frames", frames, 1, MAX_DATA_FRAMES),
            seed=whole_number("seed", self.seed, 0),
        )

    def in_effect(self) -> dict[str, Any]:
        """The settings that can change the result, flat and by the names that `varied` takes."""
        settings = self.resolved()
        values = {name: getattr(settings, name) for name in settings._names_in_effect()}
        values |= {**vars(self.grid), "scenario": self.scenario, **self.scenario_options}
        for name in _FILE_OPTIONS & values.keys():
            values[name] = hashlib.sha256(pathlib.Path(values[name]).read_bytes()).hexdigest()
        if settings.estimator == RECEIVER:
            values |= stored_fields(self.impairments)
        return values

    def key(self) -> str:
        """JSON that is equal for points that must give equal results."""
        plain = {
            name: int(value) if isinstance(value, float) and value.is_integer() else value
            for name, value in self.in_effect().items()
        }
        return json.dumps(plain, sort_keys=True)

    def _names_in_effect(self) -> list[str]:
        names = ["metric", "estimator", "seed"]
        if self.metric == "nmse" or self.estimator not in (TRUE, BOUND):
            names += ["training"]
            if self.training == "cosine" and self.metric != "per":
                names += ["cosine_snr_db", "delta_snr_db", "cosine_frequency"]
        if self.metric != "nmse" or self.training == "flat":
            names += ["snr_db"]
        if self.estimator in PAPER_ESTIMATORS:
            names += ["alpha"]
        if self.estimator == "two-stage":
            names += ["gamma", "q_tilde"]
        if self.metric != "nmse":
            names += ["constellation", "data_frames"]
            if self.estimator not in (RECEIVER, BOUND):
                names += ["detector", "iterations"]
        if self.metric == "per":
            names += ["code", "packet_bytes"]
        return names
