"""Channel estimation from one training frame."""

from __future__ import annotations

from numpy.typing import ArrayLike

from otfsod._checks import finite_frame, one_of, real_number, whole_number
from otfsod._estimation.embedded import estimate_embedded
from otfsod._estimation.joint import estimate_joint
from otfsod._estimation.result import Estimate
from otfsod._estimation.two_stage import estimate_two_stage
from otfsod._waveform.training import CosineTraining, Training

METHODS = ("joint", "two-stage", "embedded")

# The paper's choices for its Scenario A.
ALPHA, GAMMA, Q_TILDE = 2.5, 300.0, 2000


def estimate(
    received: ArrayLike,
    training: Training,
    method: str = "joint",
    noise_var: float | None = None,
    *,
    alpha: float = ALPHA,
    gamma: float = GAMMA,
    q_tilde: int = Q_TILDE,
) -> Estimate:
    """The paths that turn `training.samples` into the (M*N,) samples `received`.

    `received[q] = sum over paths of gain * exp(2j*pi*doppler*(q-delay)/(M*N)) * s(q-delay) + noise`

    "joint" fits real-valued delays and Dopplers to either training frame. "two-stage" is the
    paper's method and "embedded" its baseline, which gives aliased Dopplers; both need a
    CosineTraining and give whole numbers. `noise_var`, per sample, is measured unless given.

    The paper's methods take a pilot echo to exceed `alpha` times its column's mean power.
    "two-stage" takes a tone to exceed `gamma` times the noise variance, and fits the gains of
    paths that share a cell to the first `q_tilde` samples. "joint" needs none of the three.
    """
    require_method(method, training)
    frame = finite_frame("received", received, training.grid.frame_samples)
    if noise_var is not None:
        noise_var = real_number("noise_var", noise_var, 0)
    alpha, gamma = real_number("alpha", alpha, 0), real_number("gamma", gamma, 1)
    q_tilde = whole_number("q_tilde", q_tilde, 1)
    if method == "joint":
        return estimate_joint(frame, training, noise_var)
    assert isinstance(training, CosineTraining)
    if method == "embedded":
        return estimate_embedded(frame, training, noise_var, alpha)
    return estimate_two_stage(frame, training, noise_var, alpha, gamma, q_tilde)


def require_method(method: str, training: Training) -> None:
    """Refuses a method that is unknown, or that cannot use this training frame."""
    if not isinstance(training, Training):
        raise ValueError(
            f"training is a {type(training).__name__}, "
            "but must be a CosineTraining or a FlatTraining"
        )
    if one_of("method", method, METHODS) != "joint" and not isinstance(training, CosineTraining):
        raise ValueError(
            f"the {method} estimator needs the cosine training frame; the flat one needs joint"
        )
