from pathlib import Path

import numpy as np
import pytest

import otfsod
from otfsod_cli.support.spectrum_log import SpectrumLog
from reference import moving
from reference.interferers import RATE, carrier, noise

PATHS = [otfsod.PhysicalPath(0, -31e3, -2), otfsod.PhysicalPath(1.5e-6, 22e3, -5)]


@pytest.fixture
def recording(run, message):
    run("tx in x.cf32")
    grid = otfsod.Grid()
    paths = [path.on_grid(grid) for path in PATHS]
    channel = otfsod.Channel(paths, grid, snr_db=20, signal_power=1 / 16, samples_per_symbol=2)
    sent = np.pad(np.fromfile("x.cf32", np.complex64), 5000)
    np.concatenate([channel.process(sent), channel.flush()]).tofile("x.cf32")


def test_the_table_has_every_burst_and_the_true_paths(run, recording):
    outcome = run("inspect x.cf32")
    rows = [line.split("|") for line in outcome.out.splitlines()[1:]]
    assert [burst.split()[0] for burst, _ in rows if burst.strip()] == ["1", "2", "3"]
    paths = np.array([path.split() for _, path in rows], float)
    np.testing.assert_allclose(paths[:, 0], [0, 1.5] * 3, atol=0.01)
    np.testing.assert_allclose(paths[:, 1], [-31e3, 22e3] * 3, atol=25)
    assert Path("x-inspect.png").read_bytes().startswith(b"\x89PNG")


def test_the_table_and_the_picture_show_the_doppler_spread(run):
    moving.fading(0, 15, 1000, frames=4)[2].tofile("x.cf32")
    heading, row, *_ = run("inspect x.cf32 --picture p.svg").out.splitlines()
    assert heading.split("|")[0].split()[-4:] == ["spread", "Hz", "drift", "Hz/s"]
    spread = row.split("|")[0].split()[-2]
    assert float(spread) == pytest.approx(1000 / 2**0.5, rel=0.25)
    assert f"Doppler spread {spread} Hz" in Path("p.svg").read_text()


def test_json_and_a_chosen_burst(run, recording):
    outcome = run("inspect x.cf32 --json --burst 3 --picture p.svg").json
    assert (len(outcome["bursts"]), outcome["picture"]) == (3, "p.svg")
    assert "Burst 3" in Path("p.svg").read_text()
    assert "has 3 bursts" in run("inspect x.cf32 --burst 4").err


def test_no_bursts_is_explained(run):
    Path("x.cf32").write_bytes(bytes(8000))
    outcome = run("inspect x.cf32")
    assert (outcome.status, Path("x-inspect.png").exists()) == (1, False)
    assert "every sample is zero" in outcome.err


def test_what_was_removed_is_listed_and_drawn(run, recording):
    heard = np.fromfile("x.cf32", np.complex64)
    (heard + 0.5 * carrier(len(heard), 1.2345e6)).tofile("x.cf32")
    lines = [
        line for line in run("inspect x.cf32 --picture p.svg").out.splitlines() if "|" not in line
    ]
    assert [line.strip() for line in lines] == ["removed a carrier at +1234.5 kHz (+6 dB)"] * 3
    assert "1: a carrier at +1234.5 kHz" in Path("p.svg").read_text()
    assert "after the front end" in Path("p.svg").read_text()


def test_with_no_burst_the_spectrum_is_drawn(run):
    noise(np.random.default_rng(0), 100_000).tofile("x.cf32")
    outcome = run("inspect x.cf32 --json --picture p.svg")
    assert (outcome.status, outcome.json["picture"]) == (1, "p.svg")
    assert "Spectrum" in Path("p.svg").read_text()


def test_the_spectrum_is_a_density_of_the_samples_asked_for():
    rng, count = np.random.default_rng(1), 400_000
    log = SpectrumLog(otfsod.Receiver(), 500e3, True, None)
    heard = 0.1 * noise(rng, count) + (np.arange(count) > count / 2) * carrier(count, -3e6)
    for chunk in np.split(heard, np.sort(rng.integers(0, count, 50))):
        log.add(chunk)
    early, late = log.spectra(0, 150_000 / RATE), log.spectra(250_000 / RATE, 130_000 / RATE)
    assert early.heard.mean() * RATE == pytest.approx(0.01, rel=0.02)
    assert late.heard.mean() * RATE == pytest.approx(1.01, rel=0.02)
    assert late.frequencies_hz[late.heard.argmax()] == pytest.approx(-3e6, abs=8e3)
    assert late.cleaned.mean() * RATE == pytest.approx(0.01, rel=0.03)
