"""The joint estimator: a greedy search and Gauss-Newton fit of real-valued paths."""

from otfsod import _core
from otfsod._checks import Samples
from otfsod._estimation.result import Estimate
from otfsod._kernels import kernel
from otfsod._path import Path
from otfsod._waveform.training import CosineTraining, Training


def estimate_joint(received: Samples, training: Training, noise_var: float | None) -> Estimate:
    grid = training.grid
    estimator = kernel(_core.JointEstimator, grid.delay_bins, grid.doppler_bins, grid.zero_pad)
    ambiguity = (
        grid.delay_bins / (2 * training.frequency) if isinstance(training, CosineTraining) else 0
    )
    given = -1.0 if noise_var is None else noise_var
    found, noise_var = estimator.estimate(
        received, training.period, training.max_doppler, ambiguity, given
    )
    paths = [Path(*fields) for fields in found]
    return Estimate(sorted(paths, key=lambda path: -abs(path.gain)), noise_var)
