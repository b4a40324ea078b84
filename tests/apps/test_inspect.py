from pathlib import Path

import numpy as np
import pytest

import otfsod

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
