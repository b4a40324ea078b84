"""What the receiver tells of each burst, and of the stream so far."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from otfsod._checks import Samples
from otfsod._path import PhysicalPath

REPORT_VERSION = 1


@dataclass(frozen=True)
class BurstReport:
    """One burst, after its packets.

    `start_sample` and `time_s` are where its training frame begins in the stream. `paths` are as
    they were then, strongest first: delays count from the earliest, Dopplers and drifts include
    the radios' own errors, and powers add up to 0 dB. `snr_db` is the data's Es/N0, and `evm_db`
    the equalised symbols' distance from those that were decoded.

    `snr_db` is measured on the training frame, which an amplifier hardly distorts. `data_snr_db`
    counts the distortion too: it is measured on what one decoded data frame leaves of the samples.
    It is None unless it was asked for and a frame passed, and for arrivals far apart. Among other
    senders it is None too, and `snr_db` is the best frame's, once all that decodes is subtracted.

    A channel that fades or reverberates has the peaks of its delay profile for `paths`, and
    `doppler_spread_hz` is the RMS width of its fading, which is 0 for discrete paths.
    `drift_hz_per_s` is how fast the carrier was moving at the end of the burst.

    `interference` lists what the front end took out: its `kind`, `frequency_hz`, `bandwidth_hz`,
    `level_db` against the signal, and `duty`, the share of the time for which it was there.

    With several antennas, `snr_db` is that of them all together. `antenna_snr_db` has each one's,
    with any jammer as noise. `dead_antennas` are those, counted from 0, that were more than 20 dB
    under the best. With one antenna both lists are empty.

    With `keep_frame`, `symbols` is the first data frame as equalised, and `delay_doppler` the
    strongest arrival's (M, N) response to the training frame, in which Dopplers are aliased.
    """

    start_sample: int
    time_s: float
    training: str
    constellation: str
    code: str
    paths: list[PhysicalPath]
    snr_db: float
    evm_db: float
    frames: int
    frames_lost: int
    packets: int
    packets_damaged: int
    symbols: Samples | None = field(default=None, repr=False, compare=False)
    delay_doppler: Samples | None = field(default=None, repr=False, compare=False)
    interference: list[dict[str, Any]] = field(default_factory=list, compare=False)
    doppler_spread_hz: float = 0.0
    drift_hz_per_s: float = 0.0
    data_snr_db: float | None = None
    antenna_snr_db: list[float] = field(default_factory=list)
    dead_antennas: list[int] = field(default_factory=list)

    def as_dict(self) -> dict[str, Any]:
        """Ready for JSON: with a format `version`, and without the arrays."""
        plain = {entry.name: getattr(self, entry.name) for entry in fields(self) if entry.repr}
        if not self.antenna_snr_db:
            del plain["antenna_snr_db"], plain["dead_antennas"]
        return {"version": REPORT_VERSION, **plain, "paths": [asdict(p) for p in self.paths]}


@dataclass
class Counts:
    """`trainings` were found; of those, `bursts` had a readable header and `bad_headers` none.

    `unsupported` describes the latest header that came from a later version of the air format.
    """

    samples: int = 0
    trainings: int = 0
    bursts: int = 0
    bad_headers: int = 0
    packets: int = 0
    unsupported: str | None = None

    def since(self, earlier: Counts) -> Counts:
        names = (entry.name for entry in fields(self) if entry.name != "unsupported")
        return replace(
            self, **{name: getattr(self, name) - getattr(earlier, name) for name in names}
        )
