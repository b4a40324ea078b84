"""The frame transmitter, estimator and equaliser against the array interface."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, otfsod

from blocks.harness import Stutter, chain, messages, run, source, store, tags_of, through
from otfsod import (
    Channel,
    CosineTraining,
    FlatTraining,
    Grid,
    Impairments,
    Path,
    detect,
    estimate,
    modulate,
    propagate,
    scenario,
)
from otfsod._waveform.pulse import shape_pulses
from otfsod_cli.support.frame_link import ErrorCounter, RepeatedSource, time_chain, time_detection

GRID = Grid(64, 16, 8)
FLAT = FlatTraining(GRID)
COSINE = CosineTraining.from_snr(GRID, noise_var=0.1, frequency=8)
FRAME_BITS = 2 * GRID.data_rows * GRID.doppler_bins
PATHS = [Path(0, 21, 0.7), Path(3, -37, 0.5j), Path(7, 5, -0.5)]


def random_bits(count):
    return np.random.default_rng(count).integers(0, 2, count, np.uint8)


def array_frames(bits, training, data_frames, constellation="qpsk", frame_bits=FRAME_BITS):
    frames = []
    for index, row in enumerate(np.pad(bits, (0, -len(bits) % frame_bits)).reshape(-1, frame_bits)):
        frames += [training.samples] * (index % data_frames == 0)
        frames.append(modulate(row, training.grid, constellation))
    return np.concatenate(frames)


def array_detections(samples, training, data_frames, estimator="joint", *detector):
    grid, detections = training.grid, []
    for index, frame in enumerate(samples.reshape(-1, grid.frame_samples)):
        age = index % (1 + data_frames)
        if age == 0:
            found = estimate(frame, training, estimator)
            continue
        paths = [path.advanced(age, grid) for path in found.paths]
        before = training if age == 1 else None
        detections.append(
            detect(frame, paths, grid, found.noise_var, *detector, preceded_by=before)
        )
    return detections


def test_the_transmitter_tags_each_training_frame_and_fills_the_last_frame():
    bits, sink = random_bits(4 * FRAME_BITS + 5), blocks.vector_sink_c()
    run(chain(source(bits), otfsod.frame_transmitter(FLAT, 2), sink))
    assert np.array_equal(sink.data(), array_frames(bits, FLAT, 2))
    assert tags_of(sink) == [(n * GRID.frame_samples, "otfsod_training", True) for n in (0, 3, 6)]


@pytest.mark.parametrize(
    ("training", "estimator", "detector", "constellation", "width"),
    [(FLAT, "joint", "soft", "qpsk", 2), (COSINE, "two-stage", "mrc", "16qam", 4)],
)
def test_the_flowgraph_gives_the_bits_of_the_array_interface(
    training, estimator, detector, constellation, width
):
    frame_bits = FRAME_BITS * width // 2
    bits = random_bits(11 * frame_bits)
    channel = Channel(PATHS, GRID, snr_db=9, seed=3)
    sent = array_frames(bits, training, 3, constellation, frame_bits)
    received = np.concatenate([channel.process(sent), channel.flush()])
    expected = array_detections(received, training, 3, estimator, detector, constellation)

    equaliser = otfsod.equaliser(training, detector, constellation, symbols=True, llrs=True)
    sinks = [blocks.vector_sink_b(), blocks.vector_sink_c(), blocks.vector_sink_f()]
    flowgraph = chain(
        source(bits),
        otfsod.frame_transmitter(training, 3, constellation),
        otfsod.channel_model(PATHS, GRID, snr_db=9, seed=3),
        otfsod.channel_estimator(training, 3, estimator),
        equaliser,
    )
    for index, sink in enumerate(sinks):
        flowgraph.connect((equaliser, index), sink)
    run(flowgraph)

    # There are errors, so the two agree on more than the bits that were sent.
    assert 0 < np.mean(sinks[0].data() != bits) < 0.2
    for sink, name in zip(sinks, ["bits", "symbols", "llrs"], strict=True):
        assert np.array_equal(sink.data(), np.ravel([getattr(each, name) for each in expected]))


@pytest.mark.parametrize("seed", range(3))
def test_each_estimate_reaches_its_own_frames_however_the_stream_is_cut(seed):
    bits = random_bits(24 * FRAME_BITS)
    bursts = array_frames(bits, FLAT, 2).reshape(12, -1)
    # No two bursts share a channel, so a frame with another's estimate is lost.
    received = np.concatenate(
        [propagate(burst, [Path(n % 8, 9 * n - 50, 1j**n)], GRID) for n, burst in enumerate(bursts)]
    )
    estimator, sink = otfsod.channel_estimator(FLAT, 2), blocks.vector_sink_b()
    row = [Stutter(seed, 4000), estimator, Stutter(seed + 9, 4000), otfsod.equaliser(FLAT)]
    flowgraph = chain(source(received), *row, sink)
    published = store(flowgraph, estimator, "paths")
    run(flowgraph)
    assert np.array_equal(sink.data(), bits)
    for n, message in enumerate(messages(published)):
        strongest = max(message["paths"], key=lambda path: path["gain_db"])
        assert message["burst"] == n
        assert strongest["doppler_hz"] == pytest.approx((9 * n - 50) / GRID.frame_duration, abs=1)
    assert published.num_messages() == 12


def test_a_training_tag_cuts_a_burst_short():
    bits = random_bits(2 * FRAME_BITS)
    sent = array_frames(bits, FLAT, 1)
    tags = [(2 * GRID.frame_samples, "otfsod_training", pmt.PMT_T)]
    row = [otfsod.channel_estimator(FLAT, 10), otfsod.equaliser(FLAT)]
    assert np.array_equal(through(sent, *row, tags=tags, sink=blocks.vector_sink_b), bits)


def test_a_frame_that_the_stream_cuts_short_is_still_detected():
    bits = random_bits(FRAME_BITS)
    sent = array_frames(bits, FLAT, 1)[:-30]
    row = [otfsod.channel_estimator(FLAT), otfsod.equaliser(FLAT)]
    assert np.array_equal(through(sent, *row, sink=blocks.vector_sink_b), bits)


@pytest.mark.parametrize(("training", "method"), [(FLAT, "joint"), (COSINE, "embedded")])
def test_noise_does_not_end_the_stream(training, method):
    noise = np.random.default_rng(0).standard_normal(40 * GRID.frame_samples, np.float32)
    row = [otfsod.channel_estimator(training, 1, method), otfsod.equaliser(training)]
    assert (
        len(through(noise.view(np.complex64), *row, sink=blocks.vector_sink_b)) == 10 * FRAME_BITS
    )


def test_the_largest_grid_works_with_default_buffers():
    grid = Grid(8192, 512)
    training, bits = FlatTraining(grid), random_bits(2 * grid.data_rows * grid.doppler_bins)
    counter = ErrorCounter(bits)
    row = [
        otfsod.frame_transmitter(training),
        otfsod.channel_model([Path(5, 1000)], grid),
        otfsod.channel_estimator(training),
        otfsod.equaliser(training),
    ]
    time_chain([RepeatedSource(bits, len(bits)), *row, counter])
    assert (counter.bits, counter.errors) == (len(bits), 0)


def test_the_synchroniser_lets_the_frame_blocks_run_on_a_raw_stream():
    grid = Grid(256, 32, 32)
    training, frame_bits = FlatTraining(grid), 2 * grid.data_rows * grid.doppler_bins
    bits = random_bits(4 * frame_bits)
    first, second = array_frames(bits, training, 2, frame_bits=frame_bits).reshape(2, -1)
    stream = np.concatenate([np.zeros(12_345), first, np.zeros(777), second, np.zeros(50)])
    stream *= np.exp(2j * np.pi * 200e3 / grid.symbol_rate * np.arange(len(stream)))
    row = [
        otfsod.channel_model([Path(0, 40, 0.8), Path(6, -55, 0.6j)], grid, snr_db=25),
        otfsod.synchroniser(training, 2),
        otfsod.channel_estimator(training, 2),
        otfsod.equaliser(training),
    ]
    assert np.array_equal(through(stream, *row, sink=blocks.vector_sink_b), bits)


@pytest.mark.parametrize("training", [FLAT, CosineTraining(GRID, 2, 50, 8)])
def test_shaped_bursts_are_whole_tagged_and_never_limited(training):
    bits = random_bits(3 * FRAME_BITS)
    block, sink = (
        otfsod.frame_transmitter(training, 2, samples_per_symbol=2),
        blocks.vector_sink_c(),
    )
    run(chain(source(bits), block, sink))
    symbols = array_frames(bits, training, 2) * np.float32(4 * block.signal_power**0.5)
    bursts = [shape_pulses(part, 2, 64) for part in np.split(symbols, [3 * GRID.frame_samples])]
    np.testing.assert_allclose(sink.data(), np.concatenate(bursts), atol=1e-6)
    assert np.abs(sink.data()).max() < 0.99
    marks = [(offset, key) for offset, key, _ in tags_of(sink) if key.startswith("tx")]
    middle, end = len(bursts[0]), len(sink.data())
    assert marks == [(0, "tx_sob"), (middle - 1, "tx_eob"), (middle, "tx_sob"), (end - 1, "tx_eob")]


@pytest.mark.parametrize("seed", range(6))
def test_behind_the_synchroniser_paths_that_are_whole_bins_apart_lie_on_bins(seed):
    grid, rng = Grid(128, 64, 16), np.random.default_rng(seed)
    training = CosineTraining.from_snr(grid, 20, 20, noise_var=0.01, frequency=16)
    bits = random_bits(10 * 2 * grid.data_rows * grid.doppler_bins)
    first, second = rng.choice(np.arange(-150, 150), 2, replace=False)
    # Half of the channels are static, with one Doppler for all their paths.
    paths = [Path(0, first, 0.9), Path(rng.integers(1, 8), first if seed % 2 else second, 0.45j)]
    sender = otfsod.frame_transmitter(training, samples_per_symbol=2)
    radios = Impairments(rng.uniform(-50e3, 50e3), clock_error_ppm=rng.uniform(-20, 20))
    settings = {"signal_power": sender.signal_power, "samples_per_symbol": 2, "seed": seed}
    row = [
        sender,
        otfsod.channel_model(paths, grid, impairments=radios, **settings),
        otfsod.synchroniser(training, samples_per_symbol=2),
        otfsod.channel_estimator(training, method="two-stage"),
        otfsod.equaliser(training, "mrc"),
    ]
    assert np.mean(through(bits, *row, sink=blocks.vector_sink_b) != bits) < 1e-4


def test_timing_reports_the_error_rate_of_what_it_timed():
    bits = random_bits(10 * FRAME_BITS)
    channel = Channel(scenario("awgn", GRID), GRID, snr_db=5)
    received = np.concatenate([channel.process(array_frames(bits, FLAT, 10)), channel.flush()])
    detected = np.ravel([each.bits for each in array_detections(received, FLAT, 10)])
    assert time_detection(received, bits, FLAT, 3)[1] == pytest.approx(np.mean(detected != bits))


@pytest.mark.parametrize(
    ("make", "text"),
    [
        (lambda: otfsod.frame_transmitter(FLAT, 0), "data_frames is 0"),
        (lambda: otfsod.frame_transmitter(GRID), "training is a Grid"),
        (lambda: otfsod.channel_estimator(FLAT, method="two-stage"), "needs the cosine"),
        (lambda: otfsod.equaliser(FLAT, "zf"), "method is 'zf'"),
        (lambda: otfsod.equaliser("flat"), "training is a str"),
        (lambda: otfsod.equaliser(FLAT, constellation="bpsk"), "constellation is 'bpsk'"),
        (
            lambda: through(np.full(9, 2, np.uint8), otfsod.frame_transmitter(FLAT)),
            "zeros and ones",
        ),
        (
            lambda: through(FLAT.samples, otfsod.equaliser(FLAT), sink=blocks.vector_sink_b),
            "connect a channel estimator",
        ),
    ],
)
def test_misuse_is_named(make, text):
    with pytest.raises(ValueError, match=text):
        make()
