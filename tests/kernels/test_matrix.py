"""The fits' own Cholesky factorisation against NumPy's, at every vector width."""

import numpy as np
import pytest

from otfsod import _core


@pytest.mark.usefixtures("instruction_set")
def test_it_solves_and_inverts_at_every_size_and_scale():
    rng = np.random.default_rng(0)
    for size in [*range(1, 60), 127, 128, 304]:
        root = rng.normal(size=(size, 2 * size + 3))
        core, scales = root @ root.T, 10 ** rng.uniform(-5, 5, size)
        matrix, right_side = core * np.outer(scales, scales), rng.normal(size=size)
        # Only the upper triangle may be read.
        given = np.where(np.tri(size, k=-1, dtype=bool), np.nan, matrix)
        definite, solution, inverse, half_log = _core.solve_definite(given, right_side * scales)
        assert definite
        assert solution * scales == pytest.approx(np.linalg.solve(core, right_side), abs=1e-10)
        assert np.abs(inverse * np.outer(scales, scales) @ core - np.eye(size)).max() < 1e-10
        assert np.array_equal(inverse, inverse.T)
        assert half_log == pytest.approx(np.linalg.slogdet(core)[1] / 2 + np.log(scales).sum())


@pytest.mark.usefixtures("instruction_set")
def test_a_matrix_that_is_not_definite_is_reported_and_leaves_numbers():
    matrix = np.eye(11)
    matrix[2, 9] = matrix[9, 2] = 1.5
    definite, solution, inverse, _ = _core.solve_definite(matrix, np.ones(11))
    assert not definite
    assert np.isfinite(solution).all()
    assert np.linalg.eigvalsh(inverse).min() > 0
