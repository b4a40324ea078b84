"""The defaults and checks of the arguments that several blocks take."""

from otfsod._estimation import require_method
from otfsod._grid import Grid
from otfsod._waveform.training import FlatTraining, Training

GRID = Grid()
TRAINING = FlatTraining(GRID)


def require_training(training: Training) -> None:
    # The joint estimator takes every training frame, and nothing else.
    require_method("joint", training)
