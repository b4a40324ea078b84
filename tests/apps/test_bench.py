import math

import numpy as np
import pytest

from otfsod import CosineTraining, FlatTraining, Grid, scenario

GRID = Grid()
NOISE_VAR = 10 ** (-15 / 10)
# A quick run has the first five channels; the plain NumPy rows have the first only.
CHANNELS = 5
# The two-stage estimator fits its gains to this many samples.
Q_TILDE = 2000


def powers(name, channels, **options):
    """Of each channel. The gains of paths at one delay and Doppler add."""
    for seed in range(channels):
        cells = {}
        for path in scenario(name, GRID, seed, **options).paths():
            cells[path.delay, path.doppler] = cells.get((path.delay, path.doppler), 0) + path.gain
        yield sum(abs(gain) ** 2 for gain in cells.values())


def nmse_limit(training, channels=CHANNELS, samples=GRID.frame_samples):
    """Three times the error of a least-squares fit of five gains, told where the paths lie."""
    energy = np.mean(abs(training.samples) ** 2) * samples
    return 3 * np.mean([5 * NOISE_VAR / energy / power for power in powers("a", channels)])


def ber_limit(loss_db, channel_powers):
    """QPSK's matched filter bound at `loss_db` less SNR, and three bits a frame by chance."""
    snrs = [power / NOISE_VAR / 10 ** (loss_db / 10) for power in channel_powers]
    return np.mean([math.erfc(math.sqrt(snr / 2)) / 2 for snr in snrs]) + 3 / (2 * 480 * 64)


def limits():
    flat, cosine = FlatTraining(GRID), CosineTraining.from_snr(GRID, noise_var=NOISE_VAR)
    soft, mrc = 1, 3
    return {
        "two-stage, cosine": nmse_limit(cosine, samples=Q_TILDE),
        "joint, cosine": nmse_limit(cosine),
        "joint, flat": nmse_limit(flat),
        "joint, flat, plain NumPy": nmse_limit(flat, 1),
        "mrc": ber_limit(mrc, powers("a", CHANNELS)),
        "mrc, plain NumPy": ber_limit(mrc, powers("a", 1)),
        "soft": ber_limit(soft, powers("a", CHANNELS)),
        "soft, plain NumPy": ber_limit(soft, powers("a", 1)),
        "soft, off the grid": ber_limit(soft, [1]),
        "array interface": ber_limit(soft, powers("a", CHANNELS)),
        "flowgraph": ber_limit(soft, powers("a", CHANNELS)),
        # Coded links far above their threshold lose nothing, and noise holds no packets.
        "rx, 1 path": 0,
        "rx, 5 off-grid paths": 0,
        "searching noise": 0,
        # One of its 75 packets.
        "stock OFDM rx, 1 path, 25 dB": 0.014,
    }


def test_every_part_reports_a_speed_and_what_it_timed_worked(run):
    outcome = run("bench --quick --json")
    assert outcome.status == 0
    assert outcome.json["cpu"] and outcome.json["compiler"]
    results = {result["name"]: result for result in outcome.json["results"]}
    assert {"bare FFTW DZT (floor)", "tx"} <= set(results)
    assert all(result["samples_per_second"] > 0 for result in results.values())

    errors = {name: r["error"] for name, r in results.items() if r["error_kind"]}
    scaling = [name for name in errors if results[name]["part"] == "scaling"]
    allowed = limits() | dict.fromkeys(scaling, ber_limit(1, [1]))
    assert set(errors) == set(allowed), "each row that counts errors needs a limit"
    assert {name: error for name, error in errors.items() if error > allowed[name]} == {}
    assert errors["flowgraph"] == pytest.approx(errors["array interface"])
