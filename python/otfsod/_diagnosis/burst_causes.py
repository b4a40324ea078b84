"""Causes that are measured on a burst whose header was read."""

import itertools
import math

import numpy as np

from otfsod._diagnosis.case import Finding
from otfsod._diagnosis.distortion import is_distorted
from otfsod._diagnosis.traces import BurstTrace, power
from otfsod._framing.modes import multipath_penalty_db, threshold_db
from otfsod._receiver.report import BurstReport

# A burst is too weak within this of its threshold, which is for long codes and an exact channel.
_MARGIN_DB = 1.5

# What counts as a change from one frame to another, in dB and in Doppler bins.
_LEVEL_CHANGE_DB, _FREQUENCY_CHANGE_BINS = 3.0, 4.0

# An AGC that has wound up makes a burst's first symbols this much too strong, in power.
_OVERSHOOT, _FIRST_SAMPLES, _LIFTED_NOISE = 2.5, 16, 10.0

# Standard deviations by which the data must have fewer peaks than they were sent with. The kurtosis
# of n Gaussian samples has a deviation of 2 / sqrt(n).
_FLATTENED_SIGMAS, _LEAST_FLATTENING = 4.0, 0.05

# A path with this share of the power leaves an equaliser little to do.
_DOMINANT_SHARE = 0.9

_FAR_WORSE_DB = 4.0


def _db(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-30))


def _multipath(report: BurstReport) -> float:
    """The share of the power outside the strongest path, or all of it under fading."""
    return 1.0 if report.doppler_spread_hz else 1 - 10 ** (report.paths[0].gain_db / 10)


def _training(trace: BurstTrace) -> np.ndarray:
    return trace.filtered[: 2 * trace.grid.frame_samples]


def cut_short(trace: BurstTrace) -> Finding | None:
    """The samples end, or the signal does."""
    frames, report = trace.frames, trace.report
    heard = max((n + 1 for n, frame in enumerate(frames) if frame.gain), default=0)
    evidence = {"frames": report.frames, "frames_heard": heard}
    if heard == len(frames) < report.frames and report.frames_lost <= report.frames - heard + 1:
        return Finding("cut-short", evidence | {"samples_end": True})
    if not 0 < heard < len(frames):
        return None
    # What is left is no more than the noise that was under the training frame.
    noise = power(_training(trace)) / (1 + 10 ** (report.snr_db / 10))
    if frames[-1].power < min(2 * noise + 1e-3 * frames[0].power, frames[0].power / 2):
        return Finding("cut-short", evidence | {"samples_end": False})
    return None


def too_weak(trace: BurstTrace) -> Finding | None:
    report, snr_db = trace.report, trace.snr_db
    need_db = threshold_db(report.constellation, report.code)
    need_db += multipath_penalty_db(need_db, _multipath(report))
    if snr_db >= need_db + _MARGIN_DB:
        return None
    mode = f"{report.constellation} {report.code}"
    return Finding("too-weak", {"snr_db": snr_db, "needed_db": need_db, "mode": mode})


def gap(trace: BurstTrace) -> Finding | None:
    slipped = [(n, frame.slip) for n, frame in enumerate(trace.frames, 1) if frame.slip]
    echoes = [path.delay_s * trace.grid.symbol_rate for path in trace.report.paths]
    # When the strongest path fades, the trace may move to an echo.
    if not slipped or abs(slipped[0][1]) <= np.ptp(echoes) + 1:
        return None
    return Finding(
        "gap", {"frame": slipped[0][0], "lost_s": -slipped[0][1] / trace.grid.symbol_rate}
    )


def frequency_change(trace: BurstTrace) -> Finding | None:
    """Beyond the steady drift that the training frame showed, and the paths' own Dopplers."""
    report, frame_s = trace.report, trace.grid.frame_duration
    points = [(0, 0.0)] + [(n, f.frequency_hz) for n, f in enumerate(trace.frames, 1) if f.gain]
    steps = [(b - a) / (m - n) for (n, a), (m, b) in itertools.pairwise(points)]
    # In a fade, the known rows match as well at a wrong frequency.
    if not steps or report.doppler_spread_hz:
        return None
    drifts = 0.0, report.drift_hz_per_s * frame_s
    step_hz = min((max((step - drift for step in steps), key=abs) for drift in drifts), key=abs)
    spread_hz = np.ptp([path.doppler_hz for path in report.paths])
    if abs(step_hz) < spread_hz + _FREQUENCY_CHANGE_BINS / frame_s:
        return None
    return Finding("frequency-change", {"change_hz": step_hz, "frame_s": frame_s})


