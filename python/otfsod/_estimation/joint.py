"""The joint estimator: a greedy search and Gauss-Newton fit of real-valued paths."""

from otfsod import _core
from otfsod._checks import Samples
from otfsod._estimation.result import Estimate
from otfsod._kernels import kernel
from otfsod._path import Path
from otfsod._waveform.training import CosineTraining, Training


def estimate_joint(received: Samples, training: Training, noise_var: float | None) -> Estimate:
    """The paths come strongest first."""
    grid = training.grid
    estimator = kernel(_core.JointEstimator, grid.delay_bins, grid.doppler_bins, grid.zero_pad)
    found, noise_var = estimator.estimate(
        received,
        training.period,
        training.max_doppler,
        delay_ambiguity(training),
        -1.0 if noise_var is None else noise_var,
    )
    paths = [Path(*fields) for fields in found]
    return Estimate(sorted(paths, key=lambda path: -abs(path.gain)), noise_var)


def delay_ambiguity(training: Training) -> float:
    """The delay after which the frame's tones look the same; 0 if it has none."""
    if isinstance(training, CosineTraining):
        return training.grid.delay_bins / (2 * training.frequency)
    return 0.0
