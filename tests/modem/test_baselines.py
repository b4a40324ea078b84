"""The channel matrix and the field's baselines, against plain statements of their equations."""

import itertools

import numpy as np
import pytest

import otfsod
from otfsod import Grid, Path
from otfsod._baselines.embedded_pilot import EmbeddedPilot
from otfsod._waveform.soft_qam import demap, moments, probabilities
from reference import channel, link, zak
from reference.air_format import WIDTHS, qam

GRID = Grid(24, 8, 8)


def dense_matrix(paths, grid):
    """In the delay-Doppler domain, a column at a time."""
    units = np.eye(grid.frame_samples).reshape(-1, grid.delay_bins, grid.doppler_bins)
    heard = (channel.propagate(zak.idzt(unit), paths, grid) for unit in units)
    return np.transpose([otfsod.dzt(each, grid).ravel() for each in heard])


def noisy_frame(seed, constellation, snr_db, whole, grid=GRID):
    rng, noise_var = np.random.default_rng(seed), 10 ** (-snr_db / 10)
    paths = link.random_paths(rng, grid, 3, whole)
    bits, _, sent = link.data_frame(rng, grid, constellation)
    heard = link.through(sent, paths, grid) + link.noise(rng, sent.size, noise_var)
    return bits, (heard, paths, grid, noise_var)


def labelled_points(width):
    labels = np.array(list(itertools.product((0, 1), repeat=width)))
    return labels, qam(labels.ravel(), width)


@pytest.mark.parametrize("seed", range(6))
def test_the_matrix_is_the_channel_in_both_domains(seed):
    rng = np.random.default_rng(seed)
    paths = [
        Path(rng.uniform(0, 60), rng.uniform(-30, 30), link.noise(rng, 1)[0], *rng.normal(size=2))
        for _ in range(3)
    ] + [Path(2, -11, 0.5j), Path(0.4, 3.3)]
    samples = link.noise(rng, GRID.frame_samples)
    in_time = otfsod.channel_matrix(paths, GRID) @ samples
    np.testing.assert_allclose(in_time, channel.propagate(samples, paths, GRID), atol=2e-4)
    matrix = otfsod.channel_matrix(paths, GRID, "delay-doppler").toarray()
    np.testing.assert_allclose(matrix, dense_matrix(paths, GRID), atol=1e-4)


def test_whole_paths_give_one_entry_each_for_a_data_symbol():
    grid, paths = Grid(), [Path(0, 5), Path(3, -150, 0.5), Path(20, 70, 0.3j)]
    matrix = otfsod.channel_matrix(paths, grid, "delay-doppler")
    assert set(matrix.getnnz(axis=0)[: grid.data_rows * grid.doppler_bins]) == {3}
    assert otfsod.channel_matrix([], grid).nnz == 0


def test_a_matrix_too_large_to_hold_names_the_floor():
    paths = otfsod.scenario("off-grid", Grid(), 0).paths()
    with pytest.raises(ValueError, match="raise floor_db"):
        otfsod.channel_matrix(paths, Grid(512, 256), "delay-doppler")
    assert otfsod.channel_matrix(paths, Grid(), "delay-doppler", floor_db=-25).nnz < 3e6


@pytest.mark.parametrize("width", [2, 4, 6])
def test_llrs_and_soft_symbols_are_sums_over_the_points(width):
    rng, (labels, points) = np.random.default_rng(width), labelled_points(width)
    symbols, variances = link.noise(rng, 50), rng.uniform(0.05, 1, 50)
    priors = rng.normal(0, 2, (50, width)).astype(np.float32)
    weights = np.exp(-(abs(symbols[:, None] - points) ** 2) / variances[:, None])
    llrs = np.log(weights @ (1 - labels) / (weights @ labels))
    np.testing.assert_allclose(demap(symbols, variances, width), llrs, atol=1e-3)
    weights *= np.exp(-priors @ labels.T)
    weights /= weights.sum(axis=1, keepdims=True)
    means, spreads = moments(probabilities(symbols, variances, width, priors), width)
    np.testing.assert_allclose(means, weights @ points, atol=1e-4)
    np.testing.assert_allclose(spreads, weights @ abs(points) ** 2 - abs(means) ** 2, atol=1e-4)


@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_lmmse_is_the_dense_solution_with_unit_gain(seed, whole):
    _, (heard, paths, grid, noise_var) = frame = noisy_frame(seed, "16qam", 12, whole)
    matrix = dense_matrix(paths, grid)[:, : grid.data_rows * grid.doppler_bins]
    gram = matrix.conj().T @ matrix
    weights = np.linalg.solve(gram + noise_var * np.eye(len(gram)), matrix.conj().T)
    gain = np.trace(weights @ matrix).real / len(gram)
    found = otfsod.detect(*frame[1], "lmmse", "16qam").symbols.ravel()
    np.testing.assert_allclose(found, weights @ otfsod.dzt(heard, grid).ravel() / gain, atol=0.02)


def plain_message_passing(matrix, heard, noise_var, points, passes):
    """With a probability for each point on each edge. Returns each symbol's, from the pass in
    which most symbols were sure."""
    edges = abs(matrix) > 1e-4
    messages = np.full((*matrix.shape, points.size), 1 / points.size)
    results = []
    for _ in range(passes):
        means = matrix * (messages @ points)
        spreads = abs(matrix) ** 2 * (messages @ abs(points) ** 2) - abs(means) ** 2
        mean = means.sum(axis=1, keepdims=True) - means
        variance = spreads.sum(axis=1, keepdims=True) - spreads + noise_var
        errors = (heard[:, None] - mean)[..., None] - matrix[..., None] * points
        logs = -(abs(errors) ** 2) / variance[..., None] * edges[..., None]
        others = logs.sum(axis=0) - logs
        new = np.exp(others - others.max(axis=-1, keepdims=True))
        messages = 0.7 * new / new.sum(axis=-1, keepdims=True) + 0.3 * messages
        total = np.exp(logs.sum(axis=0) - logs.sum(axis=0).max(axis=1, keepdims=True))
        results.append(total / total.sum(axis=1, keepdims=True))
    return max(reversed(results), key=lambda result: np.mean(result.max(axis=1) >= 0.99))


