"""The embedded-pilot baseline, which takes each Doppler at its aliased value."""

from otfsod._checks import Samples
from otfsod._estimation.echoes import find_echoes
from otfsod._estimation.result import Estimate
from otfsod._waveform.training import CosineTraining


def estimate_embedded(
    received: Samples, training: CosineTraining, noise_var: float | None, alpha: float
) -> Estimate:
    echoes = find_echoes(received, training, noise_var, alpha)
    return Estimate(echoes.paths, echoes.noise_var)
