"""In which beam of an array to look for a training frame.

The antennas are whitened first, which evens out their gains and turns a jammer down to the noise.
A path then shows as a Doppler column with more energy than the rest, summed over the antennas. The
beam that gathers most of that column is the one with the best SINR.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from otfsod import _core
from otfsod._checks import Samples
from otfsod._receiver.stream.beam import Matrix, whitener

# As the search of one stream has them, in lib/receive/preamble_search.cc.
_COLUMNS_TRIED, _FEWEST_COLUMNS_TO_COMPARE, _COLUMN_SIGMAS = 2, 8, 4.4


class BeamSearch:
    def __init__(self, antennas: int, rows: int, block_samples: int, blocks: int) -> None:
        self._rows, self._blocks = rows, blocks
        self._columns = [_core.DopplerColumns(block_samples, blocks) for _ in range(antennas)]
        self._white = np.empty((antennas, block_samples * blocks), np.complex64)

    def beams(self, windows: Sequence[Samples], covariance: Matrix) -> Iterator[Samples]:
        """The weights that are worth a search, the likeliest first."""
        white = whitener(covariance)
        streams = list(zip(self._columns, self._white, white.astype(np.complex64), strict=False))
        energies = np.zeros(self._blocks, np.float32)
        for columns, samples, weights in streams:
            used = 1 + weights.nonzero()[0][-1]
            _core.combine(windows[:used], weights[:used], samples)
            energies += columns.energies(samples)
        order, floor = np.argsort(energies), 0.0
        if streams and self._blocks >= _FEWEST_COLUMNS_TO_COMPARE:
            scatter = _COLUMN_SIGMAS / math.sqrt(self._rows * len(streams))
            floor = energies[order[self._blocks // 4]] * (1 + scatter)
        for column in order[: -_COLUMNS_TRIED - 1 : -1]:
            if energies[column] > floor:
                parts = [columns.column(samples, column) for columns, samples, _ in streams]
                strongest = np.linalg.eigh(_core.covariance(parts))[1][:, -1]
                weights = strongest.conj() @ white
                yield (weights / np.linalg.norm(weights)).astype(np.complex64)
