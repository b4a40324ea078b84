"""The likely cause when much is lost. A guess that can be tried on the samples is tried."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from otfsod._checks import Samples
from otfsod._diagnosis.interference import found_in, listed
from otfsod._diagnosis.losses import MUCH
from otfsod._diagnosis.measures import block_length, carrier, clipped_share
from otfsod._grid import Grid
from otfsod._io.formats import FORMATS, SampleFormat
from otfsod._io.resampler import modem_rate, modem_resampler
from otfsod._io.stream import CHUNK_SAMPLES
from otfsod._receiver.receiver import Receiver
from otfsod._receiver.report import BurstReport, Counts

_CLIPPED_SHARE = 0.02
# What the receiver follows by itself.
_CLOCK_ERROR = 50e-6
_MAX_SAMPLES_PER_SYMBOL = 32
# Larger than any converter's count, so not a level but bytes of another format.
_ABSURD_LEVEL = 1e12


@dataclass(frozen=True)
class Evidence:
    """`samples` is an excerpt of the `duration_s` seconds that gave a receiver its `counts`.

    A share `lost` of all that was sent is known to be missing, and a share `damaged` of what was
    found could not be read.
    """

    samples: Samples
    duration_s: float
    sample_rate: float
    sample_format: SampleFormat | None
    swapped: bool
    grid: Grid
    max_offset_hz: float
    counts: Counts
    front_end: bool
    lost: float
    damaged: float

    def first_burst(self, samples: Samples, sample_rate: float | None = None) -> BurstReport | None:
        """What a fresh receiver makes of `samples`."""
        grid, samples = self.grid, samples.conj() if self.swapped else samples
        receiver = Receiver(grid, max_offset_hz=self.max_offset_hz)
        resampler = modem_resampler(sample_rate or self.sample_rate, modem_rate(grid), grid)

        def results() -> Iterator[object]:
            for start in range(0, len(samples), CHUNK_SAMPLES):
                chunk = samples[start : start + CHUNK_SAMPLES]
                yield from receiver.process(resampler.process(chunk))
            yield from receiver.flush()

        return next((result for result in results() if isinstance(result, BurstReport)), None)


def _finite(samples: Samples) -> Samples:
    with np.errstate(all="ignore"):
        return np.where(np.abs(samples) < _ABSURD_LEVEL, samples, np.complex64(0))


def _swapped(evidence: Evidence) -> str | None:
    if not evidence.first_burst(evidence.samples.conj()):
        return None
    if evidence.swapped:
        return "I and Q are not swapped: it decodes without --swap-iq."
    return "I and Q are swapped, or the spectrum is inverted: it decodes with --swap-iq."


def _wrong_format(evidence: Evidence) -> str | None:
    if evidence.sample_format is None or evidence.sample_format not in FORMATS.values():
        return None
    stored = evidence.sample_format.encode(evidence.samples)
    # Read as each other, cs8 and cu8 still show their bursts, so the best reading is wanted.
    snr_db = {}
    for name, other in FORMATS.items():
        if evidence.counts.bursts and other.size != evidence.sample_format.size:
            continue
        if burst := evidence.first_burst(
            other.decode(stored[: len(stored) // other.size * other.size])
        ):
            snr_db[name] = burst.snr_db
    best = max(snr_db, key=snr_db.__getitem__, default=None)
    if best is None or FORMATS[best] == evidence.sample_format:
        return None
    return f"The sample format is wrong: it decodes with --format {best}."


def _wrong_rate(evidence: Evidence) -> str | None:
    grid, samples = evidence.grid, _finite(evidence.samples)
    length = block_length(samples, grid.delay_bins // 2, grid.delay_bins * _MAX_SAMPLES_PER_SYMBOL)
    if length is None:
        return None
    measured = length * grid.subcarrier_spacing
    if math.isclose(measured, evidence.sample_rate, rel_tol=2 * _CLOCK_ERROR):
        return None
    roundings = (float(f"{measured:.{digits}g}") for digits in range(1, 7))
    rate = next(rate for rate in roundings if math.isclose(rate, measured, rel_tol=_CLOCK_ERROR))
    if rate >= grid.symbol_rate and evidence.first_burst(samples, rate):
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
    if not counts.packets and not evidence.samples.view(np.uint8).any():
        return "There is no signal: every sample is zero."
    unheard = (_swapped, _wrong_format, _not_numbers, _carrier, _wrong_rate)
    with np.errstate(all="ignore"):
        for check in (*((_wrong_format,) if counts.bursts else unheard), _clipping):
            if cause := check(evidence):
                return cause
    if counts.packets and evidence.damaged < MUCH:
        return (
            "Most of the bursts that were found are sound, and the rest were not found: the "
            "samples begin late, end early or have gaps, or the signal comes and goes."
        )
    if evidence.duration_s < 2 * grid.frame_duration:
        return f"That is too short: a burst lasts at least {2 * grid.frame_duration:.3g} s."
    if counts.bursts:
        return (
            "The signal is too weak or distorted for its modulation and code, or the bursts are "
            "cut short. `otfsod inspect` shows their SNR, paths and spectrum."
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


def _interference(evidence: Evidence) -> str | None:
    grid = evidence.grid
    samples = _finite(evidence.samples.conj() if evidence.swapped else evidence.samples)
    resampled = modem_resampler(evidence.sample_rate, modem_rate(grid), grid).process(samples)
    entries = found_in(resampled, grid, evidence.max_offset_hz)
    if not entries:
        return None
    verb = "removed" if evidence.front_end else "is off (--no-front-end), and would remove"
    return f"The front end {verb} {listed(entries, 'dBFS')}."


def diagnose(evidence: Evidence) -> str:
    """Two or three lines: what was seen, any interference, and the likely cause."""
    counts = evidence.counts
    outcome = f"{evidence.lost:.0%} was lost" if counts.packets else "Nothing decoded"
    if not len(evidence.samples):
        return f"{outcome}: there were no samples."
    power = np.mean(np.abs(_finite(evidence.samples)) ** 2, dtype=float)
    level = f", up to {10 * math.log10(power):.1f} dBFS" if power else ""
    seen = (
        f"{outcome} in {evidence.duration_s:.3g} s at {evidence.sample_rate / 1e6:.10g} MS/s"
        f"{level} (training frames: {counts.trainings}, "
        f"bursts with a sound header: {counts.bursts})."
    )
    # The bursts' own reports say what was removed from them.
    reported = evidence.front_end and counts.packets and evidence.damaged >= MUCH
    cause = _cause(evidence)
    # Samples that are misread are full of what looks like interference.
    misread = "it decodes with" in cause or _not_numbers(evidence)
    lines = seen, None if reported or misread else _interference(evidence), cause
    return "\n".join(filter(None, lines))
