"""Whether a sweep's channel changes faster than one training frame can predict."""

from otfsod._channels.emulator import propagate
from otfsod._estimation import estimate
from otfsod._simulation.channels import draw_paths
from otfsod._simulation.metrics import nmse
from otfsod._simulation.settings import Settings
from otfsod._simulation.sweep import Sweep
from otfsod._waveform.training import FlatTraining

# An error of -13 dB costs a decibel where uncoded QPSK begins to work.
_STALE_NMSE = 0.05

# The estimate is made as if at 30 dB.
_NOISE_VAR = 1e-3

_CHANNELS, _MOST_MODELS = 2, 4


def stale_estimate(sweep: Sweep) -> str | None:
    """A warning, if a good estimate from the training frame is wrong by the last data frame."""
    models = list(
        {
            repr((s.grid, s.scenario, s.scenario_options, s.data_frames)): s
            for s in (point.settings for point in sweep.points)
            if s.metric != "nmse" and s.predicts_from_training
        }.values()
    )
    # From the last back, since the fastest channel is most often at the end of an axis.
    some = models[:: -max(1, len(models) // _MOST_MODELS)] + models[:1] * (len(models) > 1)
    for settings in some:
        error = sum(_error(settings, seed) for seed in range(_CHANNELS)) / _CHANNELS
        if error > _STALE_NMSE:
            return (
                "the channel outruns its training frame: even without noise, that frame's estimate "
                f"has an NMSE of {error:.2g} in data frame {settings.data_frames}, and more SNR "
                "will not help. The estimators receiver and embedded-pilot measure every frame."
            )
    return None


def _error(settings: Settings, seed: int) -> float:
    grid, paths = settings.grid, draw_paths(settings, seed)
    training = FlatTraining(grid)
    if any(path.delay > grid.zero_pad for path in paths) or not any(path.gain for path in paths):
        return 0.0
    found = estimate(propagate(training.samples, paths, grid), training, noise_var=_NOISE_VAR).paths
    predicted, true = ([p.advanced(settings.data_frames, grid) for p in x] for x in (found, paths))
    return nmse(predicted, true, grid) - nmse(found, paths, grid)
