import numpy as np
import pytest

import otfsod
from reference import zak

SIZES = [(2, 1), (8, 6), (7, 13), (100, 30), (9, 64), (512, 64)]


@pytest.mark.parametrize(("rows", "blocks"), SIZES)
def test_transforms_match_the_matrix_form_and_invert_each_other(rows, blocks, instruction_set):
    grid = otfsod.Grid(rows, blocks, 0)
    samples = np.random.default_rng(rows).standard_normal(2 * rows * blocks).view(complex)
    symbols = otfsod.dzt(samples, grid)
    assert symbols.dtype == np.complex64
    np.testing.assert_allclose(symbols, zak.dzt(samples, rows), atol=1e-5)
    np.testing.assert_allclose(otfsod.idzt(symbols, grid), samples, atol=1e-5)
    other = samples.reshape(rows, blocks)
    np.testing.assert_allclose(otfsod.idzt(other, grid), zak.idzt(other), atol=1e-5)


def test_strided_and_real_arrays_are_read_by_value():
    grid = otfsod.Grid(6, 4, 0)
    symbols = np.arange(24).reshape(4, 6).T
    np.testing.assert_allclose(otfsod.idzt(symbols, grid), zak.idzt(symbols), atol=1e-5)
    samples = np.arange(48, dtype=np.complex64)[::-2]
    np.testing.assert_allclose(otfsod.dzt(samples, grid), zak.dzt(samples, 6), atol=1e-5)


def test_a_wrong_shape_is_named_beside_the_right_one():
    grid = otfsod.Grid(8, 4, 0)
    with pytest.raises(ValueError, match=r"\(31,\).*\(32,\)"):
        otfsod.dzt(np.zeros(31), grid)
    with pytest.raises(ValueError, match=r"\(4, 8\).*\(8, 4\)"):
        otfsod.idzt(np.zeros((4, 8)), grid)
