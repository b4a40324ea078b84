"""The turbo equaliser: LMMSE with expectation propagation, over any number of branches.

The method is in lib/equalise/lmmse_equaliser.h.
"""

import math

import numpy as np

from otfsod import _core
from otfsod._checks import Samples
from otfsod._framing.decoder import CERTAIN
from otfsod._receiver.channel.branches import Branches
from otfsod._receiver.channel.gain_search import gain_in_frame
from otfsod._receiver.channel.scattering import Estimate, Observation
from otfsod._receiver.equalisers.interface import (
    Equaliser,
    Evidence,
    Feedback,
    Frame,
    Kernels,
    Rung,
)
from otfsod._receiver.mode import Mode
from otfsod._receiver.stream.common_gain import CommonGain
from otfsod._receiver.stream.residual import Residual
from otfsod._receiver.stream.sampling import Sampling
from otfsod._waveform.training import FlatTraining

# The solver stops at a step under this share of the mode's threshold noise: in the first two
# rounds, and after them, when the frame is on the edge. Tuned on five equal paths.
_COARSE_STEP, _FINE_STEP = 0.02, 0.005

# Of a rung's tolerance, the share that a code without CRCs may use: nothing checks it.
_TOLERANCE_WITHOUT_CRC = 0.375

# A rung with a tolerance cuts its pulses as if the noise were this many times the threshold's, and
# subtracts a frame with the predicted paths if they were out by under this share of it.
_SHORT_PULSE, _NEGLIGIBLE = 3.0, 0.04

# The variance of soft symbols under which the tracker may take them as they are.
_AS_GOOD_AS_DECIDED = 0.01

# Pulses that suit this noise are as long as any.
_EXACT_PULSE_NOISE = 1e-5

# A training frame with this SNR has no interferer in it.
_CLEAN_SNR = 16.0

# A window of frames lasts this many times the spread of the arrivals, and at most so many symbols.
_WINDOW_SPREADS, _LONGEST_WINDOW = 3, 1 << 19


class Window:
    """The kernel, holding the stream samples from `start` to `end` and the channel of one frame."""

    def __init__(
        self, branches: Branches, kernels: Kernels, number: int, start: float, end: float
    ) -> None:
        self._branches, self._number, self.kernel = branches, number, kernels.lmmse
        self.first, per_symbol = math.floor(start), branches.samples_per_symbol
        count = math.ceil((end - self.first) / per_symbol) * per_symbol
        self.samples = branches.stream.read(self.first, kernels.scratch(count))
        discrete, self._scatterings, _ = branches.model
        places = [self._place(branch.sampling) for branch in discrete]
        self.kernel.begin_frame(
            self.samples, branches.correction, [b.kernel for b in discrete], places
        )
        self._set_scattering([scattering.prediction for scattering in self._scatterings])

    def _place(self, sampling: Sampling, delay: int = 0) -> tuple[float, float, float, float]:
        at = sampling.position(self._number * self._branches.grid.frame_samples + delay)
        return at - self.first, sampling.step, sampling.cycles(at), sampling.frequency

    def _set_scattering(self, estimates: list[Estimate]) -> None:
        self._estimates, error = estimates, sum(estimate.error for estimate in estimates)
        for n, (own, estimate) in enumerate(zip(self._scatterings, estimates, strict=True)):
            place, delays = self._place(own.sampling, own.delays[0]), own.delays - own.delays[0]
            self.kernel.set_scattering(
                n, place, delays.tolist(), estimate.knots, own.segment_runs, error
            )

    @property
    def knows_channel(self) -> bool:
        """Whether the error of the scattering's estimate is under the noise."""
        return sum(estimate.error for estimate in self._estimates) <= self._branches.noise

    def track(
        self, evidence: _core.Evidence, negligible: float = 0.0
    ) -> list[tuple[Observation, Estimate]]:
        """Estimates the channel again, from the signal that the kernel takes the frame to be."""
        self.kernel.track(evidence, negligible)
        return self.track_scattering()

    def track_scattering(self) -> list[tuple[Observation, Estimate]]:
        pairs = zip(self._scatterings, self._estimates, strict=True)
        seen = [own.observe(last, *self.kernel.correlate(n)) for n, (own, last) in enumerate(pairs)]
        self._set_scattering(
            [own.estimate(one) for own, one in zip(self._scatterings, seen, strict=True)]
        )
        return list(zip(seen, self._estimates, strict=True))

    def scattering_noises(self) -> list[float]:
        """What the kernel's signal leaves in each process's matched filter, where it is quiet."""
        powers = (self.kernel.correlate(n)[2] for n in range(len(self._scatterings)))
        return [max(float(np.median(each)), 1e-20) for each in powers]

    def subtract(self) -> None:
        """From the residual: as much of the frame as lies under later ones, or other bursts."""
        branches = self._branches
        run = _core.run_symbols * branches.samples_per_symbol
        skipped = max(0, math.floor((branches.span(self._number + 1)[0] - self.first) / run) - 1)
        skipped = 0 if branches.is_among_others else skipped
        branches.subtract(self.first + skipped * run, self.kernel.signal(skipped))


