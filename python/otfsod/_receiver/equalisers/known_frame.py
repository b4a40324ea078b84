"""What is done with a frame whose symbols are known: subtracting it, and measuring on it."""

import numpy as np

from otfsod import _core
from otfsod._checks import Samples
from otfsod._receiver.channel.beams import Beams
from otfsod._receiver.channel.branches import Branches
from otfsod._receiver.channel.gain_search import gain_in_frame
from otfsod._receiver.equalisers.interface import Frame, Kernels
from otfsod._receiver.equalisers.window import BeamWindow, Window
from otfsod._receiver.stream.common_gain import CommonGain
from otfsod._receiver.stream.residual import Residual
from otfsod._waveform.training import FlatTraining

# Pulses that suit this noise are as long as any.
_EXACT_PULSE_NOISE = 1e-5

# A training frame with this SNR has no interferer in it.
_CLEAN_SNR = 16.0


def subtract_training(beams: Beams, kernels: Kernels) -> None:
    """And measures the noise on what that leaves."""
    start, end = beams.span(0)
    # A clean training frame has nothing to say of the noise, and only its end is in the way.
    if all(b.is_compact and b.snr > _CLEAN_SNR and not b.is_among_others for b in beams):
        symbols = 3 * beams.grid.zero_pad + _core.run_symbols
        start = max(start, end - symbols * beams.samples_per_symbol)
    window = Window(beams, kernels, 0, (start, end))
    window.kernel.columns_differ = beams.main.have_paths_whole_blocks_apart()
    window.kernel.assume_training(beams.main.earliest.training.period)
    for beam in window.beams:
        _subtract_training_from(beam)


def _subtract_training_from(beam: BeamWindow) -> None:
    branches, kernel = beam.branches, beam.kernel
    kernel.overlapped = not branches.within_zero_pad
    noise = 0.1 / branches.snr if branches.model.scatterings else 1 / branches.snr
    kernel.set_tolerable_noise(_EXACT_PULSE_NOISE if branches.is_among_others else noise)
    if branches.model.scatterings and isinstance(branches.earliest.training, FlatTraining):
        beam.track_scattering()
    branches.set_scattering_noises(beam.scattering_noises())
    is_whole = len(branches.earliest.intact) == branches.grid.doppler_bins
    kernel.calibrate(is_whole and branches.snr <= _CLEAN_SNR, branches.noise)
    beam.subtract()


def follow_common_gain(frame: Frame) -> bool:
    """Puts into the model the common gain that the known rows show. False if that is steady."""
    window = Window(frame.beams, frame.kernels, frame.number)
    window.kernel.assume(frame.likely_symbols())
    change = None
    for beam in window.beams:
        branches = beam.branches
        heard, expected = beam.samples - np.complex64(branches.correction.dc), beam.kernel.signal(0)
        own = gain_in_frame(heard, expected, beam.first, branches.grid, branches.samples_per_symbol)
        # A beam that is too weak to show a retune has had it too.
        if change := own or change:
            gain = (branches.model.gain or CommonGain()).times(change)
            branches.model = branches.model._replace(gain=gain)
    return change is not None


def _fit(frame: Frame, symbols: Samples) -> Window:
    """Tracks the channel on a decoded frame, with the longest pulses."""
    window = Window(frame.beams, frame.kernels, frame.number)
    window.set_tolerable_noise(_EXACT_PULSE_NOISE)
    window.kernel.assume(symbols)
    window.track(_core.Evidence.DECIDED)
    return window


def cancel_frame(frame: Frame, symbols: Samples) -> None:
    """Trains the model on a decoded frame, and subtracts it as exactly as a weaker burst needs."""
    for beam in _fit(frame, symbols).beams:
        beam.subtract()
        beam.train_scattering()


def without_frame(frame: Frame, symbols: Samples) -> list[tuple[Branches, Residual]]:
    """Each beam, and its stream less a decoded frame. This trains the channel model, but leaves
    the streams."""
    rests = []
    for beam in _fit(frame, symbols).beams:
        rest = Residual(beam.branches.stream)
        rest.subtract(beam.first, beam.kernel.signal(0))
        rests.append((beam.branches, rest))
    return rests


def data_snr(frame: Frame, symbols: Samples) -> float:
    """The signal over all that a decoded frame leaves of the stream: noise and distortion. This
    trains the channel model, so the attempt must be begun again."""
    return sum(_snr_of(*beam, frame.number) for beam in without_frame(frame, symbols))


def _snr_of(branches: Branches, rest: Residual, number: int) -> float:
    grid = branches.grid
    heard, left = (
        branches.earliest.frame(stream, number, branches.correction).reshape(grid.doppler_bins, -1)
        for stream in (branches.stream, rest)
    )
    signals, errors = (
        np.mean(np.abs(x[:, : grid.data_rows]) ** 2, axis=1) for x in (heard - left, left)
    )
    # Compression lowers the data's power. The median leaves out the last blocks, into which other
    # arrivals bring the next frame.
    signal = branches.signal_power
    if branches.is_compact:
        signal = min(signal, float(signals.mean()))
    return signal / max(float(np.median(errors)), 1e-20)
