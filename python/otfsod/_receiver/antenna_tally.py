"""What the reports so far say of each antenna."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from otfsod._checks import Samples
from otfsod._receiver.report import BurstReport

# A live antenna is in a fade of 20 dB for one burst in a hundred, but not for so many in a row.
_SURE_BURSTS = 3


class AntennaTally:
    def __init__(self, antennas: int) -> None:
        self._sums, self._dead_for = np.zeros(antennas), np.zeros(antennas, int)
        self._bursts = 0
        self.best: int | None = None  # stays so for one antenna
        self._named: set[int] = set()

    def add(self, report: BurstReport) -> None:
        if report.antenna_snr_db:
            self._bursts += 1
            self._sums += report.antenna_snr_db
            is_dead = np.isin(range(self._sums.size), report.dead_antennas)
            self._dead_for = (self._dead_for + 1) * is_dead

    def as_dict(self) -> dict[str, Any]:
        """A report's two fields, for the whole stream. There are none for one antenna."""
        snrs = (self._sums / self._bursts).tolist() if self._bursts else []
        return (
            {"antenna_snr_db": snrs, "dead_antennas": self._dead(True)}
            if self._sums.size > 1
            else {}
        )

    def best_of(self, chunk: Samples) -> Samples:
        """Of a source's chunk, for what looks at one antenna alone. Before any burst, that is the
        first that is not silent."""
        if chunk.ndim == 1:
            return chunk
        if self._bursts:
            self.best = int(self._sums.argmax())
        elif self.best is None or not chunk[:, self.best].any():
            self.best = int(chunk.any(axis=0).argmax())
        return np.ascontiguousarray(chunk[:, self.best])

    def _dead(self, ended: bool) -> list[int]:
        """A stream that has `ended` is judged on the bursts that it had, however few."""
        needed = min(max(self._bursts, 1), _SURE_BURSTS) if ended else _SURE_BURSTS
        return np.flatnonzero(self._dead_for >= needed).tolist()

    def new_warnings(self, ended: bool = False) -> list[str]:
        """Each dead antenna is named once."""
        new = [antenna for antenna in self._dead(ended) if antenna not in self._named]
        self._named.update(new)
        return [_dead_in_words(antenna) for antenna in new]


def antennas_in_words(fields: Mapping[str, Any]) -> Iterator[str]:
    """Of a report or a tally, as a dict."""
    if snrs := fields.get("antenna_snr_db"):
        yield f"SNR at each antenna: {', '.join(f'{each:.1f}' for each in snrs)} dB."
        yield from map(_dead_in_words, fields["dead_antennas"])


def _dead_in_words(antenna: int) -> str:
    return (
        f"Antenna {antenna} (counted from 0) hears next to nothing of the signal. "
        "Check its cable and its port."
    )
