"""The beams through which an array hears one burst: interference rejection combining.

The noise's covariance across the antennas is measured on what the search's paths leave of the
training frame, and the signal's on those paths. Their generalised eigenvectors are beams whose
noises are independent, in the order of their SINRs. One path needs one beam, which then has a null
on each jammer. Paths from several directions need more, and beams with next to no signal are left
out. No gain or phase needs to be calibrated, since both covariances carry them alike.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from otfsod import _core
from otfsod._grid import Grid
from otfsod._receiver.channel.training_stream import WithoutPaths
from otfsod._receiver.search.arrivals import Arrival
from otfsod._receiver.search.training_path import TrainingPath
from otfsod._receiver.stream.beam import Matrix, whitener
from otfsod._receiver.stream.history import Readable
from otfsod._receiver.stream.resampler import Resampler
from otfsod._receiver.stream.sampling import Sampling

# The weakest beams are left out while they have this share of the SINR together: 0.13 dB. Among
# other senders, what they leave in the stream must also be under the second share of the noise.
_NEGLIGIBLE_OF_SIGNAL, _NEGLIGIBLE_OF_NOISE = 0.03, 0.3

# Interference is new if some beam has this many times the power that was expected, which is 1 dB
# and eight deviations of the measure on the smallest grids.
_NEW_INTERFERENCE = 1.3

# With no noise at all, this share of the signal stands in for it.
_LEAST_NOISE = 1e-5

_UNCORRECTED = _core.Correction(0, 0, 1)


class Design(NamedTuple):
    """A row of `weights` and a column of `steering` for each beam, the best first, of which the
    first `rank` are used. Each has unit noise. `signal` and `noise` are covariances."""

    weights: Matrix
    steering: Matrix
    rank: int
    signal: Matrix
    noise: Matrix

    def antenna_powers(self, signals: NDArray, noises: NDArray) -> tuple[NDArray, NDArray]:
        """Each antenna's signal and noise, from those of the beams that are used."""
        shares = np.abs(self.steering) ** 2
        used, unused = shares[:, : self.rank], shares[:, self.rank :]
        return used @ signals, used @ noises + unused.sum(axis=1)


class Beamformer:
    def __init__(self, grid: Grid, samples_per_symbol: int) -> None:
        self._resampler = Resampler(grid, samples_per_symbol)

    def covariance(self, streams: Sequence[Readable], sampling: Sampling, index: int) -> Matrix:
        """Of frame `index`, after the matched filter: what lies beside the band needs no null."""
        return _core.covariance(
            [self._resampler.frame(each, sampling, index, _UNCORRECTED, True) for each in streams]
        )

    def design(
        self,
        streams: Sequence[Readable],
        arrivals: Sequence[Arrival],
        paths: Sequence[TrainingPath],
        interference: Matrix | None,
        is_among_others: bool,
    ) -> Design:
        """`paths` are all that are known, and `interference` is more than the training frame shows.
        Only the earliest arrival's training frame is free of the burst's own data."""
        own = [path for arrival in arrivals for path in arrival.first_blocks]
        known = list(dict.fromkeys([*own, *paths]))
        rest = [WithoutPaths(stream, known, antenna) for antenna, stream in enumerate(streams)]
        signal = np.sum([path.covariance() for path in own], axis=0)
        noise = self.covariance(rest, arrivals[0].sampling, 0) + _LEAST_NOISE * np.diag(
            signal.diagonal()
        )
        noise = noise if interference is None else noise + interference
        white = whitener(noise)
        snrs, vectors = np.linalg.eigh(white @ signal @ white.conj().T)
        negligible = _NEGLIGIBLE_OF_SIGNAL * snrs.sum()
        if is_among_others:
            negligible = min(negligible, _NEGLIGIBLE_OF_NOISE)
        rank = int(np.count_nonzero(np.cumsum(snrs) > negligible))
        weights = vectors[:, ::-1].conj().T @ white
        return Design(weights, np.linalg.pinv(weights), rank, signal, noise)


def new_interference(design: Design, covariance: Matrix) -> Matrix | None:
    """What a data frame of this covariance has beyond all that the design expected."""
    white = whitener(design.noise + design.signal)
    powers, vectors = np.linalg.eigh(white @ covariance @ white.conj().T)
    is_new = powers > _NEW_INTERFERENCE
    steering = np.linalg.pinv(white) @ vectors[:, is_new]
    return steering * (powers[is_new] - 1) @ steering.conj().T if is_new.any() else None
