"""A short run of the lottery. `benchmarks/lottery.py` is the long one."""

import pytest

from reference import lottery


@pytest.mark.parametrize("first", range(0, 60, 10))
def test_ordinary_set_ups_lose_and_repeat_nothing(first):
    assert list(filter(None, map(lottery.play, range(first, first + 10)))) == []
