"""Measuring at every antenna the paths that the search has followed in one beam."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otfsod import _core
from otfsod._checks import Samples
from otfsod._receiver.search.training_path import AtAntennas, TrainingPath
from otfsod._receiver.stream.beam import Matrix

# An antenna's share of a path's power counts as far as it passes this many times its error.
_SURE = 4.0


def at_antennas(
    paths: list[TrainingPath],
    correlator: _core.BlockCorrelator,
    samples: Sequence[Samples],
    origin: int,
    weights: Samples,
    heard: Matrix,
) -> list[TrainingPath]:
    """For the one or two `paths` of a lag. Each antenna's `samples` begin at stream sample
    `origin`. The `weights` have unit norm."""
    if not paths:
        return []
    path, length = paths[0], paths[0].training.grid.doppler_bins
    spacing, firsts = path.block_samples, [each.run.first for each in paths]
    timing = path.blocks.start - origin, spacing, path.blocks.frequency - path.run.tone / spacing
    blocks = min(firsts), max(firsts) + length
    measured = np.array(
        [correlator.measure_at(path.preamble, each, *timing, *blocks) for each in samples]
    ).swapaxes(0, 1)
    parts = [measured] if len(paths) == 1 and not path.run.tone else _shared_out(paths, measured)
    return [
        _with_whole_power(each, AtAntennas(part[0], part[1], weights, heard))
        for each, part in zip(paths, parts, strict=True)
    ]


def _shared_out(paths: list[TrainingPath], measured: Samples) -> list[Samples]:
    """Paths that share a lag are steady tones, whose sizes least squares tells apart."""
    blocks = np.arange(measured.shape[-1])
    inside = np.array([path.run.gains != 0 for path in paths])
    tones = np.array([[path.run.tone] for path in paths])
    # A block's gain is the mean of its tone over the block.
    atoms = inside * np.exp(2j * np.pi * tones * (blocks + 0.5)) * np.sinc(tones)
    sizes = measured @ np.linalg.pinv(atoms)
    return [(sizes[..., [n]] * own).astype(np.complex64) for n, own in enumerate(inside)]


def _with_whole_power(path: TrainingPath, array: AtAntennas) -> TrainingPath:
    """Scaled to the sum of its powers at the antennas, which does not depend on the beam."""
    powers = replace(path, array=array).covariance().diagonal().real
    errors = array.heard.diagonal().real / path.training.grid.frame_samples
    whole = float(np.maximum(powers - _SURE * errors, 0).sum())
    # Under a strong jammer no antenna shows it, but no beam of unit norm has more than the whole.
    scale = np.float32(math.sqrt(max(whole / path.power, 1)) if path.power else 1)
    run = replace(path.run, gains=path.run.gains * scale, slopes=path.run.slopes * scale)
    array = array._replace(weights=array.weights * scale)
    return replace(path, run=run, noise=path.noise * scale, array=array)
