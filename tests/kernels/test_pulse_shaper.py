import numpy as np
import pytest

from otfsod._waveform.pulse import shape_pulses
from reference import air_format as reference


def gaussian(count):
    return np.random.default_rng(count).normal(0, 0.5**0.5, 2 * count).view(complex)


@pytest.mark.parametrize(
    ("count", "samples_per_symbol"), [(1, 2), (232, 3), (233, 2), (512, 2), (1000, 7)]
)
def test_shaping_is_a_convolution(instruction_set, count, samples_per_symbol):
    symbols = gaussian(count)
    expected = reference.shape(symbols, samples_per_symbol)
    samples = shape_pulses(symbols, samples_per_symbol, gap=5)
    np.testing.assert_allclose(samples[: expected.size], expected, atol=2e-6)
    assert samples[expected.size :].tolist() == [0] * 5 * samples_per_symbol


def test_limiter_keeps_the_phase_and_leaves_small_samples(instruction_set):
    symbols = 4 * gaussian(2000)
    unlimited = reference.shape(symbols, 2)
    samples = shape_pulses(symbols, 2)
    assert np.abs(unlimited).max() > 2
    assert np.abs(samples).max() <= 1
    np.testing.assert_allclose(samples, unlimited / np.maximum(np.abs(unlimited), 1), atol=2e-4)