@pytest.mark.parametrize(("constellation", "snr_db"), [("qpsk", 9), ("16qam", 17)])
@pytest.mark.parametrize("passes", [1, 4])
def test_mp_passes_the_papers_messages(constellation, snr_db, passes):
    _, (heard, paths, grid, noise_var) = noisy_frame(1, constellation, snr_db, whole=True)
    labels, points = labelled_points(WIDTHS[constellation])
    matrix = dense_matrix(paths, grid)[:, : grid.data_rows * grid.doppler_bins]
    cells = otfsod.dzt(heard, grid).ravel()
    weights = plain_message_passing(matrix, cells, noise_var, points, passes)
    found = otfsod.detect(heard, paths, grid, noise_var, "mp", constellation, passes)
    llrs = np.log(weights @ (1 - labels) / (weights @ labels)).ravel()
    np.testing.assert_allclose(found.llrs, llrs, rtol=0.03, atol=0.03)


def test_mp_does_not_swing_apart_on_close_fading_taps():
    grid, rng = Grid(64, 16, 24, 120e3), np.random.default_rng(0)
    paths = otfsod.scenario("eva", grid, 0, max_doppler_hz=14e3).paths()
    bits, _, sent = link.data_frame(rng, grid)
    frame = otfsod.propagate(sent, paths, grid) + link.noise(rng, sent.size, 0.1), paths, grid, 0.1
    mp, linear = (np.mean(otfsod.detect(*frame, name).bits != bits) for name in ("mp", "lmmse"))
    assert mp < linear


@pytest.mark.parametrize("method", ["lmmse", "mp"])
def test_the_baselines_take_out_a_training_frames_echoes(method):
    rng, training = np.random.default_rng(0), otfsod.FlatTraining(GRID)
    paths = link.random_paths(rng, GRID, 3, whole=False)
    _, _, sent = link.data_frame(rng, GRID)
    both = channel.propagate(np.append(training.samples, sent), paths, GRID)
    later = [path.advanced(1, GRID) for path in paths]
    found = otfsod.detect(both[sent.size :], later, GRID, 0.05, method, preceded_by=training)
    alone = otfsod.detect(channel.propagate(sent, later, GRID), later, GRID, 0.05, method)
    np.testing.assert_allclose(found.symbols, alone.symbols, atol=2e-3)


@pytest.mark.parametrize("method", ["lmmse", "mp"])
def test_no_paths_give_no_opinion(method):
    found = otfsod.detect(np.ones(GRID.frame_samples), [], GRID, 0, method)
    assert np.abs(found.llrs).max() < 1e-3


@pytest.mark.parametrize("snr_db", [5, 10])
def test_soft_beats_mrc_in_fast_fading(snr_db):
    grid, noise_var, errors = Grid(), 10 ** (-snr_db / 10), np.zeros(2)
    for seed in range(4):
        rng = np.random.default_rng(seed)
        paths = otfsod.scenario("eva", grid, seed, max_doppler_hz=1850).paths()
        bits, _, sent = link.data_frame(rng, grid)
        heard = otfsod.propagate(sent, paths, grid) + link.noise(rng, sent.size, noise_var)
        found = (otfsod.detect(heard, paths, grid, noise_var, name) for name in ("soft", "mrc"))
        errors = [np.sum(each.bits != bits) for each in found]
        assert errors[0] < errors[1]


def test_an_embedded_pilot_gives_the_papers_taps_where_dopplers_are_whole():
    grid, rng, noise_var = Grid(64, 16, 8), np.random.default_rng(0), 0.01
    pilot, paths = EmbeddedPilot(grid, 30), [Path(0, 3, 0.8), Path(5, -6, 0.5j), Path(5, 2, 0.3)]
    sent = link.data_frame(rng, pilot.data_grid)[2] + pilot.samples
    heard = channel.propagate(sent, paths, grid) + link.noise(rng, sent.size, noise_var)
    row = grid.data_rows - 1
    cells = otfsod.dzt(heard, grid)[row:]
    by_threshold = [
        Path(int(d), k, cells[d, k] / 10**1.5 * np.exp(-2j * np.pi * k * row / grid.frame_samples))
        for d, column in np.argwhere(abs(cells) > 3 * noise_var**0.5)
        for k in [int(column + 8) % 16 - 8]
    ]
    assert len(by_threshold) == 3
    assert link.nmse(pilot.estimate(heard, noise_var), by_threshold, grid) < 3e-3


@pytest.mark.parametrize("seed", range(4))
def test_an_embedded_pilot_follows_fractional_doppler(seed):
    grid, rng, noise_var = Grid(64, 16, 8), np.random.default_rng(seed), 0.01
    pilot = EmbeddedPilot(grid)
    paths = [Path(delay, rng.uniform(-7, 7), link.noise(rng, 1)[0]) for delay in (0, 3, 8)]
    sent = link.data_frame(rng, pilot.data_grid)[2] + pilot.samples
    assert np.sum(abs(sent) ** 2) == pytest.approx(grid.data_rows * grid.doppler_bins)
    heard = channel.propagate(sent, paths, grid) + link.noise(rng, sent.size, noise_var)
    assert link.nmse(pilot.estimate(heard, noise_var), paths, grid) < 2e-3
