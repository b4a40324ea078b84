"""What every estimator returns."""

from __future__ import annotations

from dataclasses import dataclass

from otfsod._path import Path


@dataclass(frozen=True)
class Estimate:
    """The paths found, with q = 0 at the training frame's first sample, and the noise variance."""

    paths: list[Path]
    noise_var: float
