import numpy as np
import pytest

import otfsod
from otfsod import CosineTraining, FlatTraining, Grid, Path
from otfsod_cli.support.bench import plain_numpy
from reference import link

GRID = Grid(256, 16, 24)
N = GRID.doppler_bins
NOISE_VAR = 10**-1.5
# The cosine frame has about as much energy as the flat one.
TRAININGS = {
    "flat": FlatTraining(GRID),
    "cosine": CosineTraining.from_snr(GRID, 12, 28, NOISE_VAR / 3, frequency=25),
}
either_training = pytest.mark.parametrize("training", TRAININGS.values(), ids=TRAININGS)
on_and_off_grid = pytest.mark.parametrize("whole", [True, False], ids=["on-grid", "off-grid"])


def receive(rng, training, paths, noise_var=NOISE_VAR):
    clean = link.through(training.samples, paths, training.grid)
    return clean + link.noise(rng, clean.size, noise_var)


def error_over_bound(rng, training, channels, whole, noise_var=NOISE_VAR):
    """Mean squared error of the response, over that of a fit that knows which paths there are."""
    grid, errors, bounds = training.grid, [], []
    energy = np.sum(np.abs(training.samples) ** 2)
    for paths in channels:
        found = otfsod.estimate(receive(rng, training, paths, noise_var), training).paths
        errors.append(link.nmse(found, paths, grid) * link.power(paths, grid))
        bounds.append((1 if whole else 2) * len(paths) * noise_var / energy)
    return np.sum(errors) / np.sum(bounds)


def cells(paths):
    return sorted((path.delay, path.doppler) for path in paths)


@pytest.mark.parametrize(
    ("name", "whole", "most"), [("cosine", True, 1.3), ("flat", True, 1.3), ("flat", False, 1.5)]
)
def test_the_error_is_near_the_bound(name, whole, most):
    rng = np.random.default_rng(0)
    channels = [link.random_paths(rng, GRID, 5, whole) for _ in range(60)]
    assert 0.8 < error_over_bound(rng, TRAININGS[name], channels, whole) < most


def test_the_papers_frame_on_the_papers_grid(instruction_set):
    rng, training = np.random.default_rng(1), CosineTraining.from_snr(Grid(), 12, 28, NOISE_VAR)
    channels = [link.random_paths(rng, Grid()) for _ in range(5)]
    assert error_over_bound(rng, training, channels, True) < 1.8


@either_training
def test_whole_numbers_come_back_whole_and_strongest_first(training, instruction_set):
    paths = [Path(0, -39, 0.7j), Path(24, 5, -0.5), Path(7, 38, 0.4), Path(8, 0, 0.2 + 0.2j)]
    found = otfsod.estimate(receive(np.random.default_rng(2), training, paths), training)
    assert [(p.delay, p.doppler) for p in found.paths] == [(p.delay, p.doppler) for p in paths]
    assert np.allclose([p.gain for p in found.paths], [p.gain for p in paths], atol=0.02)
    assert found.noise_var == pytest.approx(NOISE_VAR, rel=0.08)


@either_training
def test_fractions_come_back_as_fractions(training, instruction_set):
    paths = [Path(5.3, -38.6, 0.7j), Path(12, 7.25, -0.5), Path(17.5, 30, 0.4)]
    found = otfsod.estimate(receive(np.random.default_rng(3), training, paths), training)
    assert np.allclose(cells(found.paths), cells(paths), atol=0.03)
    assert (found.paths[1].delay, found.paths[2].doppler) == (12, 30)
    assert found.noise_var == pytest.approx(NOISE_VAR, rel=0.08)


@either_training
def test_it_agrees_with_a_plain_greedy_search(training):
    rng = np.random.default_rng(4)
    paths = [Path(2, -39, 0.7j), Path(20, 5, -0.5), Path(7, 38, 0.4), Path(11, 38 - N, 0.3)]
    received = receive(rng, training, paths)
    expected = plain_numpy.joint(received, training).paths
    assert cells(expected) == cells(paths)
    assert link.nmse(otfsod.estimate(received, training).paths, expected, GRID) < 2e-5


COLLISIONS = {
    "one Doppler": lambda delay, other, k: [(delay, k), (other, k)],
    "one column": lambda delay, other, k: [(delay, k), (other, k - N)],
    "one cell": lambda delay, other, k: [(delay, k), (delay, k - 2 * N)],
    "all three": lambda delay, other, k: [(delay, k), (delay, k - N), (other, k), (other, k + N)],
}


@either_training
@on_and_off_grid
@pytest.mark.parametrize("collision", COLLISIONS)
def test_colliding_paths_of_equal_strength(collision, whole, training):
    rng, channels = np.random.default_rng(5), []
    for _ in range(12):
        # Delays a whole cycle of the cosine apart, 10.24, can cancel its tones and hide the alias.
        place = rng.uniform((4, 6.5, 0), (10, 8.5, N))
        place[1] += place[0]
        places = COLLISIONS[collision](*(np.round(place) if whole else place))
        channels.append([Path(*at, 0.5 * np.exp(2j * np.pi * rng.random())) for at in places])
    # Only the tones of the cosine frame tell paths in one cell apart, and they are weak.
    most = 12 if isinstance(training, CosineTraining) else 1.5
    assert error_over_bound(rng, training, channels, whole) < most


@on_and_off_grid
def test_two_paths_whose_pilot_echoes_cancel(whole):
    rng = np.random.default_rng(6)
    places = rng.uniform((4, 0), (20, N), (12, 2))
    channels = [
        [Path(delay, doppler, 0.7), Path(delay, doppler - N, -0.7)]
        for delay, doppler in (np.round(places) if whole else places)
    ]
    for paths in channels:
        found = otfsod.estimate(receive(rng, TRAININGS["cosine"], paths), TRAININGS["cosine"])
        assert link.nmse(found.paths, paths, GRID) < 0.01


