"""The frame loop: equaliser and decoder take turns until the code's check holds."""

import functools
from dataclasses import dataclass

from otfsod._framing.decoder import FrameDecoder
from otfsod._receiver.equaliser import Equaliser, Feedback, Llrs, Mode

# A code with no check of its own is taken to hold under the first share of its threshold noise,
# which leaves room for a channel whose errors come in clumps, and to have failed over the second.
SURE, _FAILED = 0.35, 1.2

# Rounds for such a code, and for one that iterates, with its iterations in each.
MOST_PLAIN_ROUNDS = 7
_MOST_ROUNDS, _ITERATIONS = 14, 8

# A frame is given up when this many rounds have not cut the failing checks by this share.
_PATIENCE, _PROGRESS = 3, 0.04

# Or at once, if a second round leaves this share failing.
_NO_BETTER_THAN_CHANCE = 0.48

# QAM frames that need a second round decode 0.2 dB lower if their LLRs are this much too large.
# Found on 64-QAM at rate 3/4, through five equal paths.
_BOLDNESS = 1.3


@dataclass
class Outcome:
    """How a frame ended, after so many `rounds`. `sound`: the payload is most likely right."""

    equaliser: Equaliser
    feedback: Feedback
    payload: bytes
    rounds: int
    sound: bool

    @functools.cached_property
    def error_power(self) -> float:
        """The squared EVM. It must be asked for before the equaliser moves on."""
        return self.equaliser.error_power(self.feedback.symbols)


def iterate(
    equaliser: Equaliser, decoder: FrameDecoder, mode: Mode, llrs: Llrs, most_rounds: int = 0
) -> Outcome:
    """Turbo equalisation (Douillard et al., Eur. Trans. Telecommun. 6(5), 1995), from the
    equaliser's first `llrs`."""
    most_rounds = most_rounds or (_MOST_ROUNDS if decoder.iterative else MOST_PLAIN_ROUNDS)
    payload, failing = None, []
    for rounds in range(1, 1 + most_rounds):
        decoding = decoder.decode(llrs, _ITERATIONS)
        feedback = Feedback(decoder, changed=decoding.payload != payload)
        payload = decoding.payload
        outcome = Outcome(equaliser, feedback, payload, rounds, decoding.holds)
        if decoding.holds:
            break
        share = outcome.error_power / mode.threshold_noise
        failing.append(decoding.unsatisfied)
        outcome.sound = not decoder.iterative and share < _FAILED
        over = _has_stalled(failing) if decoder.iterative else rounds == 1 and share < SURE
        if over or rounds == most_rounds or (better := equaliser.refine(mode, feedback)) is None:
            break
        llrs = better * _BOLDNESS if decoder.iterative and mode.bits > 2 else better
    return outcome


def _has_stalled(failing: list[float]) -> bool:
    if len(failing) > 1 and min(failing) > _NO_BETTER_THAN_CHANCE:
        return True
    if len(failing) <= _PATIENCE:
        return False
    return min(failing[-_PATIENCE:]) > (1 - _PROGRESS) * min(failing[:-_PATIENCE])
