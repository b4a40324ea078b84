"""The turbo equaliser's kernel, loaded with one frame's samples and channel."""

import math

import numpy as np

from otfsod import _core
from otfsod._receiver.channel.beams import Beams
from otfsod._receiver.channel.branches import Branches
from otfsod._receiver.channel.scattering import Estimate, Observation
from otfsod._receiver.equalisers.interface import Kernels
from otfsod._receiver.stream.sampling import Sampling


class BeamWindow:
    """One beam's stream samples from `start` to `end`, and its channel in frame `number`."""

    def __init__(
        self,
        branches: Branches,
        kernels: Kernels,
        beam: int,
        number: int,
        span: tuple[float, float],
    ) -> None:
        self.branches, self._number, self.kernel = branches, number, kernels.lmmse.beam(beam)
        self.first, per_symbol = math.floor(span[0]), branches.samples_per_symbol
        count = math.ceil((span[1] - self.first) / per_symbol) * per_symbol
        self.samples = branches.stream.read(self.first, kernels.scratch(beam, count))
        discrete, self._scatterings, _ = branches.model
        places = [self._place(branch.sampling) for branch in discrete]
        self.kernel.begin_frame(
            self.samples, branches.correction, [b.kernel for b in discrete], places
        )
        self._seen: list[Observation] = []
        self._set_scattering([scattering.prediction for scattering in self._scatterings])

    def _place(self, sampling: Sampling, delay: int = 0) -> tuple[float, float, float, float]:
        at = sampling.position(self._number * self.branches.grid.frame_samples + delay)
        return at - self.first, sampling.step, sampling.cycles(at), sampling.frequency

    def _set_scattering(self, estimates: list[Estimate]) -> None:
        self._estimates, self.error = estimates, sum(estimate.error for estimate in estimates)
        for n, (own, estimate) in enumerate(zip(self._scatterings, estimates, strict=True)):
            place, delays = self._place(own.sampling, own.delays[0]), own.delays - own.delays[0]
            self.kernel.set_scattering(
                n, place, delays.tolist(), estimate.knots, own.segment_runs, self.error
            )

    def track_scattering(self) -> None:
        pairs = enumerate(zip(self._scatterings, self._estimates, strict=True))
        self._seen = [own.observe(last, *self.kernel.correlate(n)) for n, (own, last) in pairs]
        self._set_scattering(
            [own.estimate(one) for own, one in zip(self._scatterings, self._seen, strict=True)]
        )

    def train_scattering(self) -> None:
        """On what was last tracked, which must be the frame as decoded."""
        self.branches.train_scattering(list(zip(self._seen, self._estimates, strict=True)))

    def scattering_noises(self) -> list[float]:
        """What the kernel's signal leaves in each process's matched filter, where it is quiet."""
        powers = (self.kernel.correlate(n)[2] for n in range(len(self._scatterings)))
        return [max(float(np.median(each)), 1e-20) for each in powers]

    def subtract(self) -> None:
        """From the residual: as much of the frame as lies under later ones, or other bursts."""
        branches = self.branches
        run = _core.run_symbols * branches.samples_per_symbol
        skipped = max(0, math.floor((branches.span(self._number + 1)[0] - self.first) / run) - 1)
        skipped = 0 if branches.is_among_others else skipped
        branches.subtract(self.first + skipped * run, self.kernel.signal(skipped))


class Window:
    """Every beam's window on frame `number`. A `span` stands for the samples that it reaches."""

    def __init__(
        self, beams: Beams, kernels: Kernels, number: int, span: tuple[float, float] | None = None
    ) -> None:
        self.kernel = kernels.lmmse
        self.kernel.begin_frame(len(beams))
        self.beams = [
            BeamWindow(branches, kernels, beam, number, span or branches.span(number))
            for beam, branches in enumerate(beams)
        ]

    @property
    def knows_channel(self) -> bool:
        """Whether the error of the scattering's estimate is under the noise."""
        return all(beam.error <= beam.branches.noise for beam in self.beams)

    def set_tolerable_noise(self, variance: float) -> None:
        for beam in self.beams:
            beam.kernel.set_tolerable_noise(variance)

    def track(self, evidence: _core.Evidence, negligible: float = 0.0) -> None:
        """Estimates the channel again, from the signal that the kernel takes the frame to be."""
        self.kernel.track(evidence, negligible)
        for beam in self.beams:
            beam.track_scattering()