def level_change(trace: BurstTrace) -> Finding | None:
    """Within the training frame, as by an AGC, or from frame to frame."""
    grid, training = trace.grid, _training(trace)
    blocks = np.abs(training.reshape(grid.doppler_bins, -1)) ** 2
    settled = blocks[grid.doppler_bins // 2 :]
    # Against the same symbols of later blocks, which have the same echoes but for the first few.
    overshoot = blocks[0, :_FIRST_SAMPLES].mean() / max(settled[:, :_FIRST_SAMPLES].mean(), 1e-30)
    is_steady = np.ptp(settled.mean(axis=1)) < settled.mean() / 2
    if is_steady and overshoot > _OVERSHOOT:
        return Finding("level-change", {"change_db": -_db(overshoot), "at_start": True})
    # A fast AGC lifts the noise between bursts to the bursts' own level.
    lift = (1 + 10 ** (trace.snr_db / 10)) / (trace.over_gaps or math.inf)
    if (
        (trace.over_gaps or math.inf) < _OVERSHOOT
        and lift > _LIFTED_NOISE
        and _peaks_are_flattened(trace)
    ):
        return Finding("level-change", {"change_db": -_db(lift), "at_start": True})
    found = [(frame.gain, frame.power) for frame in trace.frames if frame.gain]
    if len(found) < 2 or trace.report.doppler_spread_hz:
        return None
    weakest, strongest = min(found), max(found)
    changes_db = [_db(b / a) for a, b in zip(weakest, strongest, strict=True)]
    if min(changes_db) < _LEVEL_CHANGE_DB:
        return None
    rises = found.index(strongest) > found.index(weakest)
    return Finding(
        "level-change", {"change_db": changes_db[0] * (1 if rises else -1), "at_start": False}
    )


def interference(trace: BurstTrace) -> Finding | None:
    """Power that comes on top of the signal, which itself stays as it was."""
    report = trace.report
    if report.training != "flat" or report.doppler_spread_hz or not trace.frames:
        return None
    grid = trace.grid
    usual = power(_training(trace))
    signal = usual / (1 + 10 ** (-report.snr_db / 10))
    extra = (
        max(frame.power for frame in trace.frames)
        - usual
        + signal * grid.zero_pad / grid.delay_bins
    )
    need = 10 ** (threshold_db(report.constellation, report.code) / 10)
    # Data through echoes may differ from the training frame by a little.
    if extra < max(signal / need / 2, (0.1 + _multipath(report)) * usual):
        return None
    return Finding("interference", {"level_db": _db(extra / signal), "snr_db": report.snr_db})


def _peaks_are_flattened(trace: BurstTrace) -> bool:
    grid, length = trace.grid, 2 * trace.grid.frame_samples
    data = trace.raw[length : len(trace.raw) // length * length]
    rows = data.reshape(-1, 2 * grid.delay_bins)[:, 8 : 2 * grid.data_rows - 8]
    powers = np.abs(rows.astype(complex)) ** 2
    if not powers.any():
        return False
    deficit = 2 - 1 / grid.doppler_bins - np.mean(powers**2) / powers.mean() ** 2
    return bool(
        deficit > max(_FLATTENED_SIGMAS * 2 / math.sqrt(powers.size / 2), _LEAST_FLATTENING)
    )


def _known_rows_snr_db(trace: BurstTrace) -> float | None:
    """After the equaliser, in the first data frame."""
    symbols = trace.report.symbols
    if symbols is None:
        return None
    rows, known = trace.known_rows()
    errors = (symbols[rows] - known).view(np.float32)[known.view(np.float32) != 0]
    return -_db(2 * float(np.mean(errors**2)))


def distortion(trace: BurstTrace) -> Finding | None:
    """The data are far worse than the SNR, and the paths do not account for that."""
    report, flattened = trace.report, _peaks_are_flattened(trace)
    data_db = report.data_snr_db if is_distorted(report) else _known_rows_snr_db(trace)
    if data_db is None or data_db > trace.snr_db - (0 if flattened else _FAR_WORSE_DB):
        return None
    evidence = {"snr_db": trace.snr_db, "data_snr_db": data_db}
    if flattened or _multipath(report) < 1 - _DOMINANT_SHARE:
        return Finding("distortion", evidence | {"peaks_flattened": flattened})
    channel = {"paths": len(report.paths), "doppler_spread_hz": report.doppler_spread_hz}
    return Finding("multipath", evidence | channel)
