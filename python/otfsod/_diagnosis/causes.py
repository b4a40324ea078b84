"""The likely cause when nothing decodes. A guess that can be tried on the samples is tried."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from otfsod._checks import Samples
from otfsod._diagnosis.measures import block_length, carrier, clipped_share
from otfsod._grid import Grid
from otfsod._io.formats import FORMATS, SampleFormat
from otfsod._io.resampler import modem_rate, modem_resampler
from otfsod._io.stream import CHUNK_SAMPLES
from otfsod._receiver.receiver import Receiver

_CLIPPED_SHARE = 0.02
_RATE_TOLERANCE = 2e-4
_MAX_SAMPLES_PER_SYMBOL = 32
# Larger than any converter's count, so not a level but bytes of another format.
_ABSURD_LEVEL = 1e12


@dataclass(frozen=True)
class Evidence:
    """`samples` is an excerpt of the `duration_s` seconds that gave a receiver its `counts`."""

    samples: Samples
    duration_s: float
    sample_rate: float
    sample_format: SampleFormat | None
    swapped: bool
    grid: Grid
    max_offset_hz: float
    counts: Any

    def has_bursts(self, samples: Samples, sample_rate: float | None = None) -> bool:
        """Whether a fresh receiver reads a sound header in `samples`."""
        grid, samples = self.grid, samples.conj() if self.swapped else samples
        receiver = Receiver(grid, max_offset_hz=self.max_offset_hz)
        resampler = modem_resampler(sample_rate or self.sample_rate, modem_rate(grid), grid)
        for start in range(0, len(samples), CHUNK_SAMPLES):
            if receiver.process(resampler.process(samples[start : start + CHUNK_SAMPLES])):
                return True
        return bool(receiver.flush())


def _finite(samples: Samples) -> Samples:
    with np.errstate(all="ignore"):
        return np.where(np.abs(samples) < _ABSURD_LEVEL, samples, np.complex64(0))


def _swapped(evidence: Evidence) -> str | None:
    if not evidence.has_bursts(evidence.samples.conj()):
        return None
    if evidence.swapped:
        return "I and Q are not swapped: it decodes without --swap-iq."
    return "I and Q are swapped, or the spectrum is inverted: it decodes with --swap-iq."


def _wrong_format(evidence: Evidence) -> str | None:
    if evidence.sample_format is None or evidence.sample_format not in FORMATS.values():
        return None
    stored = evidence.sample_format.encode(evidence.samples)
    for name, other in FORMATS.items():
        whole = stored[: len(stored) - len(stored) % other.size]
        if other != evidence.sample_format and evidence.has_bursts(other.decode(whole)):
            return f"The sample format is wrong: it decodes with --format {name}."
    return None


def _wrong_rate(evidence: Evidence) -> str | None:
    grid, samples = evidence.grid, _finite(evidence.samples)
    length = block_length(samples, grid.delay_bins // 2, grid.delay_bins * _MAX_SAMPLES_PER_SYMBOL)
    if length is None:
        return None
    measured = length * grid.subcarrier_spacing
    if math.isclose(measured, evidence.sample_rate, rel_tol=_RATE_TOLERANCE):
        return None
    for rate in dict.fromkeys(float(f"{measured:.{digits}g}") for digits in (4, 6)):
        if rate >= grid.symbol_rate and evidence.has_bursts(samples, rate):
            return f"The sample rate is wrong: it decodes with --sample-rate {rate / 1e6:g}e6."
    return (
        f"The signal repeats every {length:.1f} samples, but this grid's blocks are "
        f"{evidence.sample_rate / grid.subcarrier_spacing:.1f} long at this rate. The sample rate "
        "is wrong, or the transmitter uses another grid."
    )


def _not_numbers(evidence: Evidence) -> str | None:
    share = np.mean(_finite(evidence.samples) != evidence.samples)
    if share < 0.01:
        return None
    return (
        f"{share:.0%} of the samples are NaN, infinite or absurdly large. The format is probably "
        "wrong (--format), or this is not a recording."
    )


def _carrier(evidence: Evidence) -> str | None:
    frequency = carrier(_finite(evidence.samples))
    if frequency is None:
        return None
    line = f"a carrier at {frequency * evidence.sample_rate / 1e3:+.0f} kHz" if frequency else "DC"
    return f"There is no signal, or it is swamped: most of the power is {line}."


def _clipping(evidence: Evidence) -> str | None:
    share = clipped_share(_finite(evidence.samples))
    if share < _CLIPPED_SHARE:
        return None
    return f"The input is clipping: {share:.0%} of its values are at the limit. Lower the gain."


def _cause(evidence: Evidence) -> str:
    counts, grid = evidence.counts, evidence.grid
    if counts.unsupported:
        return (
            f"The transmitter's air format is not one that this otfsod reads: {counts.unsupported}."
        )
    if not evidence.samples.any():
        return "There is no signal: every sample is zero."
    with np.errstate(all="ignore"):
        mistakes = (
            () if counts.bursts else (_swapped, _wrong_format, _not_numbers, _carrier, _wrong_rate)
        )
        for check in (*mistakes, _clipping):
            if cause := check(evidence):
                return cause
    if evidence.duration_s < 2 * grid.frame_duration:
        return f"That is too short: a burst lasts at least {2 * grid.frame_duration:.3g} s."
    if counts.bursts:
        return (
            "The signal is too weak or distorted for its modulation and code, or the bursts are "
            "cut short. `otfsod inspect` shows their SNR and paths."
        )
    if counts.trainings:
        return (
            "No header could be read: the signal is too weak, the bursts are cut short, or the "
            "transmitter uses another grid (--doppler-bins, --zero-pad)."
        )
    return (
        "There is no signal, or it is too weak: check the frequency, gain, cable and sample rate, "
        f"and that the offset is within {evidence.max_offset_hz / 1e3:g} kHz (--max-offset-hz)."
    )


def diagnose(evidence: Evidence) -> str:
    """Two lines: what was seen, and the likely cause."""
    if not len(evidence.samples):
        return "Nothing decoded: there were no samples."
    power = np.mean(np.abs(_finite(evidence.samples)) ** 2, dtype=float)
    level = f", up to {10 * math.log10(power):.1f} dBFS" if power else ""
    return (
        f"Nothing decoded in {evidence.duration_s:.3g} s at {evidence.sample_rate / 1e6:.10g} MS/s"
        f"{level} (training frames: {evidence.counts.trainings}, "
        f"bursts with a sound header: {evidence.counts.bursts}).\n{_cause(evidence)}"
    )
