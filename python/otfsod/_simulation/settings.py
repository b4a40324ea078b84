"""Everything that decides one point of a curve."""

import hashlib
import json
import math
import os
import pathlib
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np

from otfsod import _detection, _estimation
from otfsod._baselines.ofdm.equaliser import EQUALISERS
from otfsod._channels.array import AntennaArray, directions
from otfsod._channels.impairments import Impairments, stored_fields
from otfsod._channels.traffic import Traffic
from otfsod._checks import one_of, real_number, whole_number
from otfsod._framing.field import CODES
from otfsod._framing.header import MAX_DATA_FRAMES
from otfsod._grid import Grid
from otfsod._simulation.own_code import ROLES, Own, adopt
from otfsod._waveform.qam import CONSTELLATIONS
from otfsod._waveform.training import TRAININGS

METRICS = ("nmse", "ber", "per")
PAPER_ESTIMATORS = ("two-stage", "embedded")

OTFS, OFDM = WAVEFORMS = ("otfs", "ofdm")

# Beside the estimators proper: the whole streaming receiver, a pilot in each data frame, and the
# two reference curves.
RECEIVER, EMBEDDED_PILOT, TRUE, BOUND = "receiver", "embedded-pilot", "true", "bound"
ESTIMATORS = {
    "nmse": (*_estimation.METHODS, EMBEDDED_PILOT, BOUND),
    "ber": (*_estimation.METHODS, EMBEDDED_PILOT, RECEIVER, TRUE, BOUND),
    "per": (RECEIVER, *_estimation.METHODS, EMBEDDED_PILOT, TRUE, BOUND),
}

# What OFDM has in the place of any of OTFS's estimators.
WIENER = "wiener"

# These count by their contents, so that a sweep is not resumed on an edited file.
_FILE_OPTIONS = {"paths", "tle"}

