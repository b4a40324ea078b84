"""A stream as one branch's estimator should see it."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from otfsod._checks import Samples
from otfsod._receiver.search.training_path import TrainingPath, read_without
from otfsod._receiver.stream.history import Readable

# Every this many samples are looked at for holes, and this share of zeros is worth mending.
_STRIDE, _LEAST_HOLES = 15, 1e-3

# The search takes what holes add for paths too, but those have less than this share.
_TRUE_SHARE = 0.01


@dataclass(frozen=True)
class WithoutPaths:
    """One antenna's stream, less these training frames."""

    stream: Readable
    paths: Collection[TrainingPath]
    antenna: int

    def read(self, start: int, out: Samples) -> Samples:
        return read_without(self.paths, self.stream, start, out, self.antenna)


@dataclass(frozen=True)
class TrainingStream:
    """Without the training frames of `others`. Samples that the front end blanked are filled in
    from the arrival's `own` paths, or regular holes would look like paths beside each true one."""

    stream: Readable
    own: Collection[TrainingPath]
    others: Collection[TrainingPath]

    def read(self, start: int, out: Samples) -> Samples:
        samples = self.stream.read(start, out)
        some = samples[::_STRIDE]
        if np.count_nonzero(some) >= (1 - _LEAST_HOLES) * some.size:
            return read_without(self.others, self.stream, start, out)
        holes, negated = samples == 0, np.zeros_like(out)
        strongest = max(path.power for path in self.own)
        for path in self.own:
            if path.power > _TRUE_SHARE * strongest:
                path.cancel(negated, start)
        out[:] = read_without(self.others, self.stream, start, out)
        out[holes] = -negated[holes]
        return out