def subtract_training(branches: Branches, kernels: Kernels) -> None:
    """And measures the noise on what that leaves."""
    kernel, grid = kernels.lmmse, branches.grid
    start, end = branches.span(0)
    # A clean training frame has nothing to say of the noise, and only its end is in the way.
    if branches.is_compact and branches.snr > _CLEAN_SNR and not branches.is_among_others:
        start = max(
            start, end - (3 * grid.zero_pad + _core.run_symbols) * branches.samples_per_symbol
        )
    window = Window(branches, kernels, 0, start, end)
    kernel.columns_differ = branches.have_paths_whole_blocks_apart()
    kernel.overlapped = not branches.within_zero_pad
    noise = 0.1 / branches.snr if branches.model.scatterings else 1 / branches.snr
    kernel.set_tolerable_noise(_EXACT_PULSE_NOISE if branches.is_among_others else noise)
    kernel.assume_training(branches.earliest.training.period)
    if branches.model.scatterings and isinstance(branches.earliest.training, FlatTraining):
        window.track_scattering()
    branches.set_scattering_noises(window.scattering_noises())
    clean = branches.snr > _CLEAN_SNR
    kernel.calibrate(
        not clean and len(branches.earliest.intact) == grid.doppler_bins, branches.noise
    )
    window.subtract()


def follow_common_gain(frame: Frame) -> bool:
    """Puts into the model the common gain that the known rows show. False if that is steady."""
    branches, number = frame.branches, frame.number
    window = Window(branches, frame.kernels, number, *branches.span(number))
    window.kernel.assume(frame.likely_symbols())
    heard, expected = window.samples - np.complex64(branches.correction.dc), window.kernel.signal(0)
    change = gain_in_frame(
        heard, expected, window.first, branches.grid, branches.samples_per_symbol
    )
    if change:
        branches.model = branches.model._replace(
            gain=(branches.model.gain or CommonGain()).times(change)
        )
    return change is not None


def _fit(frame: Frame, symbols: Samples) -> tuple[Window, list[tuple[Observation, Estimate]]]:
    """Tracks the channel on a decoded frame, with the longest pulses."""
    branches = frame.branches
    window = Window(branches, frame.kernels, frame.number, *branches.span(frame.number))
    window.kernel.set_tolerable_noise(_EXACT_PULSE_NOISE)
    window.kernel.assume(symbols)
    return window, window.track(_core.Evidence.DECIDED)


def cancel_frame(frame: Frame, symbols: Samples) -> None:
    """Trains the model on a decoded frame, and subtracts it as exactly as a weaker burst needs."""
    window, results = _fit(frame, symbols)
    window.subtract()
    frame.branches.train_scattering(results)


def without_frame(frame: Frame, symbols: Samples) -> Residual:
    """The stream less a decoded frame. This trains the channel model, but leaves the stream."""
    window, _ = _fit(frame, symbols)
    rest = Residual(frame.branches.stream)
    rest.subtract(window.first, window.kernel.signal(0))
    return rest


def data_snr(frame: Frame, symbols: Samples) -> float:
    """The signal over all that a decoded frame leaves of the stream: noise and distortion. This
    trains the channel model, so the attempt must be begun again."""
    branches, number, grid = frame.branches, frame.number, frame.branches.grid
    rest = without_frame(frame, symbols)
    heard, left = (
        branches.earliest.frame(stream, number, branches.correction).reshape(grid.doppler_bins, -1)
        for stream in (branches.stream, rest)
    )
    signals, errors = (
        np.mean(np.abs(x[:, : grid.data_rows]) ** 2, axis=1) for x in (heard - left, left)
    )
    # Compression lowers the data's power. The median leaves out the last blocks, into which other
    # arrivals bring the next frame.
    signal = (
        min(branches.signal_power, float(signals.mean()))
        if branches.is_compact
        else branches.signal_power
    )
    return signal / max(float(np.median(errors)), 1e-20)


