import numpy as np
import pytest

from otfsod import CosineTraining, FlatTraining, Grid, Path, estimate, nmse, propagate, scenario
from otfsod._estimation.echoes import aliased
from otfsod._estimation.pairing import pair

GRID = Grid()
TRAINING = CosineTraining.from_snr(GRID, 12, 28)


def receive(paths, training=TRAINING, noise_var=1.0, seed=0):
    size = 2 * training.grid.frame_samples
    noise = np.random.default_rng(seed).standard_normal(size, np.float32).view(np.complex64)
    return propagate(training.samples, paths, training.grid) + noise * (noise_var / 2) ** 0.5


def cells(paths):
    return sorted((path.delay, path.doppler) for path in paths)


def test_the_pairing_gives_the_papers_example_2():
    example = [(0, 0), (1, 10), (2, 13), (4, 2), (4, 14), (5, 20), (6, 19), (7, 3), (7, 9)]
    gains = [0.9, 0.8j, -0.7, 0.6, 0.5j, 0.4, -0.3j, 0.2, 0.1]
    seen = {}
    for (delay, doppler), gain in zip(example, gains, strict=True):
        cell = (delay, aliased(doppler, 6))
        seen[cell] = seen.get(cell, 0) + gain
    tones = {doppler: abs(gain) for (_, doppler), gain in zip(example, gains, strict=True)}

    paths = pair([Path(*cell, gain) for cell, gain in seen.items()], tones, 6)

    left_for_step_7 = {3, 4, 7, 8}
    assert {(path.delay, path.doppler): path.gain for path in paths} == {
        cell: 0 if i in left_for_step_7 else gains[i] for i, cell in enumerate(example)
    }


CASES = {
    "distinct": [Path(0, 0, 0.7), Path(3, -150, 0.4j), Path(20, 97, -0.5)],
    "one alias, two delays": [Path(2, 13, 0.8), Path(6, -115, 0.4j)],
    "one cell": [Path(7, 3, 0.6), Path(7, 131, 0.5j)],
    "one cell and one more delay": [Path(4, 2, 0.7), Path(4, 66, 0.5), Path(5, -126, 0.3j)],
    "one Doppler": [Path(0, 100, 0.7), Path(4, 100, 0.5j), Path(11, 100, -0.4)],
    "a static room": [Path(0, 0, 0.6), Path(1, 0, 0.6), Path(9, 0, 0.5j)],
    "a shared Doppler and an alias": [Path(1, 70, 0.6), Path(2, 70, 0.5), Path(9, 6, 0.3)],
    "a tone that nearly cancels": [Path(0, 0, 0.4), Path(5, 0, 0.4)],
    "the ends of the range": [Path(2, 3199, 0.7), Path(300, -3199, 0.7)],
}


@pytest.mark.parametrize("noise_var", [1.0, 0.0])
@pytest.mark.parametrize("case", CASES)
def test_each_kind_of_collision_is_resolved(case, noise_var):
    found = estimate(receive(CASES[case], noise_var=noise_var), TRAINING, "two-stage").paths
    assert cells(found) == cells(CASES[case])
    # The first stage takes the cosine of another path in the column for part of a gain.
    assert nmse(found, CASES[case], GRID) < 5e-3


def test_scenario_a_meets_its_accuracy_at_any_receiver_gain():
    errors = []
    for seed in range(1000):
        paths = scenario("a", GRID, seed).paths()
        received = receive(paths, seed=[1, seed])
        row = []
        for gain in (1e-4, 1.0, 1e3):
            found = estimate(received * gain, TRAINING, "two-stage").paths
            row.append(nmse([Path(p.delay, p.doppler, p.gain / gain) for p in found], paths, GRID))
        errors.append(row)
    errors = np.array(errors)
    assert (np.median(errors, axis=0) <= 1.2e-5).all()
    assert (np.mean(errors > 1e-2, axis=0) <= 0.015).all()
    np.testing.assert_allclose(errors, errors[:, [1, 1, 1]], rtol=1e-2)


@pytest.mark.parametrize("cosine_snr_db", [30, 60])
def test_zeroed_rows_leak_no_false_dopplers_at_high_snr(cosine_snr_db):
    training = CosineTraining.from_snr(GRID, cosine_snr_db)
    paths = [Path(3 * i, 37 * i - 100, 0.45) for i in range(6)]
    assert cells(estimate(receive(paths, training), training, "two-stage").paths) == cells(paths)


def test_a_grid_of_odd_sizes():
    training = CosineTraining.from_snr(Grid(301, 15, 20), 20, frequency=31)
    paths = [Path(1, 7, 0.6), Path(5, -52, 0.5j), Path(9, 40, 0.4), Path(9, -5, 0.4)]
    assert cells(estimate(receive(paths, training), training, "two-stage").paths) == cells(paths)


def test_embedded_works_on_underspread_channels_and_fails_on_overspread_ones():
    def median_error(max_doppler_hz):
        errors = []
        for seed in range(40):
            paths = scenario("a", GRID, seed, max_doppler_hz=max_doppler_hz).paths()
            found = estimate(receive(paths, seed=[1, seed]), TRAINING, "embedded").paths
            errors.append(nmse(found, paths, GRID))
        return np.median(errors)

    assert median_error(7400) < 2e-5
    assert median_error(37500) > 1


@pytest.mark.parametrize("method", ["two-stage", "embedded"])
def test_noise_is_measured_unless_given_and_is_not_a_path(method):
    received = receive(CASES["distinct"], noise_var=3.0)
    assert estimate(received, TRAINING, method).noise_var == pytest.approx(3, rel=0.03)
    assert estimate(received, TRAINING, method, 2.5).noise_var == 2.5
    assert estimate(receive([]), TRAINING, method).paths == []
    assert estimate(np.zeros(GRID.frame_samples), TRAINING, method).paths == []
    clean = receive(CASES["distinct"], noise_var=0)
    assert len(estimate(clean, TRAINING, method, noise_var=0).paths) == 3


def test_each_option_acts():
    def found(paths, **options):
        return estimate(receive(paths), TRAINING, "two-stage", **options).paths

    weak = [Path(0, 5, 1), Path(4, 90, 0.03)]
    assert (len(found(weak)), len(found(weak, gamma=30))) == (1, 2)
    assert found(weak, alpha=500) == []
    shared = CASES["one cell"]
    assert nmse(found(shared, q_tilde=20), shared, GRID) > 10 * nmse(found(shared), shared, GRID)


def test_the_lowest_thresholds_still_end():
    found = estimate(receive([]), TRAINING, "two-stage", 0, alpha=0, gamma=1, q_tilde=100).paths
    assert len(found) <= 512


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"received": np.zeros(100)}, r"\(100,\).*\(32768,\)"),
        ({"received": np.full(32768, np.nan)}, "finite"),
        ({"method": "omp"}, "'omp'.*joint, two-stage, embedded"),
        ({"training": FlatTraining(GRID)}, "needs the cosine"),
        ({"training": GRID}, "training is a Grid"),
        ({"noise_var": -1}, "noise_var is -1"),
        ({"alpha": -1}, "alpha is -1"),
        ({"gamma": 0}, "gamma is 0"),
        ({"q_tilde": 0}, "q_tilde is 0"),
    ],
)
def test_unusable_arguments_are_refused(arguments, message):
    usual = {"received": TRAINING.samples, "training": TRAINING, "method": "two-stage"}
    with pytest.raises(ValueError, match=message):
        estimate(**usual | arguments)
