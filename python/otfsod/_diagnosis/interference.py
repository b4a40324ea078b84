"""What the front end removed, summed over bursts and put in words.

An entry is one of a BurstReport's `interference`.
"""

import math
from collections.abc import Iterable
from typing import Any

from otfsod._checks import Samples
from otfsod._front_end import FrontEnd
from otfsod._grid import Grid

Entry = dict[str, Any]

_MAX_KEPT = 32
_MAX_NAMED = 6
# Nearer than this, in subcarriers, two bursts' entries are one interferer that has drifted.
_SAME_SUBCARRIERS = 1 / 3
_KILOHERTZ_FROM = 4e3
_ALWAYS = 0.9


def _strength(entry: Entry) -> float:
    return 10 ** (entry["level_db"] / 10) * entry["duty"]


class Tally:
    """The mean of the bursts' entries. Only the strongest are kept, so its memory is bounded."""

    def __init__(self, grid: Grid) -> None:
        self._same_hz = _SAME_SUBCARRIERS * grid.subcarrier_spacing
        self._bursts = 0
        self._sums: list[Entry] = []

    def add(self, entries: Iterable[Entry]) -> None:
        """Takes one burst's."""
        self._bursts += 1
        for entry in entries:
            known = next((other for other in self._sums if self._same(entry, other)), None)
            if known is None:
                self._sums.append(dict(entry))
                continue
            duty, energy = known["duty"] + entry["duty"], _strength(known) + _strength(entry)
            if entry["bandwidth_hz"] < known["bandwidth_hz"]:
                known["kind"] = entry["kind"]
            for key in ("frequency_hz", "bandwidth_hz"):
                known[key] += (entry[key] - known[key]) * entry["duty"] / duty
            known.update(duty=duty, level_db=10 * math.log10(energy / duty))
        self._sums = sorted(self._sums, key=_strength, reverse=True)[:_MAX_KEPT]

    def entries(self) -> list[Entry]:
        return [entry | {"duty": entry["duty"] / self._bursts} for entry in self._sums]

    def _same(self, a: Entry, b: Entry) -> bool:
        reach = self._same_hz + (a["bandwidth_hz"] + b["bandwidth_hz"]) / 2
        # A carrier's start widens it, in that one burst.
        alike = a["kind"] == b["kind"] or {a["kind"], b["kind"]} <= {"dc", "carrier", "narrowband"}
        return alike and abs(a["frequency_hz"] - b["frequency_hz"]) < reach


def found_in(samples: Samples, grid: Grid, max_offset_hz: float) -> list[Entry]:
    """What a front end removes from these, at two a symbol. Levels are in dBFS."""
    front_end = FrontEnd(grid, 2, max_offset_hz)
    front_end.process(samples)
    front_end.flush()
    return [
        {**vars(removed), "level_db": 10 * math.log10(removed.power)}
        for removed in front_end.removed(0, len(samples))
    ]


def in_words(entry: Entry, unit: str = "dB") -> str:
    """As in "a carrier at +1234.6 kHz (+6 dB, 40% of the time)"."""
    hz, wide_hz = entry["frequency_hz"], entry["bandwidth_hz"]
    place = f"at {hz / 1e3:+.1f} kHz" if abs(hz) >= _KILOHERTZ_FROM else f"at {hz:+.0f} Hz"
    width = f"{wide_hz / 1e3:.0f} kHz" if wide_hz >= _KILOHERTZ_FROM else f"{wide_hz:.0f} Hz"
    width += " wide"
    what = {
        "dc": "DC",
        "pulses": "pulses",
        "carrier": f"a carrier {place}",
        "neighbour": f"a neighbour {width} {place}",
    }.get(entry["kind"], f"a signal {width} {place}")
    time = "" if entry["duty"] > _ALWAYS else f", {100 * entry['duty']:.2g}% of the time"
    return f"{what} ({round(entry['level_db']):+d} {unit}{time})"


def listed(entries: list[Entry], unit: str = "dB") -> str:
    more = [f"and {len(entries) - _MAX_NAMED} weaker"] if len(entries) > _MAX_NAMED else []
    return "; ".join([in_words(entry, unit) for entry in entries[:_MAX_NAMED]] + more)
