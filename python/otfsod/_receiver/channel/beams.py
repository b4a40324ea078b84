"""All the beams of one burst. A lone antenna is one beam."""

import operator
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from otfsod._checks import Samples
from otfsod._grid import Grid
from otfsod._receiver.channel.beamformer import Beamformer, Design, new_interference
from otfsod._receiver.channel.branches import Branches, Model
from otfsod._receiver.search.arrivals import Arrival
from otfsod._receiver.search.training_path import TrainingPath
from otfsod._receiver.stream.beam import Matrix, SteeredBeam, least_power_weights
from otfsod._receiver.stream.history import Subtractable
from otfsod._receiver.stream.sampling import Sampling

Models = tuple[Model, ...]

# These are asked several times in each frame, where a generator would cost more than its work.
_SNR, _IS_COMPACT, _MODEL, _SCATTERINGS = map(
    operator.attrgetter, ("snr", "is_compact", "model", "model.scatterings")
)


class Beams:
    """Iterates over each beam's branches, the best beam first. Each has a channel model of its own,
    and they go through a frame together. It can serve one burst after another."""

    def __init__(self, grid: Grid, samples_per_symbol: int) -> None:
        self.grid, self.samples_per_symbol = grid, samples_per_symbol
        self.main = Branches(grid, samples_per_symbol)
        #: One for each antenna.
        self.residuals: Sequence[Subtractable] = ()
        self._all, self._used = [self.main], [self.main]
        self._beamformer = Beamformer(grid, samples_per_symbol)
        self._design: Design | None = None

    def __iter__(self) -> Iterator[Branches]:
        return iter(self._used)

    def __len__(self) -> int:
        return len(self._used)

    def acquire(
        self,
        residuals: Sequence[Subtractable],
        arrivals: Sequence[Arrival],
        paths: Sequence[TrainingPath] = (),
        interference: Matrix | None = None,
        is_among_others: bool = False,
    ) -> bool:
        """As `Branches.acquire`. An array also nulls `interference`, which is a covariance."""
        self.residuals = residuals
        if len(residuals) == 1:
            return self.main.acquire(residuals[0], arrivals, paths, is_among_others)
        design = self._beamformer.design(residuals, arrivals, paths, interference, is_among_others)
        every_path = {*paths, *(path for arrival in arrivals for path in arrival.first_blocks)}
        self._used, count = [self.main], 0
        for weights, steering in zip(
            design.weights[: design.rank], design.steering.T, strict=False
        ):
            if count == len(self._all):
                self._all.append(Branches(self.grid, self.samples_per_symbol))
            heard = {path: path.through(weights) for path in every_path}
            if not self._all[count].acquire(
                SteeredBeam(residuals, weights, steering),
                [arrival.with_paths(heard) for arrival in arrivals],
                [heard[path] for path in paths],
                is_among_others,
            ):
                break
            count += 1
        self._used, self._design = self._all[: max(count, 1)], design._replace(rank=count)
        return count > 0

    def move_to(self, residuals: Sequence[Subtractable]) -> None:
        """Streams that hold what the present ones do."""
        self.residuals = residuals
        if self._design:
            self._steer(self._design.weights)
        else:
            self.main.residual = residuals[0]

    def null_interference(self, index: int) -> None:
        """Turns the nulls to what lies over frame `index` now. The signal passes as before, so the
        channel models still hold. With a beam for each antenna there is no null left to turn."""
        if (design := self._design) and design.rank < len(design.weights):
            covariance = self._beamformer.covariance(self.residuals, self.earliest, index)
            steering = design.steering[:, : design.rank]
            self._steer(least_power_weights(covariance, steering, design.signal))

    def _steer(self, weights: Matrix) -> None:
        assert self._design
        for number, branches in enumerate(self):
            steering = self._design.steering[:, number]
            branches.residual = SteeredBeam(self.residuals, weights[number], steering)

    def new_interference(self, index: int) -> Matrix | None:
        """The covariance of what lies over frame `index`, and was not there to be nulled."""
        if not self._design:
            return None
        covariance = self._beamformer.covariance(self.residuals, self.earliest, index)
        return new_interference(self._design, covariance)

    def antenna_powers(self) -> tuple[NDArray, NDArray]:
        """Of the signal and of all else, in each antenna's own units."""
        signals = np.array([each.signal_power / each.correction.scale**2 for each in self])
        noises = signals / [each.reported_snr for each in self]
        return self._design.antenna_powers(signals, noises) if self._design else (signals, noises)

    @property
    def earliest(self) -> Sampling:
        """Of the earliest arrival, which some beam may have a null on."""
        return min((each.earliest.sampling for each in self._used), key=lambda each: each.start)

    @property
    def snr(self) -> float:
        return sum(map(_SNR, self._used))

    @property
    def is_compact(self) -> bool:
        return all(map(_IS_COMPACT, self._used))

    @property
    def is_diffuse(self) -> bool:
        return any(map(_SCATTERINGS, self._used))

    @property
    def models(self) -> Models:
        return tuple(map(_MODEL, self._used))

    def has(self, models: Models) -> bool:
        return all(map(operator.is_, self.models, models))

    def span(self, index: int) -> tuple[float, float]:
        """The stream samples that frame `index` reaches."""
        start, end = self.main.span(index)
        for each in self._used[1:]:
            first, last = each.span(index)
            start, end = min(start, first), max(end, last)
        return start, end

    def predict(self, index: int) -> None:
        for each in self._used:
            each.predict(index)

    def begin_attempt(self, models: Models | None = None) -> None:
        """Forgets what other attempts at this frame have taught, apart from `models`."""
        for number, each in enumerate(self._used):
            each.begin_attempt(models[number] if models else None)

    def give_up_frame(self) -> None:
        for each in self._used:
            each.give_up_frame()

    def track_pilots(self, index: int, known: Samples) -> None:
        for each in self._used:
            each.track_pilots(index, known)

    def allow_any_fading(self, index: int) -> bool:
        return all(each.allow_any_fading(index) for each in self._used)
