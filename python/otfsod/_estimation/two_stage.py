"""The two-stage estimator of Priya, Hong and Viterbo. docs/paper.md lists where it departs."""

import heapq
import math
from collections import Counter

from otfsod import _core
from otfsod._checks import Samples
from otfsod._estimation.echoes import MAX_PEAKS, Echoes, find_echoes
from otfsod._estimation.pairing import Tones, pair, tones_in
from otfsod._estimation.result import Estimate
from otfsod._kernels import kernel
from otfsod._path import Path
from otfsod._waveform.training import CosineTraining

# Noise alone passes this many noise powers in one bin of nine million.
_FAINT_GAMMA = 16
_LEAK_MARGIN = 2


def estimate_two_stage(
    received: Samples,
    training: CosineTraining,
    noise_var: float | None,
    alpha: float,
    gamma: float,
    q_tilde: int,
) -> Estimate:
    echoes = find_echoes(received, training, noise_var, alpha)
    if not echoes.paths:
        return Estimate([], echoes.noise_var)
    grid = training.grid
    paths = pair(echoes.paths, _find_tones(received, training, echoes, gamma), grid.doppler_bins)
    if any(path.gain == 0 for path in paths):  # Step 7.
        fit = kernel(_core.GainFit, grid.frame_samples)
        fitted = fit.solve(received[:q_tilde], training.samples[:q_tilde], paths)
        paths = [old if old.gain else Path(*new) for old, new in zip(paths, fitted, strict=True)]
    return Estimate(sorted(paths, key=lambda path: (path.delay, path.doppler)), echoes.noise_var)


def _find_tones(received: Samples, training: CosineTraining, echoes: Echoes, gamma: float) -> Tones:
    """The peaks of the cosine's upper tone, in the columns that hold an echo."""
    rows, blocks = training.grid.delay_bins, training.grid.doppler_bins
    pilot_rows = sorted({int(echo.delay) for echo in echoes.paths})
    centre, reach = training.frequency * blocks, math.ceil(training.max_doppler)
    faint = math.sqrt(min(gamma, _FAINT_GAMMA) * echoes.clutter)
    search = kernel(_core.ToneSearch, rows, blocks)
    peaks = search.find(received, pilot_rows, centre - reach + 1, centre + reach, faint)
    heard = {index - centre: magnitude for index, magnitude in peaks}

    # Each zeroed row leaks up to 1/M of both of the cosine's tones into bins N apart.
    leak = _LEAK_MARGIN * 2 * len(pilot_rows) / rows
    tones = {}
    for column, delays in Counter(echo.doppler for echo in echoes.paths).items():
        if not (candidates := tones_in(column, heard, blocks)):
            continue
        loudest = max(candidates.values())
        threshold = max(math.sqrt(gamma * echoes.clutter), leak * loudest)
        if delays > 1:  # Paths with one Doppler share a tone, and may all but cancel in it.
            threshold = min(threshold, loudest)
        tones.update({k: size for k, size in candidates.items() if size >= threshold})

    unit_tone = training.amplitude * math.sqrt(rows) / 2
    return {k: tones[k] / unit_tone for k in heapq.nlargest(MAX_PEAKS, tones, tones.__getitem__)}
