"""A channel over one frame as a sparse matrix."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from otfsod import _core
from otfsod._channels.base import paths_on_grid
from otfsod._channels.emulator import Paths
from otfsod._checks import Samples, one_of, real_number
from otfsod._grid import Grid
from otfsod._path import Path

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

DOMAINS = ("time", "delay-doppler")

# About 2 GB while the matrix is built.
_MOST_ENTRIES = 1 << 26

# Pulse values under this are the rounding of a zero.
_ROUNDING = 2e-6


def channel_matrix(
    paths: Paths, grid: Grid, domain: str = "time", *, floor_db: float = -120.0
) -> csr_matrix:
    """The (M*N, M*N) complex64 matrix H of one frame with nothing before it, in SciPy's CSR form.

        "time":           H @ samples == propagate(samples, paths, grid)
        "delay-doppler":  H @ X.ravel() == dzt(propagate(idzt(X, grid), paths, grid), grid).ravel()

    So symbol [m, k] has the index m*N + k. Entries whose power is under `floor_db`, against that of
    all the paths, are left out. A fractional Doppler fills N entries for each tap, so in the
    delay-Doppler domain a large grid needs a floor such as -40.
    """
    from scipy.sparse import csr_matrix

    one_of("domain", domain, DOMAINS)
    listed, size = paths_on_grid(paths, grid), grid.frame_samples
    floor = total_power(listed) * 10 ** (real_number("floor_db", floor_db, -300, 0) / 10)
    parts: list[tuple[np.ndarray, ...]] = [(np.zeros(0, np.complex64), *np.zeros((2, 0), np.int32))]
    count = 0
    for lag, gains in taps(listed, grid).items():
        if domain == "time":
            rows = np.flatnonzero(np.abs(gains) ** 2 > floor).astype(np.int32)
            parts.append((gains[rows], rows, rows - lag))
        else:
            spread = doppler_spread(gains, grid)
            kept = np.abs(spread) ** 2 > floor
            if (count := count + int(kept.sum()) * grid.doppler_bins) > _MOST_ENTRIES:
                raise ValueError(
                    f"the matrix would have over {_MOST_ENTRIES} entries; raise floor_db from "
                    f"{floor_db:g}, to -40 for example, or take the time domain or a smaller grid"
                )
            parts.append(delay_doppler_entries(lag, spread, kept))
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return csr_matrix((values, (rows, columns)), (size, size))


def total_power(paths: Sequence[Path]) -> float:
    return sum(abs(path.gain) ** 2 for path in paths)


def taps(paths: Sequence[Path], grid: Grid) -> dict[int, Samples]:
    """For each lag d, (M*N,): the weight of sample q - d of the frame in received sample q."""
    size = grid.frame_samples
    found: dict[int, Samples] = defaultdict(lambda: np.zeros(size, np.complex64))
    for delays, gains in _by_delay(paths, size):
        first = max(math.ceil(delays.min()) - _core.pulse_reach, 1 - size)
        for lag in range(first, min(math.floor(delays.max()) + _core.pulse_reach + 1, size)):
            pulse = _core.raised_cosine(lag - delays).astype(np.float32)
            if np.abs(pulse).max() > _ROUNDING:
                inside = slice(max(lag, 0), size + min(lag, 0))
                found[lag][inside] += (gains * pulse)[inside]
    return dict(sorted(found.items()))


def _by_delay(paths: Sequence[Path], size: int) -> Iterator[tuple[np.ndarray, Samples]]:
    """The delay, at each sample if it drifts, and the summed gain of the paths that share it."""
    groups, t = defaultdict(list), np.arange(size) / size
    for path in paths:
        groups[path.delay, path.delay_drift].append(path)
    for (delay, drift), group in groups.items():
        gains = np.zeros(size, np.complex64)
        for path in group:
            cycles = path.doppler * (t - delay / size) + path.doppler_rate * t**2 / 2
            angles = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
            gains += np.complex64(path.gain) * (np.cos(angles) + np.complex64(1j) * np.sin(angles))
        yield delay + drift * (t if drift else t[:1]), gains


def doppler_spread(gains: Samples, grid: Grid) -> Samples:
    """(M, N): in each received row, the weight with which a tap moves symbols up by each shift."""
    blocks = gains.reshape(grid.doppler_bins, grid.delay_bins).T
    return np.fft.fft(blocks, norm="forward").astype(np.complex64)


def delay_doppler_entries(
    lag: int, spread: Samples, kept: np.ndarray
) -> tuple[Samples, np.ndarray, np.ndarray]:
    """The values, rows and columns that the `kept` part of one tap's `spread` gives."""
    delay_bins, blocks = spread.shape
    rows, shifts = (index.astype(np.int32)[:, None] for index in np.nonzero(kept))
    sent = np.arange(blocks, dtype=np.int32)
    # An echo from an earlier block is turned by its symbol's Doppler.
    wraps, sources = np.divmod(rows - lag, delay_bins)
    turns = np.exp(2j * np.pi * sent / blocks).astype(np.complex64)[wraps * sent % blocks]
    return (
        (spread[kept][:, None] * turns).ravel(),
        (rows * blocks + (sent + shifts) % blocks).ravel(),
        (sources * blocks + sent).ravel(),
    )