_DIRECTIONS = ("path_deg", "interferer_deg")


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
    ebn0_db: float | None = None
    pilot_db: float | None = None
    waveform: str = OTFS
    ofdm_spacing_hz: float | None = None
    ofdm_prefix_s: float | None = None
    ofdm_pilot_every: int = 16
    ofdm_equaliser: str = EQUALISERS[0]
    senders: int = 1
    load: float = 0.0
    sender_spread_db: float = 0.0
    antennas: int = 1
    antenna_spacing: float = 0.5
    path_deg: float | str | None = None
    interferer_deg: float | str | None = None
    independent_fading: bool = False

    @property
    def noise_var(self) -> float:
        return 10 ** (-self.snr_db / 10)

    @property
    def predicts_from_training(self) -> bool:
        """Whether one estimate from a training frame serves for all the data frames."""
        return isinstance(self.estimator, Own) or self.estimator in _estimation.METHODS

    @property
    def traffic(self) -> Traffic | None:
        """The other senders, who use our mode."""
        air = self.constellation, self.code, self.data_frames
        traffic = Traffic(self.senders, self.load, self.sender_spread_db, *air)
        return traffic if self.senders > 1 or self.load else None

    @property
    def array(self) -> AntennaArray | None:
        paths, interferers = (directions(name, getattr(self, name)) for name in _DIRECTIONS)
        array = AntennaArray(
            self.antennas, self.antenna_spacing, paths, interferers, self.independent_fading
        )
        return array if array.count > 1 else None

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
        estimator = self._estimator()
        suited = "cosine" if estimator in PAPER_ESTIMATORS else "flat"
        frames = self.data_frames or (10 if self.metric == "per" else 1)
        if self.impairments != Impairments() and estimator != RECEIVER:
            raise ValueError(
                "impairments need the whole receiver: the waveform otfs, and the estimator receiver"
            )
        if self.traffic and (estimator != RECEIVER or self.metric != "per"):
            raise ValueError(
                "senders and load need the metric per, the waveform otfs and the estimator receiver"
            )
        if self.array and estimator != RECEIVER:
            raise ValueError(
                "antennas need the whole receiver: the waveform otfs, and the estimator receiver"
            )
        if estimator == RECEIVER and (self.detector != "soft" or self.iterations is not None):
            raise ValueError(
                "the whole receiver sets its own detector; choose an estimator, such as joint"
            )
        return replace(
            self,
            estimator=estimator,
            training=one_of("training", self.training or suited, TRAININGS),
            detector=_own_or_one_of("detector", self.detector, _detection.METHODS),
            ofdm_equaliser=one_of("ofdm_equaliser", self.ofdm_equaliser, EQUALISERS),
            pilot_db=None
            if self.pilot_db is None
            else real_number("pilot_db", self.pilot_db, -100, 100),
            constellation=one_of("constellation", self.constellation, CONSTELLATIONS),
            code=one_of("code", self.code, CODES),
            snr_db=self._snr_db(),
            packet_bytes=whole_number("packet_bytes", self.packet_bytes, 1),
            data_frames=whole_number("data_frames", frames, 1, MAX_DATA_FRAMES),
            seed=whole_number("seed", self.seed, 0),
        )

    def _estimator(self) -> str:
        estimators = ESTIMATORS[one_of("metric", self.metric, METRICS)]
        waveform = _own_or_one_of("waveform", self.waveform, WAVEFORMS)
        if waveform != OTFS and self.metric == "nmse":
            raise ValueError("nmse is measured only for the waveform otfs; take ber or per")
        if waveform == OFDM and self.estimator == WIENER:
            return WIENER
        estimator = _own_or_one_of("estimator", self.estimator or estimators[0], estimators)
        if waveform == OTFS or estimator in (TRUE, BOUND):
            return estimator
        return WIENER if waveform == OFDM else TRUE

    def _snr_db(self) -> float:
        if self.ebn0_db is None:
            return real_number("snr_db", self.snr_db, -100, 100)
        is_coded = self.metric == "per" and self.code != "none"
        rate = Fraction(self.code.removeprefix("ldpc-")) if is_coded else 1
        bits = CONSTELLATIONS[self.constellation] * rate
        return real_number("ebn0_db", self.ebn0_db, -90, 90) + 10 * math.log10(bits)

    def in_effect(self) -> dict[str, Any]:
        """The settings that can change the result, flat and by the names that `varied` takes."""
        settings = self.resolved()
        values = {name: getattr(settings, name) for name in settings._names_in_effect()}
        values |= {**vars(self.grid), "scenario": self.scenario, **self.scenario_options}
        for name in () if isinstance(self.scenario, Own) else _FILE_OPTIONS & values.keys():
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
        """Stored sweeps are matched by these, so a new setting must be absent at its default."""
        names = ["metric", "estimator", "seed"]
        is_otfs = self.waveform == OTFS or self.estimator == BOUND
        has_training = self.estimator not in (TRUE, BOUND, EMBEDDED_PILOT, WIENER)
        if has_training or (self.metric == "nmse" and self.estimator == BOUND):
            names += ["training"]
            if self.training == "cosine" and self.metric != "per" and self.estimator != RECEIVER:
                names += ["cosine_snr_db", "delta_snr_db", "cosine_frequency"]
        if self.metric != "nmse" or self.training == "flat" or self.estimator == EMBEDDED_PILOT:
            names += ["snr_db"] if self.ebn0_db is None else ["ebn0_db", "constellation"]
        if self.estimator in PAPER_ESTIMATORS:
            names += ["alpha"]
        if self.estimator == "two-stage":
            names += ["gamma", "q_tilde"]
        if self.estimator == EMBEDDED_PILOT:
            names += ["pilot_db"]
        if self.metric != "nmse":
            names += ["constellation", "data_frames"]
            if is_otfs and self.estimator not in (RECEIVER, BOUND):
                names += ["detector", "iterations"]
        if self.metric == "per":
            names += ["code", "packet_bytes"]
        if self.traffic:
            names += ["senders", "load", "sender_spread_db"]
        if self.array:
            names += ["antennas", "antenna_spacing", *_DIRECTIONS, "independent_fading"]
        if not is_otfs:
            names += ["waveform"]
            names += [name for name in vars(self) if self.waveform == OFDM and "ofdm_" in name]
        return names


def checked_value(name: str, value: Any) -> Any:
    """What a caller has given for a setting, in a form that a sweep's file can hold."""
    if name in ROLES:
        return adopt(name, value)
    if kind := {"grid": Grid, "impairments": Impairments}.get(name):
        if not isinstance(value, kind):
            raise ValueError(f"{name} is {value!r}, but must be an otfsod.{kind.__name__}")
        return value
    if name in _DIRECTIONS:
        return stored_directions(name, value)
    value = value.item() if isinstance(value, np.generic) else value
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(value, str | int | float):
        raise ValueError(
            f"{name} is {value!r}, but must be one number or name; lists go in over or compare"
        )
    return value


def stored_directions(name: str, given: Any) -> float | str:
    """One direction is a number, which can lie along an axis."""
    listed = directions(name, given)
    return listed[0] if len(listed) == 1 else " ".join(f"{each:g}" for each in listed)


def _own_or_one_of(name: str, value: str, choices: tuple[str, ...]) -> str:
    return value if isinstance(value, Own) else one_of(name, value, choices)
