"""A short run of the lottery. `benchmarks/lottery.py` is the long one."""

import pytest

from reference import lottery


@pytest.mark.parametrize("first", range(0, 40, 10))
def test_ordinary_set_ups_lose_and_repeat_nothing(first):
    assert list(filter(None, map(lottery.play, range(first, first + 10)))) == []


HARD_DRAWS = {
    "echoes lift a training line, which is no carrier": 2375,
    "nor is it a leak, in a short block": 210,
    "nor is a cosine tone beside DC": 691,
    "fading among close taps is no clock error": 2206,
    "a header may show at a wrong start": 2736,
    "a fade hides one path's edge": 2755,
    "one path's fade is no damage to the frame": 100490,
    "paths at several Dopplers under an AGC are not scattering": 101950,
    "a cosine a block later is no other sender": 300326,
}


@pytest.mark.parametrize("seed", HARD_DRAWS.values(), ids=HARD_DRAWS)
def test_draws_that_look_like_something_else(seed):
    assert lottery.play(seed, other_senders=0, antennas=1) is None


CROWDED_DRAWS = {
    "a sender's next burst is no copy": 210,
    "the canceller stays until the last copy has ended": 300300,
    "a burst under another's training frame has not vanished": 300435,
    "the copies of the burst before stay subtracted": 300825,
    "fading is not taken for another sender's noise": 300471,
}


@pytest.mark.parametrize("seed", CROWDED_DRAWS.values(), ids=CROWDED_DRAWS)
def test_draws_with_other_senders(seed):
    assert lottery.draw(seed).other_senders
    assert lottery.play(seed, antennas=1) is None
