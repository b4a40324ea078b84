"""The turbo equaliser: LMMSE with expectation propagation, over any number of branches.

The method is in lib/equalise/lmmse_equaliser.h.
"""

import math

import numpy as np

from otfsod import _core
from otfsod._checks import Samples
from otfsod._framing.decoder import CERTAIN
from otfsod._receiver.channel.branches import Branches
from otfsod._receiver.equalisers.interface import (
    Equaliser,
    Evidence,
    Feedback,
    Frame,
    Kernels,
    Rung,
)
from otfsod._receiver.mode import Mode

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

# A training frame with this SNR has no interferer in it.
_CLEAN_SNR = 16.0

# A round that leaves this many times the noise of the best before it has diverged.
_DIVERGED = 2.0

# A window of frames lasts this many times the spread of the arrivals, and at most so many symbols.
_WINDOW_SPREADS, _LONGEST_WINDOW = 3, 1 << 19


def _load(branches: Branches, kernels: Kernels, number: int, start: float, end: float) -> int:
    """Gives the kernel these stream samples, for frame `number`. Returns the first of them."""
    first, per_symbol = math.floor(start), branches.samples_per_symbol
    count = math.ceil((end - first) / per_symbol) * per_symbol
    places = []
    for sampling in (branch.sampling for branch in branches):
        at = sampling.position(number * branches.grid.frame_samples)
        places.append((at - first, sampling.step, sampling.cycles(at), sampling.frequency))
    samples = branches.residual.read(first, kernels.scratch(count))
    kernels.lmmse.begin_frame(samples, branches.correction, [b.kernel for b in branches], places)
    return first


def _subtract(branches: Branches, kernels: Kernels, number: int, first: int) -> None:
    """As much of frame `number` as lies under later ones. The window begins at sample `first`."""
    run = _core.run_symbols * branches.samples_per_symbol
    skipped = max(0, math.floor((branches.span(number + 1)[0] - first) / run) - 1)
    branches.residual.subtract(first + skipped * run, kernels.lmmse.signal(skipped))


def subtract_training(branches: Branches, kernels: Kernels) -> None:
    """And measures the noise on what that leaves."""
    kernel, grid = kernels.lmmse, branches.grid
    start, end = branches.span(0)
    # A clean training frame has nothing to say of the noise, and only its end is in the way.
    clean = branches.within_zero_pad and branches.snr > _CLEAN_SNR
    if clean:
        start = max(
            start, end - (3 * grid.zero_pad + _core.run_symbols) * branches.samples_per_symbol
        )
    first = _load(branches, kernels, 0, start, end)
    kernel.columns_differ = branches.have_paths_whole_blocks_apart()
    kernel.overlapped = not branches.within_zero_pad
    kernel.set_tolerable_noise(1 / branches.snr)
    kernel.assume_training()
    kernel.calibrate(not clean and len(branches.earliest.intact) == grid.doppler_bins)
    _subtract(branches, kernels, 0, first)


class Lmmse(Equaliser):
    """Solves for one frame. The frames after it count as noise."""

    def __init__(self, frame: Frame, rung: Rung) -> None:
        self._frame, self._kernel = frame, frame.kernels.lmmse
        self._tolerance = rung.tolerance * (1 if frame.mode.is_ldpc else _TOLERANCE_WITHOUT_CRC)
        self._rounds, self._least_noise = 0, math.inf
        self._attempt = frame.branches.attempt
        self._load()
        if rung.evidence is not Evidence.PREDICTION:
            self._kernel.assume(frame.known_symbols())
            self._kernel.track(_core.Evidence.PILOTS)
        self._equalise()

    def _load(self) -> None:
        branches, _, kernels, number, *_ = self._frame
        self._first = _load(branches, kernels, number, *branches.span(number))

    def _equalise(self) -> None:
        kernel, mode = self._kernel, self._frame.mode
        noise, tolerance = mode.threshold_noise, 0 if self._rounds else self._tolerance
        kernel.set_tolerable_noise(min(noise * (_SHORT_PULSE if tolerance else 1), 1))
        step = _COARSE_STEP if self._rounds < 2 else _FINE_STEP
        kernel.equalise(mode.bits, self._frame.format.qpsk_rows, step * noise, tolerance * noise)
        self._rounds += 1
        self._least_noise = min(self._least_noise, kernel.noise)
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
        kernel.track(_core.Evidence.DECIDED if sure else _core.Evidence.SOFT)
        self._equalise()
        return kernel.noise < _DIVERGED * self._least_noise

    def error_power(self, symbols: Samples) -> float:
        return self._kernel.error_power(symbols)

    def symbols(self) -> Samples:
        return self._kernel.symbols()

    def train(self, feedback: Feedback) -> None:
        kernel, branches = self._kernel, self._frame.branches
        if self._attempt != branches.attempt:
            self._load()
        was_easy = self._tolerance > 0 and self._rounds == 1
        kernel.assume(feedback.symbols)
        kernel.track(
            _core.Evidence.DECIDED, was_easy * _NEGLIGIBLE * self._frame.mode.threshold_noise
        )
        spectrum = kernel.whitens or self._rounds > 1
        if spectrum or kernel.overlapped:
            kernel.calibrate(spectrum)
        self._subtract()

    def give_up(self) -> None:
        self._subtract()

    def _subtract(self) -> None:
        if self._kernel.overlapped:
            _subtract(self._frame.branches, self._frame.kernels, self._frame.number, self._first)


class WindowLmmse(Lmmse):
    """Solves for the following frames too, which the nearer arrivals carry under this one."""

    @staticmethod
    def suits(branches: Branches, mode: Mode) -> bool:
        return not branches.within_zero_pad

    @staticmethod
    def needs_samples_until(frame: Frame) -> float:
        length = frame.branches.grid.frame_samples
        frames = frame.number + 1 + _later_frames(frame)
        return frame.branches.earliest.sampling.position(frames * length)

    def _load(self) -> None:
        branches, format, kernels, number, _, header = frame = self._frame
        start, end = branches.span(number)[0], self.needs_samples_until(frame)
        self._first = _load(branches, kernels, number, start, end)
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
                    samples = branch.frame(branches.residual, number + ahead, branches.correction)
                    branch.kernel.track(samples, known, _core.Evidence.PILOTS)
            if ahead:
                self._kernel.add_later_frame(ahead <= frames_left)
            header = header.of_next_frame() if header and header.frames_left else None
            frame = frame._replace(header=header)
        for branch, state in zip(branches, states, strict=True):
            branch.kernel.restore(state)


def _later_frames(frame: Frame) -> int:
    branches, length = frame.branches, frame.branches.grid.frame_samples
    start, end = branches.span(frame.number)
    spread = (end - start) / (length * branches.samples_per_symbol) - 1
    wanted = min(_WINDOW_SPREADS * spread, _LONGEST_WINDOW / length)
    return 1 + math.ceil(max(wanted, spread, 0))