@pytest.mark.parametrize("gap", [1e-3, 0.1, 0.4])
def test_paths_closer_than_the_resolution_do_not_blow_up(gap):
    rng, training = np.random.default_rng(7), TRAININGS["flat"]
    for turn in np.arange(6) / 6:
        second = Path(9.2 + gap, 20.3 - gap, 0.5 * np.exp(2j * np.pi * turn))
        paths = [Path(9.2, 20.3, 0.8), second]
        found = otfsod.estimate(receive(rng, training, paths), training).paths
        assert link.nmse(found, paths, GRID) * link.power(paths, GRID) < 4e-4
        assert sum(abs(path.gain) for path in found) < 4


@either_training
def test_noise_alone_has_no_paths(training):
    rng = np.random.default_rng(8)
    estimates = [otfsod.estimate(receive(rng, training, []), training) for _ in range(200)]
    assert sum(bool(estimate.paths) for estimate in estimates) <= 1
    assert np.mean([e.noise_var for e in estimates]) == pytest.approx(NOISE_VAR, rel=0.02)


@either_training
def test_silence_has_no_paths(training, instruction_set):
    found = otfsod.estimate(np.zeros(GRID.frame_samples), training)
    assert found.paths == [] and 0 <= found.noise_var < 1e-12


@either_training
@on_and_off_grid
@pytest.mark.parametrize("noise_var", [None, 0], ids=["measured", "given"])
def test_no_noise(training, whole, noise_var):
    rng = np.random.default_rng(9)
    for _ in range(4):
        paths = link.random_paths(rng, GRID, 4, whole)
        found = otfsod.estimate(receive(rng, training, paths, 0), training, noise_var=noise_var)
        assert link.nmse(found.paths, paths, GRID) < 1e-7
        assert len(found.paths) == len(paths)


@either_training
@pytest.mark.parametrize("gain", [1e-15, 1e-4, 1e3, 1e15])
def test_the_receivers_gain_changes_nothing(training, gain):
    rng = np.random.default_rng(10)
    received = receive(rng, training, link.random_paths(rng, GRID, 4, whole=False))
    expected, found = (otfsod.estimate(g * received, training) for g in (1, gain))
    scaled = [Path(path.delay, path.doppler, path.gain / gain) for path in found.paths]
    assert link.nmse(scaled, expected.paths, GRID) < 2e-6
    assert found.noise_var / gain**2 == pytest.approx(expected.noise_var, rel=1e-3)


def test_a_given_noise_variance_sets_which_paths_count():
    training, paths = TRAININGS["flat"], [Path(3, 30, 1), Path(9, -20, 0.05)]
    received = receive(np.random.default_rng(11), training, paths)
    assert cells(otfsod.estimate(received, training).paths) == cells(paths)
    found = otfsod.estimate(received, training, noise_var=4.0)
    assert (cells(found.paths), found.noise_var) == ([(3, 30)], pytest.approx(4.0))


def test_dopplers_out_to_the_limit_of_each_frame():
    rng = np.random.default_rng(12)
    for training in TRAININGS.values():
        paths = [Path(3, training.max_doppler - 2, 0.7), Path(9, 3 - training.max_doppler, 0.7j)]
        found = otfsod.estimate(receive(rng, training, paths), training)
        assert cells(found.paths) == cells(paths)


def test_any_grid(instruction_set):
    rng = np.random.default_rng(13)
    sizes = [(200, 1, 9), (101, 2, 0), (17, 130, 3)]
    sizes += [(m, n, rng.integers(m // 4)) for m, n in rng.integers((40, 3), (100, 30), (12, 2))]
    for grid in (Grid(*size) for size in sizes):
        training, paths = FlatTraining(grid), link.random_paths(rng, grid, 2)
        found = otfsod.estimate(receive(rng, training, paths, 1e-3), training)
        assert link.nmse(found.paths, paths, grid) < 1e-3, grid


def test_frames_that_are_no_training_give_finite_paths(instruction_set):
    rng = np.random.default_rng(14)
    for size in [(2, 1, 0), (2, 1, 1), (3, 2, 2), (5, 7, 4), (8, 8, 2), (33, 9, 32), (64, 16, 8)]:
        grid = Grid(*size)
        q = np.arange(grid.frame_samples)
        trainings = [FlatTraining(grid)]
        trainings += [CosineTraining(grid, 1, 10, 1)] if grid.delay_bins > 2 else []
        for training in trainings:
            for frame in (q >= 0, q == 1, np.exp(0.3j * q), link.noise(rng, q.size), 1e30 * q):
                found = otfsod.estimate(1.0 * frame, training)
                assert found.noise_var >= 0
                assert all(np.isfinite(path.gain) for path in found.paths)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"received": np.zeros(100)}, r"shape \(100,\).*\(4096,\)"),
        ({"received": np.full(4096, np.nan)}, r"received\[0\].*finite"),
        ({"noise_var": -1}, "noise_var is -1"),
        ({"training": np.zeros(4096)}, "CosineTraining or a FlatTraining"),
        ({"method": "omp"}, "'omp'.*joint"),
        ({"method": "two-stage"}, "needs the cosine training frame"),
    ],
)
def test_impossible_settings_are_named(change, complaint):
    with pytest.raises(ValueError, match=complaint):
        otfsod.estimate(**{"received": np.zeros(4096), "training": TRAININGS["flat"]} | change)
