import numpy as np
import pmt
import pytest
from gnuradio import blocks, otfsod

from blocks.harness import (
    Stutter,
    chain,
    messages,
    run,
    source,
    store,
    tags_of,
    through,
    wait_until,
)
from otfsod import Channel, Grid, Impairments, Path, PhysicalPath, scenario
from otfsod._channels.scenarios import SCENARIOS

GRID = Grid(128, 16, 16)
SAMPLES = np.random.default_rng(0).standard_normal(12_000, np.float32).view(np.complex64)


@pytest.mark.parametrize("name", [name for name in SCENARIOS if name != "file"])
def test_every_scenario_matches_the_array_interface(name):
    grid = Grid()
    settings = {
        "snr_db": 12,
        "samples_per_symbol": 2,
        "impairments": Impairments.harsh(),
        "seed": 5,
    }
    channel = Channel(scenario(name, grid, 5), grid, **settings)
    expected = np.concatenate([channel.process(SAMPLES), channel.flush()])
    heard = through(SAMPLES, Stutter(1, 4000), otfsod.channel_model(name, grid, **settings))
    # The block goes on until echoes beyond the zero pad have come out.
    has_tail = name in ("hf", "reverberation")
    assert np.array_equal(heard[: expected.size] if has_tail else heard, expected)


def test_tags_stay_with_their_samples_under_a_clock_error():
    impulse = np.zeros(6000, np.complex64)
    impulse[5000] = 1
    fast = Impairments(clock_error_ppm=1000)
    block = otfsod.channel_model([Path(0, 0)], GRID, snr_db=None, impairments=fast)
    sink = blocks.vector_sink_c()
    run(chain(source(impulse, [(5000, "here", pmt.PMT_T)]), block, sink))
    assert (
        tags_of(sink) == [(np.argmax(np.abs(sink.data())), "here", True)] == [(5005, "here", True)]
    )


def test_a_drifting_delay_starts_afresh_at_each_training_tag():
    impulses = np.full(3 * GRID.frame_samples, 1e-6, np.complex64)
    impulses[[GRID.frame_samples, 2 * GRID.frame_samples]] = 1
    block = otfsod.channel_model([Path(1, 0, delay_drift=2)], GRID, snr_db=None)
    out = through(impulses, block, tags=[(2 * GRID.frame_samples, "otfsod_training", pmt.PMT_T)])
    assert list(np.flatnonzero(np.abs(out) > 0.5) % GRID.frame_samples) == [3, 1]


def test_paths_and_snr_change_while_running():
    block = otfsod.channel_model([Path(0, 0)], GRID, snr_db=None)
    probe = blocks.probe_signal_c()
    flowgraph = chain(blocks.vector_source_c([1] * 100, True), block, probe)
    published = store(flowgraph, block, "paths")
    flowgraph.start()
    try:
        wait_until(lambda: abs(probe.level() - 1) < 1e-4)
        block.set_paths([PhysicalPath(0, 0, gain_db=20)])
        wait_until(lambda: abs(probe.level() - 10) < 1e-3 and published.num_messages() == 2)
        with pytest.raises(ValueError, match="snr_db is nan"):
            block.set_snr_db(float("nan"))
        block.set_snr_db(-60)
        wait_until(lambda: abs(probe.level()) > 100)
    finally:
        flowgraph.stop()
        flowgraph.wait()
    gains = [message["paths"][0]["gain_db"] for message in messages(published)]
    assert gains == pytest.approx([0, 20])
