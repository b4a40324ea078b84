"""The turbo loop: equaliser and decoder take turns until the frame passes its check."""

import functools
import math
from dataclasses import dataclass

from otfsod._framing.decoder import FrameDecoder
from otfsod._framing.header import Header
from otfsod._receiver.equalisers.interface import Equaliser, Feedback
from otfsod._receiver.mode import Mode

# Only the LDPC modes have CRCs in a frame. The others are judged by their EVM, as a share of the
# threshold noise. Under the first share one round is enough, even where errors come in clumps.
# Under the second no higher rung is tried. Over the third the frame has failed.
_CLEAN, _GOOD, _FAILED = 0.35, 0.7, 1.2

# An uncoded frame's decisions are mostly right for this much longer than its packets are.
_UNCODED_ALLOWANCE = 3

_CLEARLY_BETTER = 0.9

_ITERATIONS = 8  # of the LDPC decoder, in each round

# A rung is given up when this many rounds have not cut its shortfall by this share,
_PATIENCE, _PROGRESS = 3, 0.04
# or at once if a second round leaves this share of the parity checks failing, as noise would.
_NO_BETTER_THAN_CHANCE = 0.48

# From the second round on, the decoder is given QAM LLRs this much too large.
_QAM_LLR_SCALE = 1.3


@dataclass
class Outcome:
    """How a rung ended. `shortfall` orders the outcomes of one frame: the least is the best."""

    equaliser: Equaliser
    feedback: Feedback
    header: Header
    payload: bytes
    rounds: int
    passed: bool = True
    is_final: bool = True
    shortfall: float = -math.inf

    def beats(self, lower: "Outcome") -> bool:
        """A higher rung fits more to the frame, so it must do clearly better."""
        return self.is_final or self.shortfall < _CLEARLY_BETTER * lower.shortfall

    @functools.cached_property
    def error_power(self) -> float:
        """The squared EVM."""
        return self.equaliser.error_power(self.feedback.symbols)


def iterate(equaliser: Equaliser, decoder: FrameDecoder, header: Header, rounds: int) -> Outcome:
    """Turbo equalisation (Douillard et al., Eur. Trans. Telecommun. 6(5), 1995)."""
    mode, llrs = Mode(header.constellation, header.code), equaliser.llrs
    payload: bytes | None = None
    shortfalls: list[float] = []
    earlier: Outcome | None = None
    for round in range(1, 1 + rounds):
        decoding = decoder.decode(llrs, _ITERATIONS)
        feedback = Feedback(decoder, changed=decoding.payload != payload)
        payload = decoding.payload
        outcome = Outcome(equaliser, feedback, header, payload, round)
        if decoding.holds:
            break
        share = outcome.error_power / mode.threshold_noise
        if decoder.iterative:
            outcome.passed = outcome.is_final = False
            outcome.shortfall = decoding.unsatisfied
            over = round > 1 and min(*shortfalls, outcome.shortfall) > _NO_BETTER_THAN_CHANCE
        else:
            outcome.passed = share < _FAILED * (_UNCODED_ALLOWANCE if mode.code == "none" else 1)
            outcome.is_final, outcome.shortfall = share < _GOOD, share
            over = round == 1 and share < _CLEAN
            if earlier and earlier.shortfall < _CLEARLY_BETTER * share:
                return earlier
        earlier = outcome
        shortfalls.append(outcome.shortfall)
        if over or _has_stalled(shortfalls) or round == rounds or not equaliser.refine(feedback):
            break
        llrs = equaliser.llrs
        if decoder.iterative and mode.bits > 2:
            llrs = llrs * _QAM_LLR_SCALE
    return outcome


def _has_stalled(shortfalls: list[float]) -> bool:
    earlier, latest = shortfalls[:-_PATIENCE], shortfalls[-_PATIENCE:]
    return bool(earlier) and min(latest) > (1 - _PROGRESS) * min(earlier)
