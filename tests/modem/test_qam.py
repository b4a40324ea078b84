import numpy as np
import pytest

import otfsod
from otfsod._waveform.qam import points

GRID = otfsod.Grid(12, 10, 3)


@pytest.mark.parametrize("width", [2, 4, 6])
def test_points_have_unit_energy_and_neighbours_differ_in_one_bit(width):
    table = points(width)
    assert np.mean(np.abs(table) ** 2) == pytest.approx(1)
    distance = np.abs(table[:, None] - table)
    neighbours = np.argwhere(np.isclose(distance, np.sqrt(6 / (2**width - 1))))
    side = 2 ** (width // 2)
    assert len(neighbours) == 4 * side * (side - 1)
    assert all(int(a ^ b).bit_count() == 1 for a, b in neighbours)


@pytest.mark.parametrize(
    ("name", "width", "axis"),
    [
        ("qpsk", 2, lambda s: s[0] / 2**0.5),
        ("16-QAM", 4, lambda s: s[0] * (2 - s[1]) / 10**0.5),
        ("64qam", 6, lambda s: s[0] * (4 - s[1] * (2 - s[2])) / 42**0.5),
    ],
)
def test_bits_fill_the_data_rows_in_order(name, width, axis):
    bits = np.random.default_rng(width).integers(0, 2, 90 * width)
    signs = (1 - 2 * bits).reshape(90, width).T
    expected = np.zeros(120, complex)
    expected[:90] = axis(signs[0::2]) + 1j * axis(signs[1::2])
    symbols = otfsod.dzt(otfsod.modulate(bits, GRID, name), GRID)
    np.testing.assert_allclose(symbols.ravel(), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("bits", "name", "message"),
    [
        (np.zeros(179), "qpsk", "179.*180"),
        (np.full(180, 2), "qpsk", "zeros and ones"),
        (np.zeros(180), "8psk", "8psk.*qpsk, 16qam, 64qam"),
    ],
)
def test_unusable_bits_are_refused(bits, name, message):
    with pytest.raises(ValueError, match=message):
        otfsod.modulate(bits, GRID, name)
