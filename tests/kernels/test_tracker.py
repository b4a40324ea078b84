"""A branch's acquisition and tracking, on frames made in plain NumPy, at every vector width."""

import numpy as np
import pytest

import otfsod
from otfsod import Grid, Path, _core
from reference import link

pytestmark = pytest.mark.usefixtures("instruction_set")

NOISE_VAR = 0.01
PATHS = [Path(3.4, 70.3, 0.6), Path(11.0, -41.8, 0.5j), Path(5.7, 9.5, -0.5)]
# Whole vectors of rows and a power of two of blocks, and neither.
GRIDS = [Grid(), Grid(delay_bins=250, doppler_bins=60, zero_pad=24)]


def heard(samples, paths, grid, rng, noise_var=NOISE_VAR):
    noise = link.noise(rng, samples.size, noise_var)
    return (link.through(samples, paths, grid) + noise).astype(np.complex64)


def acquired(grid, rng, hints=()):
    training = otfsod.FlatTraining(grid)
    frame = heard(training.samples, PATHS, grid, rng)
    branch = _core.Branch(grid.delay_bins, grid.doppler_bins, grid.zero_pad)
    branch.estimate_coarsely(frame, training.period, 200, grid.zero_pad, 0, 0, 0, hints)
    branch.train(frame, 0, 0, 0)
    return branch


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(
    "hints",
    [
        [],
        [(path.delay + 0.15, path.doppler - 0.4, 0.1) for path in PATHS],
        [(3.4, 70.3, 0), (3.6, 70.9, 2), (3.4, 6.3, 0), (20, -100, 0), (np.nan, 0, 0), (1e9, 0, 0)],
    ],
    ids=["none", "rough", "false"],
)
def test_hints_do_not_change_the_paths_found(grid, hints):
    branch = acquired(grid, np.random.default_rng(0), hints)
    found = sorted((delay, doppler, abs(gain)) for delay, doppler, gain, *_ in branch.paths())
    true = sorted((path.delay, path.doppler, abs(path.gain)) for path in PATHS)
    assert np.array(found) == pytest.approx(np.array(true), abs=0.02)
    assert branch.training_noise == pytest.approx(NOISE_VAR, rel=0.05)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("evidence", ["PILOTS", "SOFT", "DECIDED"])
def test_each_kind_of_evidence_follows_paths_that_jump(grid, evidence):
    """Each path turns its own way, so that no common phase or scale explains it."""
    rng = np.random.default_rng(1)
    branch = acquired(grid, rng)
    branch.predict()
    turned = [
        Path(path.delay, path.doppler, path.gain * np.exp(2j * np.pi * path.doppler + 1j * jump))
        for path, jump in zip(PATHS, (0.7, -0.7, 0), strict=True)
    ]
    _, data, samples = link.data_frame(rng, grid)
    symbols = np.zeros((grid.delay_bins, grid.doppler_bins), np.complex64)
    symbols[: grid.data_rows] = data
    known = symbols * (0.8 if evidence == "SOFT" else 1)
    if evidence == "PILOTS":
        known[np.arange(grid.delay_bins) % 9 > 0] = 0
    rake = _core.RakeEqualiser(grid.delay_bins, grid.doppler_bins, grid.zero_pad)
    frame = heard(samples, turned, grid, rng)

    def error_power():
        rake.equalise_given(frame, branch, symbols)
        return rake.error_power(symbols)

    before = error_power()
    branch.track(frame, known, getattr(_core.Evidence, evidence))
    # A jump is not the smooth departure that the tracker expects, so some of it stays.
    assert error_power() < before / 4
