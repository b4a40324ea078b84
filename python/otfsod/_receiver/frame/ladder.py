"""The effort ladder: the ways to decode a frame, from the cheapest to the most thorough.

A frame climbs until a rung passes its check. `benchmarks/ablation.py` measures what each rung buys.
"""

import math
from collections import Counter
from collections.abc import Iterator

from otfsod._receiver.channel.beams import Beams
from otfsod._receiver.equalisers.interface import Evidence, Rung
from otfsod._receiver.equalisers.lmmse import Lmmse, WindowLmmse
from otfsod._receiver.equalisers.symbol_rate import OneTap, Rake
from otfsod._receiver.mode import Mode

PREDICTION, PILOTS, COMMON_GAIN, ANY_FADING = Evidence


def _ldpc(mode: Mode) -> bool:
    return mode.is_ldpc


def _ldpc_qpsk(mode: Mode) -> bool:
    """On denser constellations, soft cancellation alone stalls short of what LDPC needs."""
    return mode.is_ldpc and mode.bits == 2


def _ldpc_qam(mode: Mode) -> bool:
    return mode.is_ldpc and mode.bits > 2


def _other(mode: Mode) -> bool:
    return not mode.is_ldpc


def _other_qpsk(mode: Mode) -> bool:
    """Denser constellations seldom do without the pilots."""
    return not mode.is_ldpc and mode.bits == 2


ANY = -math.inf

# The tolerances were tuned on five equal paths, for speed with no loss.
LADDER = (
    # name, equaliser, evidence, tolerance, rounds, least margin in dB, modes
    Rung("one-tap", OneTap, PREDICTION, 0.5, 1, 6, _ldpc),
    Rung("one-tap from pilots", OneTap, PILOTS, 0.5, 1, 6, _ldpc),
    Rung("quick rake", Rake, PREDICTION, 0.74, 1, 6, _ldpc_qpsk),
    Rung("quick rake from pilots", Rake, PILOTS, 0.5, 1, 3, _ldpc_qpsk),
    Rung("decision feedback", Rake, PILOTS, 0.18, 2, 6, _ldpc_qam),
    Rung("rake", Rake, PREDICTION, 0, 7, 6, _other_qpsk),
    Rung("rake from pilots", Rake, PILOTS, 0, 7, ANY, _other),
    Rung("quick turbo", Lmmse, PREDICTION, 0.8, 3, 6),
    Rung("turbo", Lmmse, PILOTS, 0, 14, ANY),
    Rung("common gain", Lmmse, COMMON_GAIN, 0, 14, ANY),
    Rung("any fading", Lmmse, ANY_FADING, 0, 14, 2),
    Rung("window of frames", WindowLmmse, PILOTS, 0, 14, 3),
)


class Climb:
    """Chooses the rungs for the frames of one burst.

    A rung that a higher one has beaten n times in a row is left out of the next 2^(n-1) - 1 frames.
    """

    def __init__(self, beams: Beams) -> None:
        self._beams = beams
        self._defeats: Counter[str] = Counter()
        self._next_tried: Counter[str] = Counter()

    def rungs(self, index: int, mode: Mode) -> Iterator[Rung]:
        for rung in LADDER:
            if (
                rung.serves(mode)
                and rung.equaliser.snr(self._beams) * mode.threshold_noise
                > 10 ** (rung.least_margin_db / 10)
                and index >= self._next_tried[rung.name]
                and rung.equaliser.suits(self._beams, mode)
            ):
                yield rung

    def record(self, index: int, winner: Rung, tried: list[Rung]) -> None:
        self._defeats[winner.name] = 0
        for rung in tried[: tried.index(winner)]:
            # These two mend the model, and the next frame may have nothing for them to mend.
            if winner.evidence is ANY_FADING or (
                winner.evidence is COMMON_GAIN and rung.name == "turbo"
            ):
                continue
            self._next_tried[rung.name] = index + 2 ** self._defeats[rung.name]
            self._defeats[rung.name] += 1
