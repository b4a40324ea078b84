"""What an equaliser is given, and what is asked of it."""

import enum
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from otfsod import _core
from otfsod._checks import Samples
from otfsod._framing.decoder import FrameDecoder
from otfsod._framing.frame import FrameFormat
from otfsod._framing.header import Header
from otfsod._receiver.channel.beams import Beams
from otfsod._receiver.mode import Mode

Llrs = NDArray[np.float32]  # (data_rows, N, bits per symbol), positive for 0


class Evidence(enum.Enum):
    """What the channel estimate rests on before the first round. Scattering always has pilots."""

    PREDICTION = "the frames before"
    PILOTS = "those, and this frame's known rows"
    COMMON_GAIN = "the known rows, once they have been searched for a common gain"
    ANY_FADING = "the known rows alone, for a channel that may fade in any way"


class Rung(NamedTuple):
    """One way to decode a frame. The first round stops equalising once the symbols' noise is under
    `tolerance` times what the code can stand. The margin is the SNR over the mode's threshold."""

    name: str
    equaliser: type["Equaliser"]
    evidence: Evidence
    tolerance: float
    rounds: int
    least_margin_db: float = -math.inf
    serves: Callable[[Mode], bool] = lambda mode: True


class Kernels:
    """The equalisers' kernels and scratch memory, which serve one frame after another."""

    def __init__(self, beams: Beams, format: FrameFormat) -> None:
        grid = beams.grid
        shape = grid.delay_bins, grid.doppler_bins, grid.zero_pad
        self.one_tap = _core.FrequencyEqualiser(*shape, format.pilots)
        self.rake = _core.RakeEqualiser(*shape)
        self.lmmse = _core.LmmseEqualiser(*shape, beams.samples_per_symbol)
        self.lmmse.set_pilots(format.pilots)
        self._scratch: dict[int, Samples] = {}

    def scratch(self, beam: int, count: int) -> Samples:
        if beam not in self._scratch or count > self._scratch[beam].size:
            self._scratch[beam] = np.empty(count + count // 16, np.complex64)
        return self._scratch[beam][:count]


class Frame(NamedTuple):
    """Data frame `number` of a burst, counted from 1. `header` is None until one has been read, and
    the length in it may be wrong for the last frame."""

    beams: Beams
    format: FrameFormat
    kernels: Kernels
    number: int
    mode: Mode
    header: Header | None

    def known_symbols(self) -> Samples:
        """(M, N), with zeros for the rest. All but the last frame are full, so their headers are
        known before they are read."""
        header = self.header
        return self.format.known_symbols(header if header and header.frames_left else None)

    def likely_symbols(self) -> Samples:
        """The same, and those parts of an unknown header that every header has."""
        if self.header and self.header.frames_left:
            return self.known_symbols()
        return self.format.shared_symbols(self.header and self.mode)


@dataclass
class Feedback:
    """A decoder after one round. `changed`: its bytes differ from those of the round before."""

    decoder: FrameDecoder
    changed: bool

    @functools.cached_property
    def symbols(self) -> Samples:
        return self.decoder.symbols()


class Equaliser(ABC):
    """One frame as one rung equalises it. Making it runs the first round, which leaves `llrs`.

    Equalisers share their kernels, so once another has been made, only `train` may be called.
    """

    llrs: Llrs
    follows_phase = True  # it takes a common phase off by itself, from the pilots

    @abstractmethod
    def __init__(self, frame: Frame, rung: Rung) -> None: ...

    @staticmethod
    def suits(beams: Beams, mode: Mode) -> bool:
        return True

    @staticmethod
    def snr(beams: Beams) -> float:
        """Of the beams that it uses."""
        return beams.snr

    @staticmethod
    def needs_samples_until(frame: Frame) -> float:
        return 0

    def refine(self, feedback: Feedback) -> bool:
        """Estimates and equalises again with the decoder's help, unless that would add nothing."""
        return False

    @abstractmethod
    def error_power(self, symbols: Samples) -> float:
        """The equalised symbols' mean square distance from these."""

    @abstractmethod
    def symbols(self) -> Samples:
        """(data_rows, N), as equalised."""

    @abstractmethod
    def train(self, feedback: Feedback) -> None:
        """The frame has passed its check: tracks the channel on it, and subtracts it."""
