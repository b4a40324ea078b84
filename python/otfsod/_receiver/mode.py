"""A burst's constellation and code, and the noise that they can stand."""

import functools
from typing import NamedTuple

from otfsod._framing.modes import threshold_db
from otfsod._waveform.qam import CONSTELLATIONS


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


@functools.cache
def _threshold_noise(mode: Mode) -> float:
    return 10 ** (-threshold_db(*mode) / 10)
