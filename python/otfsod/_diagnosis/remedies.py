"""Causes that are proved by trying their remedy on the samples."""

import dataclasses
from typing import Any

from otfsod._diagnosis.case import Case, Finding, receive
from otfsod._diagnosis.measures import smoothness
from otfsod._diagnosis.other_grid import guesses
from otfsod._io.formats import FORMATS
from otfsod._receiver.receiver import LONGEST_SPREAD_S


def _try(case: Case, kind: str, **remedy: Any) -> Finding | None:
    trial = receive(case.stored, case.setup._replace(**remedy))
    return Finding(kind, {"remedy": remedy}) if case.is_mended_by(trial) else None


def swapped_iq(case: Case) -> Finding | None:
    return _try(case, "swapped-iq", swap_iq=not case.setup.swap_iq)


def wrong_format(case: Case) -> Finding | None:
    assumed = case.setup.sample_format
    if assumed is None or assumed not in FORMATS.values():
        return None
    stored = assumed.encode(case.stored)
    readings = {
        name: other.decode(stored[: len(stored) // other.size * other.size])
        for name, other in FORMATS.items()
    }
    # A trial on misread samples can take seconds, and most of those are plainly rougher.
    scores = {name: smoothness(samples) for name, samples in readings.items()}
    for name in sorted(scores, key=scores.__getitem__, reverse=True):
        if FORMATS[name] == assumed:
            break
        if case.is_mended_by(receive(readings[name], case.setup)):
            return Finding("wrong-format", {"remedy": {"format": name}})
    return None


def offset_too_large(case: Case) -> Finding | None:
    setup = case.setup
    if 2 * setup.max_offset_hz >= setup.sample_rate - setup.grid.symbol_rate:
        return None
    trial = receive(case.stored, setup._replace(max_offset_hz=setup.sample_rate / 2))
    if not case.is_mended_by(trial):
        return None
    offset_hz = max((report.paths[0].doppler_hz for report in trial.reports), key=abs)
    if abs(offset_hz) <= setup.max_offset_hz:
        return None
    remedy = {"max_offset_hz": float(f"{1.2 * abs(offset_hz):.2g}")}
    return Finding("offset", {"offset_hz": offset_hz, "remedy": remedy})


def front_end(case: Case) -> Finding | None:
    is_on, reports = case.setup.front_end, case.as_received.reports
    if is_on and not (any(report.interference for report in reports) if reports else case.removed):
        return None
    return _try(case, "front-end-harms" if is_on else "front-end-off", front_end=not is_on)


def delay_spread(case: Case) -> Finding | None:
    setup = case.setup
    if case.as_received.counts.trainings < 2:
        return None
    trial = receive(case.stored, setup._replace(max_delay_spread_s=LONGEST_SPREAD_S))
    if not (case.is_mended_by(trial) and trial.good_frames):
        return None
    spread_s = max(path.delay_s for report in trial.reports for path in report.paths)
    if spread_s <= setup.max_delay_spread_s:
        return None
    remedy = {"max_delay_spread_s": min(float(f"{1.2 * spread_s:.2g}"), LONGEST_SPREAD_S)}
    return Finding("delay-spread", {"spread_s": spread_s, "remedy": remedy})


def other_grid(case: Case) -> Finding | None:
    """A grid that differs only in its spacing is the same thing as another sample rate."""
    setup = case.setup
    if not (period := case.period):
        return None
    for grid, sample_rate in guesses(period, setup):
        changed = setup._replace(grid=grid, sample_rate=sample_rate)
        # A header can be read through a zero pad that is nearly right.
        if (trial := receive(case.stored, changed)).good_frames and case.is_mended_by(trial):
            if sample_rate != setup.sample_rate:
                return Finding("wrong-rate", {"remedy": {"sample_rate": sample_rate}})
            return Finding("wrong-grid", {"remedy": {"grid": dataclasses.asdict(grid)}})
    return None
