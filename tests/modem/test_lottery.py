"""A short run of the lottery. `benchmarks/lottery.py` is the long one."""

import pytest

from reference import lottery


@pytest.mark.parametrize("first", range(0, 60, 10))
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
}


@pytest.mark.parametrize("seed", HARD_DRAWS.values(), ids=HARD_DRAWS)
def test_draws_that_look_like_something_else(seed):
    assert lottery.play(seed) is None
