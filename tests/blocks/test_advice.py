"""What the blocks log when they are wired wrongly."""

import numpy as np
import pytest
from gnuradio import blocks, gr, otfsod

from otfsod import Grid
from reference.plain_channel import noise
from reference.trials import bursts

GRID = Grid.for_bandwidth(12500)


def logged(caplog, samples, block):
    flowgraph, source = gr.top_block(), blocks.vector_source_c(samples)
    has_output = block.output_signature().max_streams()
    flowgraph.connect(source, block, *[blocks.null_sink(8)] * has_output)
    otfsod.run(flowgraph)
    return [record.getMessage() for record in caplog.records]


@pytest.mark.parametrize("count", [1, 12])
@pytest.mark.parametrize(
    ("settings", "kind", "advice"),
    [
        ({"grid": Grid(64, 64, 4, 171.875)}, "wrong-grid", "Grid.for_bandwidth(12500)"),
        ({"grid": GRID, "sample_rate": 24e3}, "wrong-rate", "sample_rate=22000"),
    ],
)
def test_the_receiver_names_a_wrong_setting_once(caplog, count, settings, kind, advice):
    receiver = otfsod.receiver(**settings)
    (line,) = logged(caplog, bursts(GRID, count, size=50, data_frames=4)[1], receiver)
    assert advice in line
    assert receiver.diagnosis.kind == kind


def test_the_receiver_is_silent_on_noise_and_on_a_good_link(caplog):
    hiss = noise(np.random.default_rng(0), 300_000, 1e-3)
    assert logged(caplog, hiss, otfsod.receiver(GRID)) == []
    samples = bursts(GRID, 3, size=50)[1]
    hiss[: samples.size] += samples
    assert logged(caplog, hiss, otfsod.receiver(GRID)) == []


def test_the_channel_model_warns_of_a_wrong_signal_power(caplog):
    samples = bursts(data_frames=2)[1]
    assert logged(caplog, samples, otfsod.channel_model(signal_power=0.0625)) == []
    assert logged(caplog, samples, otfsod.channel_model(snr_db=None)) == []
    (line,) = logged(caplog, samples, otfsod.channel_model())
    assert "its power is 0.06" in line and "samples_per_symbol=2" in line
