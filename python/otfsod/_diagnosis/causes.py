"""The checks, in the order in which one cause would explain the signs of the next."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from otfsod._diagnosis import burst_causes, remedies
from otfsod._diagnosis.case import Case, Finding
from otfsod._diagnosis.losses import MUCH
from otfsod._diagnosis.measures import carrier, clipped_share, occupied_band, step_size
from otfsod._diagnosis.other_grid import is_ours
from otfsod._diagnosis.traces import BurstTrace, in_band, likeness, power, snr_db_of
from otfsod._io.resampler import modem_rate
from otfsod._receiver.search.band_scan import BandScan
from otfsod._receiver.stream.history import Histories, History

_CLIPPED_SHARE, _NOT_NUMBERS_SHARE = 0.01, 0.01

# How nearly the samples must lie on one line of the complex plane.
_REAL_SHARE = 0.9

# Rounding is the cause if it is at least this share of the noise that was measured.
_ROUNDING_SHARE = 0.4

# No header is read below this, in any mode.
_LEAST_HEADER_DB = -5.0

# Of the band scan. Noise reaches it in about one excerpt of ten thousand.
_SURE_SIGHTING = 18.0


def _later_format(case: Case) -> Finding | None:
    unsupported = case.counts.unsupported
    return Finding("later-format", {"header": unsupported}) if unsupported else None


def _silence(case: Case) -> Finding | None:
    if case.counts.packets or case.stored.view(np.uint8).any():
        return None
    return Finding("silence", {"samples": len(case.stored)})


def _not_numbers(case: Case) -> Finding | None:
    share = float(np.mean((case.samples == 0) & (case.stored != 0)))
    return Finding("not-numbers", {"share": share}) if share >= _NOT_NUMBERS_SHARE else None


def _real_samples(case: Case) -> Finding | None:
    values = case.samples.astype(complex) - case.samples.mean(dtype=complex)
    share = abs(np.mean(values**2)) / max(power(values), 1e-300)
    return Finding("real-samples", {"share": float(share)}) if share > _REAL_SHARE else None


def _carrier(case: Case) -> Finding | None:
    """With no sign of our signal under it."""
    if case.as_received.reports or (frequency := carrier(case.samples)) is None:
        return None
    return Finding("carrier", {"frequency_hz": frequency * case.setup.sample_rate})


def _clipping(case: Case) -> Finding | None:
    share = clipped_share(case.samples)
    return Finding("clipping", {"share": share}) if share >= _CLIPPED_SHARE else None


def _rounding(case: Case) -> Finding | None:
    report, step = case.worst_burst, step_size(case.samples)
    if not (report and step):
        return None
    setup = case.setup
    start, length = (
        round(s * setup.sample_rate) for s in (report.time_s, setup.grid.frame_duration)
    )
    heard = power(case.samples[max(start, 0) :][:length])
    # Rounding adds step^2 / 12 to each of I and Q, over the whole band.
    in_band_noise = step**2 / 6 * setup.grid.symbol_rate / setup.sample_rate
    snr_db = min(report.snr_db, report.data_snr_db or report.snr_db)
    if in_band_noise < _ROUNDING_SHARE * heard / (1 + 10 ** (snr_db / 10)):
        return None
    return Finding("too-few-bits", {"steps_rms": (heard / 2) ** 0.5 / step})


def _too_short(case: Case) -> Finding | None:
    least_s = 2 * case.setup.grid.frame_duration
    return Finding("too-short", {"least_s": least_s}) if case.duration_s < least_s else None


def _training_alone(case: Case) -> Finding | None:
    """Something repeats at our block's period, and no header was read after it."""
    grid, rate = case.setup.grid, case.setup.sample_rate
    history = History(len(case.samples))
    history.append(case.samples)
    scan = BandScan(grid, rate, min(case.setup.max_offset_hz, (rate - grid.symbol_rate) / 2))
    best = max(
        scan.find(Histories([history]), ended=True), key=lambda each: each.score, default=None
    )
    if best is None or best.score < _SURE_SIGHTING:
        return None
    heard, block = in_band(case.at_baseband(best.frequency_hz)), 2 * grid.delay_bins
    alike, count = likeness(heard, block), grid.doppler_bins - 1
    shares = np.abs(np.convolve(alike, np.ones(count) / count, "valid"))
    first = int(shares.argmax())
    snr_db = snr_db_of(float(shares[first]))
    data_end_s = ((first + 2 * grid.doppler_bins) * block) / modem_rate(grid)
    if case.ends_stream and data_end_s > len(case.samples) / rate + grid.frame_duration / 10:
        return Finding("cut-short", {"frames": None, "frames_heard": 0, "samples_end": True})
    # Paths of unlike Doppler do not repeat together, but they do raise the spectrum.
    band = occupied_band(case.samples, rate)
    if snr_db < _LEAST_HEADER_DB and not (band and band.level_db > 0):
        return Finding("too-weak", {"snr_db": snr_db, "needed_db": _LEAST_HEADER_DB, "mode": None})
    return Finding("no-header", {"snr_db": snr_db, "frequency_hz": best.frequency_hz})


def _what_is_heard(case: Case) -> Finding:
    if report := case.worst_burst:
        mode = f"{report.constellation} {report.code}"
        return Finding("unexplained", {"snr_db": report.snr_db, "mode": mode})
    if case.counts.packets:
        return Finding("bursts-missing" if case.damaged < MUCH else "unexplained", {})
    if not (band := occupied_band(case.samples, case.setup.sample_rate)):
        return Finding("noise", {"max_offset_hz": case.setup.max_offset_hz})
    period = case.period
    evidence = {"period_s": 1 / period.spacing_hz if period else None}
    return Finding("other-signal", band._asdict() | evidence)


def _checks(case: Case) -> Iterator[Callable[[], Finding | None]]:
    def on_case(*checks: Callable[[Case], Finding | None]) -> list[Callable[[], Finding | None]]:
        return [functools.partial(check, case) for check in checks]

    yield from on_case(_later_format, _silence)
    received = case.as_received
    if received.good_frames and not case.worst_burst:
        return
    yield from on_case(remedies.wrong_format, _not_numbers)
    has_period = not received.good_frames and case.period is not None
    has_other_period = has_period and not is_ours(case.period, case.setup.grid)
    if has_other_period:
        yield from on_case(remedies.other_grid)
    if not received.reports:
        yield from on_case(remedies.swapped_iq)
    if not received.good_frames:
        yield from on_case(remedies.offset_too_large)
    yield from on_case(remedies.front_end, _carrier, _real_samples, _clipping, _rounding)
    yield from on_case(_too_short)
    other_shape = on_case(remedies.other_grid) * (has_period and not has_other_period)
    if not (report := case.worst_burst):
        weak = _training_alone(case)
        yield from other_shape * (not weak or weak.kind != "too-weak")
        yield lambda: weak
        return
    trace = BurstTrace(case, report)
    yield functools.partial(burst_causes.cut_short, trace)
    yield from on_case(remedies.delay_spread)
    yield functools.partial(burst_causes.too_weak, trace)
    yield from other_shape
    for check in (
        burst_causes.gap,
        burst_causes.frequency_change,
        burst_causes.level_change,
        burst_causes.interference,
        burst_causes.distortion,
    ):
        yield functools.partial(check, trace)


def find_cause(case: Case) -> Finding:
    """The first cause that is measured, or else what was seen."""
    with np.errstate(all="ignore"):
        found = (check() for check in _checks(case))
        return next(filter(None, found), None) or _what_is_heard(case)
