import functools

import numpy as np
import pytest

from otfsod._simulation.tally import MIN_FAILED_CHANNELS, Outcome, Stop, Tally


def tally(outcomes):
    return functools.reduce(Tally.plus, outcomes, Tally())


def test_a_tally_holds_the_moments_of_its_channels():
    values = np.random.default_rng(0).exponential(size=200)
    result = tally(Outcome(value, 3 * int(value > 2), 10) for value in values)
    assert (result.mean, result.variance) == pytest.approx((values.mean(), values.var()))
    assert result.mean_without_failures == pytest.approx(values[values <= 2].mean())
    failed = np.count_nonzero(values > 2)
    assert (result.units, result.errors, result.failures) == (2000, 3 * failed, failed)


@pytest.mark.parametrize("channels", [4, 60])
def test_the_interval_covers_the_true_mean_19_times_in_20(channels):
    samples = np.random.default_rng(channels).gamma(2, 0.5, (600, channels))
    intervals = [tally(map(Outcome, row)).interval(is_rate=False) for row in samples.tolist()]
    assert np.mean([low < 1 < high for low, high in intervals]) == pytest.approx(0.95, abs=0.03)


def test_errors_from_one_channel_neither_narrow_the_interval_nor_end_a_point():
    one_bad = tally([Outcome(0.5, 50_000, 100_000), *[Outcome(0, 0, 100_000)] * 99])
    low, high = one_bad.interval(is_rate=True)
    assert low < one_bad.mean / 5 and high > one_bad.mean * 5
    assert not one_bad.reached(Stop(1000, errors=100))
    spread = tally([Outcome(0.1, 10, 100)] * MIN_FAILED_CHANNELS)
    assert spread.reached(Stop(1000, errors=100))
    assert not spread.reached(Stop(1000, errors=1000))


def test_no_errors_bound_a_rate_by_the_rule_of_three():
    assert tally([Outcome(0)] * 300).interval(is_rate=True) == pytest.approx((0, 0.01), rel=0.01)
