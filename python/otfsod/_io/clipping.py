"""Counting what an integer format cuts off."""

from otfsod._checks import Samples
from otfsod._io.formats import SampleFormat
from otfsod._io.layout import warn

# Of the samples. Less than this adds noise 50 dB under the signal.
_HARMFUL_SHARE = 1e-4


class Clipping:
    def __init__(self, name: str, sample_format: SampleFormat) -> None:
        self._name, self._format = "standard output" if name == "-" else name, sample_format
        self._samples = self._clipped = 0

    def add(self, samples: Samples) -> None:
        self._samples += samples.size
        self._clipped += self._format.saturated(samples)

    def warn(self) -> None:
        if self._clipped > _HARMFUL_SHARE * self._samples:
            share = self._clipped / self._samples / (2 - self._format.is_real)
            warn(
                self._name,
                f"is clipped: {100 * share:.2g} % of its values passed full scale, which an "
                "integer format cannot hold. A cf32 or SigMF file would keep them",
            )
