import math

import numpy as np
import pytest

from otfsod import _core
from otfsod._io.resampler import Resampler


def resample(samples, from_rate, to_rate, bandwidth, cuts=()):
    resampler = Resampler(from_rate, to_rate, bandwidth)
    parts = [resampler.process(part) for part in np.split(samples.astype(np.complex64), cuts)]
    return np.concatenate([*parts, resampler.flush()])


def tone(frequency, rate, count):
    return np.exp(2j * np.pi * frequency * np.arange(count) / rate)


@pytest.mark.parametrize("from_rate", [0.11, 0.65, 1.00001, math.sqrt(2), 4, 37.3])
@pytest.mark.parametrize("place", [-0.5, 0.13, 0.5])
def test_a_tone_in_the_band_comes_out_as_that_tone(instruction_set, from_rate, place):
    bandwidth = 0.72 * min(from_rate, 1)
    count = int(3000 * from_rate)
    out = resample(tone(place * bandwidth, from_rate, count), from_rate, 1, bandwidth)
    assert abs(len(out) - count / from_rate) <= 1
    error = (out - tone(place * bandwidth, 1, len(out)))[200:-200]
    assert 10 * np.log10(np.mean(np.abs(error) ** 2)) < -55


@pytest.mark.parametrize("frequency", [0.65, 0.9, -1.3, 1.9])
def test_what_would_alias_into_the_band_is_stopped(frequency):
    out = resample(tone(frequency, 4, 8000), 4, 1, 0.7)
    assert np.abs(out[50:-50]).max() < 1e-3


@pytest.mark.parametrize("seed", range(8))
def test_the_output_does_not_depend_on_chunking(instruction_set, seed):
    rng = np.random.default_rng(seed)
    from_rate = 10 ** rng.uniform(-1, 2.9)
    samples = rng.standard_normal(40000).view(complex)
    cuts = np.sort([0, 1, 2, 2, *rng.integers(0, len(samples), 30)])
    whole = resample(samples, from_rate, 1, 0.7)
    np.testing.assert_array_equal(resample(samples, from_rate, 1, 0.7, cuts), whole)


def test_nan_stays_local_and_flush_starts_afresh():
    resampler = Resampler(1.3, 1, 0.7)
    samples = np.ones(1000, np.complex64)
    samples[[500, -1]] = np.nan
    assert 0 < np.isnan(resampler.process(samples)).sum() < 30
    resampler.flush()
    again = np.concatenate([resampler.process(samples[:400]), resampler.flush()])
    np.testing.assert_array_equal(again, resample(samples[:400], 1.3, 1, 0.7))


@pytest.mark.parametrize(("step", "passband"), [(0, 0.1), (np.nan, 0.1), (1e9, 0.1), (2, 0.25)])
def test_the_kernel_refuses_impossible_settings(step, passband):
    with pytest.raises(ValueError, match="must be"):
        _core.RateConverter(step, passband)