class Lmmse(Equaliser):
    """Solves for one frame. The frames after it count as noise."""

    def __init__(self, frame: Frame, rung: Rung) -> None:
        self._frame, self._kernel = frame, frame.kernels.lmmse
        self._tolerance = rung.tolerance * (1 if frame.mode.is_ldpc else _TOLERANCE_WITHOUT_CRC)
        self._rounds, self._attempt = 0, frame.branches.attempt
        self._window = self._load()
        self._set_pulse()
        if frame.branches.model.scatterings:
            self._kernel.assume(frame.likely_symbols())
            self._window.track(_core.Evidence.PILOTS)
        elif rung.evidence is not Evidence.PREDICTION:
            self._kernel.assume(frame.known_symbols())
            self._window.track(_core.Evidence.PILOTS)
        self._equalise()

    def _load(self) -> Window:
        branches, _, kernels, number, *_ = self._frame
        return Window(branches, kernels, number, *branches.span(number))

    def _set_pulse(self) -> None:
        is_short = self._tolerance and not self._rounds
        noise = self._frame.mode.threshold_noise * (_SHORT_PULSE if is_short else 1)
        self._kernel.set_tolerable_noise(min(noise, 1))

    def _equalise(self) -> None:
        kernel, mode = self._kernel, self._frame.mode
        noise, tolerance = mode.threshold_noise, 0 if self._rounds else self._tolerance
        self._set_pulse()
        step = _COARSE_STEP if self._rounds < 2 else _FINE_STEP
        kernel.equalise(mode.bits, self._frame.format.qpsk_rows, step * noise, tolerance * noise)
        self._rounds += 1
        self.llrs = kernel.llrs()

    def refine(self, feedback: Feedback) -> bool:
        kernel, decoder = self._kernel, feedback.decoder
        if not (feedback.changed or decoder.iterative):
            return False
        priors = decoder.extrinsic()
        if not decoder.iterative and kernel.noise > self._frame.mode.threshold_noise:
            # Under its threshold, a Viterbi decoder's word is no better than what it was given.
            priors[np.abs(priors) < CERTAIN] = 0
        kernel.feed_back(priors)
        sure = kernel.variance < _AS_GOOD_AS_DECIDED
        may_cancel = self._window.knows_channel
        self._window.track(_core.Evidence.DECIDED if sure else _core.Evidence.SOFT)
        if not may_cancel:
            # The soft symbols' errors came from the channel's, so they would only confirm them.
            kernel.assume(self._frame.known_symbols())
        self._equalise()
        return True

    def error_power(self, symbols: Samples) -> float:
        return self._kernel.error_power(symbols)

    def symbols(self) -> Samples:
        return self._kernel.symbols()

    def train(self, feedback: Feedback) -> None:
        kernel, branches = self._kernel, self._frame.branches
        if self._attempt != branches.attempt:
            self._window = self._load()
        was_easy = self._tolerance > 0 and self._rounds == 1
        kernel.assume(feedback.symbols)
        negligible = was_easy * _NEGLIGIBLE * self._frame.mode.threshold_noise
        results = self._window.track(_core.Evidence.DECIDED, negligible)
        spectrum = kernel.whitens or self._rounds > 1
        if spectrum or kernel.overlapped:
            kernel.calibrate(spectrum, branches.noise)
        if kernel.overlapped:
            self._window.subtract()
        branches.train_scattering(results)


class WindowLmmse(Lmmse):
    """Solves for the following frames too, which the nearer arrivals carry under this one."""

    @staticmethod
    def suits(branches: Branches, mode: Mode) -> bool:
        return not (branches.within_zero_pad or branches.predicted.scatterings)

    @staticmethod
    def needs_samples_until(frame: Frame) -> float:
        length = frame.branches.grid.frame_samples
        frames = frame.number + 1 + _later_frames(frame)
        return frame.branches.earliest.sampling.position(frames * length)

    def _load(self) -> Window:
        branches, _, kernels, number, _, header = frame = self._frame
        start, end = branches.span(number)[0], self.needs_samples_until(frame)
        window = Window(branches, kernels, number, start, end)
        # The trackers run ahead on the pilots, and are then put back.
        states = [branch.kernel.state() for branch in branches]
        frames_left = header.frames_left if header else 0
        for ahead in range(_later_frames(frame) + 1):
            known = frame.known_symbols()
            for branch in branches:
                if ahead:
                    branch.kernel.predict()
                is_here = (
                    branch.sampling.position((number + ahead + 1) * branches.grid.frame_samples)
                    <= end
                )
                if ahead <= frames_left and is_here:
                    samples = branch.frame(branches.stream, number + ahead, branches.correction)
                    branch.kernel.track(samples, known, _core.Evidence.PILOTS)
            if ahead:
                self._kernel.add_later_frame(ahead <= frames_left)
            header = header.of_next_frame() if header and header.frames_left else None
            frame = frame._replace(header=header)
        for branch, state in zip(branches, states, strict=True):
            branch.kernel.restore(state)
        return window


def _later_frames(frame: Frame) -> int:
    branches, length = frame.branches, frame.branches.grid.frame_samples
    start, end = branches.span(frame.number, branches.predicted)
    spread = (end - start) / (length * branches.samples_per_symbol) - 1
    wanted = min(_WINDOW_SPREADS * spread, _LONGEST_WINDOW / length)
    return 1 + math.ceil(max(wanted, spread, 0))
