"""What the frame loop asks of an equaliser: branches and a decoder's feedback in, LLRs out."""

import functools
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from otfsod._checks import Samples
from otfsod._framing.decoder import FrameDecoder
from otfsod._framing.modes import threshold_db
from otfsod._waveform.qam import CONSTELLATIONS

Llrs = NDArray[np.float32]  # (data_rows, N, bits per symbol), positive for 0

# The ratio of SNR to threshold past which there is some to spare, even on several paths.
_MARGIN = 4.0


class Mode(NamedTuple):
    constellation: str
    code: str

    @property
    def bits(self) -> int:
        return CONSTELLATIONS[self.constellation]

    @property
    def is_ldpc(self) -> bool:
        return self.code.startswith("ldpc")

    @property
    def threshold_noise(self) -> float:
        """The noise, for a signal of unit power, at which packets begin to fail."""
        return _threshold_noise(self)

    def has_margin(self, snr: float) -> bool:
        return snr * self.threshold_noise > _MARGIN


@functools.cache
def _threshold_noise(mode: Mode) -> float:
    return 10 ** (-threshold_db(*mode) / 10)


@dataclass
class Feedback:
    """A decoder after one round. `changed`: its bytes differ from those of the round before."""

    decoder: FrameDecoder
    changed: bool

    @functools.cached_property
    def symbols(self) -> Samples:
        return self.decoder.symbols()


class Equaliser(Protocol):
    """Works on one frame of a burst's branches at a time."""

    def load(self, index: int, mode: Mode) -> None:
        """Takes data frame `index`, unless it has it already."""

    def unload(self) -> None:
        """Forgets the frame, because the stream's correction has changed."""

    def equalise(self, mode: Mode) -> Llrs:
        """With no prior."""

    def track_pilots(self, known: Samples) -> None:
        """Corrects the paths from the (M, N) symbols that are known, with zeros for the rest."""

    def refine(self, mode: Mode, feedback: Feedback) -> Llrs | None:
        """Tracks, and equalises again with the decoder's help. None if that would add nothing."""

    def finish(self, feedback: Feedback, sound: bool) -> None:
        """Learns from the frame as it was last decoded: rightly, if `sound`."""

    def error_power(self, symbols: Samples) -> float:
        """The equalised symbols' mean square distance from these."""

    def symbols(self) -> Samples:
        """(data_rows, N), as equalised."""
