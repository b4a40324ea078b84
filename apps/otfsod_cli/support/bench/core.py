"""A joint estimate and ten soft detections in Scenario A: on arrays, and in a flowgraph."""

import time
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

import otfsod
from otfsod._checks import Samples
from otfsod._waveform.training import Training
from otfsod_cli.support.bench.timing import GRID, Result, Stopwatch, burst, has_gnu_radio, trials

DATA_FRAMES = 10
_BURSTS_AT_A_TIME = 25
# So that starting and stopping a flowgraph are a small part of its time.
_REPEATS = 4


def time_burst(
    watch: Stopwatch, training: Training, bits: NDArray[np.uint8], frames: Samples
) -> None:
    grid = training.grid
    with watch.lap(len(frames)):
        estimate = otfsod.estimate(frames[0], training)
        found = [
            otfsod.detect(
                frame,
                [path.advanced(index, grid) for path in estimate.paths],
                grid,
                estimate.noise_var,
                preceded_by=training if index == 1 else None,
            ).bits
            for index, frame in enumerate(frames[1:], 1)
        ]
    watch.errors.append(np.mean(bits != found))


def measure(share: float) -> Iterator[Result]:
    training = otfsod.FlatTraining(GRID)
    arrays, flowgraph = Stopwatch("array interface"), Stopwatch("flowgraph")
    seeds = trials(4 * _BURSTS_AT_A_TIME, share)
    # The two take turns, so that a change in the machine's load meets both.
    for first in seeds[::_BURSTS_AT_A_TIME]:
        bursts = [
            burst(training, otfsod.scenario("a", GRID, seed).paths(), DATA_FRAMES, seed)
            for seed in seeds[first : first + _BURSTS_AT_A_TIME]
        ]
        for bits, frames in bursts * _REPEATS:
            time_burst(arrays, training, bits, frames)
        if has_gnu_radio():
            from otfsod_cli.support.frame_link import time_detection

            all_bits, all_frames = map(np.concatenate, zip(*bursts, strict=True))
            cpu = time.process_time()
            seconds, error_rate = time_detection(all_frames.ravel(), all_bits, training, _REPEATS)
            flowgraph.add(_REPEATS * len(all_frames), seconds, time.process_time() - cpu)
            flowgraph.errors.append(error_rate)
    yield arrays.result("BER")
    if has_gnu_radio():
        yield flowgraph.result("BER")
