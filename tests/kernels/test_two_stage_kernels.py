import numpy as np
import pytest

from otfsod import Path, _core
from reference.two_stage import least_squares_gains, spectrum


def noise(seed, count):
    return np.random.default_rng(seed).standard_normal(2 * count, np.float32).view(np.complex64)


@pytest.mark.parametrize(("rows", "blocks"), [(3, 1), (7, 13), (100, 6), (512, 64)])
@pytest.mark.parametrize("scale", [1e-25, 1.0, 1e25])
def test_tone_search_matches_numpy(instruction_set, rows, blocks, scale):
    size = rows * blocks
    samples = noise(size, size)
    magnitudes = np.abs(spectrum(samples, rows, [0, 2]))
    threshold = np.sort(magnitudes)[size // 2 : size // 2 + 2].mean() * 0.99
    search = _core.ToneSearch(rows, blocks)
    for first, end in [(0, size), (1, size - 1), (2, 2)]:
        found = dict(search.find(samples * scale, [0, 2], first, end, threshold * scale))
        assert list(found) == [i for i in range(first, end) if magnitudes[i] > threshold]
        np.testing.assert_allclose(list(found.values()), magnitudes[list(found)] * scale, rtol=1e-4)


@pytest.mark.parametrize(
    ("size", "row", "first", "end"),
    [(31, 0, 0, 32), (32, 8, 0, 32), (32, -1, 0, 32), (32, 0, -1, 32), (32, 0, 0, 33)],
)
def test_tone_search_stays_inside_its_arrays(size, row, first, end):
    with pytest.raises(ValueError):
        _core.ToneSearch(8, 4).find(noise(0, size), [row], first, end, 1.0)


@pytest.mark.parametrize("count", [40, 256, 257, 2000])
def test_gain_fit_matches_numpy(count):
    rng = np.random.default_rng(count)
    received, sent = noise(1, count), noise(2, count)
    fit = _core.GainFit(2048)
    for paths in (9, 1, 4):
        delays, dopplers = rng.integers(0, 20, paths), rng.integers(-500, 500, paths)
        cells = list(zip(delays.tolist(), dopplers.tolist(), strict=True))
        fitted = fit.solve(received, sent, [Path(*cell) for cell in cells])
        np.testing.assert_allclose(
            [Path(*path).gain for path in fitted],
            least_squares_gains(received, sent, cells, 2048),
            atol=1e-6,
        )


def test_gain_fit_shares_the_gain_of_paths_that_it_cannot_tell_apart():
    sent = noise(0, 64)
    fitted = _core.GainFit(64).solve(2 * sent, sent, [Path(0, 0), Path(0, 0), Path(64, 0)])
    np.testing.assert_allclose([Path(*path).gain for path in fitted], [1, 1, 0], atol=1e-4)


@pytest.mark.parametrize("delay", [-1, 0.5, 1e12])
def test_gain_fit_refuses_a_delay_that_is_not_a_sample(delay):
    with pytest.raises(ValueError, match="delay"):
        _core.GainFit(64).solve(noise(0, 64), noise(1, 64), [Path(delay, 0)])
