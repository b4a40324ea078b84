"""otfsod loopback: frames through the channel emulator and back to bits, in GNU Radio."""

import dataclasses
import logging
import math
from typing import Any

import click
import numpy as np

from otfsod._channels.base import Scenario
from otfsod._channels.scenarios import scenario
from otfsod._checks import real_number
from otfsod._detection import METHODS as DETECTORS
from otfsod._estimation import METHODS as ESTIMATORS
from otfsod._grid import Grid
from otfsod._path import PhysicalPath, require_within_zero_pad
from otfsod._simulation.metrics import nmse
from otfsod._waveform.qam import CONSTELLATIONS, bits_per_symbol
from otfsod._waveform.training import (
    TRAININGS,
    CosineTraining,
    FlatTraining,
    Training,
    cosine_frequency,
    require_visible,
)
from otfsod_cli.support.channel_options import scenario_options
from otfsod_cli.support.grid_options import grid_options
from otfsod_cli.support.loopback_table import print_summary
from otfsod_cli.support.options import json_option, print_json

# A prime, so that no two frames carry the same bits until a million frames have passed.
_PATTERN_BITS = 1_000_003


@click.command("loopback", context_settings={"show_default": True})
@click.option("--snr-db", default=20.0, help="Symbol energy over noise variance.")
@click.option(
    "--bits",
    type=click.IntRange(1, 10**11),
    default=12_000_000,
    help="At least this many are sent, in whole frames.",
)
@click.option("--estimator", type=click.Choice(ESTIMATORS), default="joint")
@click.option("--detector", type=click.Choice(DETECTORS), default="soft")
@click.option(
    "--training",
    type=click.Choice(TRAININGS),
    help="The training frame.  [default: flat, but cosine for the paper's estimators]",
)
@click.option("--constellation", type=click.Choice(list(CONSTELLATIONS)), default="qpsk")
@click.option("--data-frames", type=click.IntRange(1), default=10, help="After each training.")
@click.option("--seed", type=click.IntRange(0), default=0, help="Of the channel, noise and bits.")
@json_option
@grid_options
@scenario_options("a")
def command(
    snr_db: float,
    training: str | None,
    as_json: bool,
    grid: Grid,
    scenario_name: str,
    settings: dict[str, Any],
    **link: Any,
) -> None:
    """Run the link in a GNU Radio flowgraph, through one random channel.

    Prints the true and estimated paths, the NMSE, the bit error rate and the speed. The cosine
    training frame has a cosine SNR of 12 dB and a delta-SNR of 28 dB, as in the paper.
    """
    noise_var = 10 ** (-real_number("--snr-db", snr_db, -100, 200) / 10)
    frame: Training = FlatTraining(grid)
    if training == "cosine" or (training is None and link["estimator"] != "joint"):
        frame = CosineTraining.from_snr(grid, noise_var=noise_var, frequency=cosine_frequency(grid))
    channel = scenario(scenario_name, grid, link["seed"], **settings)
    require_within_zero_pad(channel.paths(), grid)
    require_visible(channel.paths(), frame)
    result = _measure(channel, frame, snr_db, **link)
    if as_json:
        print_json(result)
    else:
        print_summary(result, grid)


def _measure(
    channel: Scenario,
    training: Training,
    snr_db: float,
    bits: int,
    estimator: str,
    detector: str,
    constellation: str,
    data_frames: int,
    seed: int,
) -> dict[str, Any]:
    # Imported here, so that --help works without GNU Radio.
    from gnuradio import blocks, otfsod  # isort: skip
    import pmt

    from otfsod_cli.support.frame_link import ErrorCounter, RepeatedSource, time_chain

    # A block's error is raised and printed below, so it need not be logged too.
    logging.getLogger("gnuradio.otfsod").addHandler(logging.NullHandler())
    grid = training.grid
    frame_bits = grid.data_rows * grid.doppler_bins * bits_per_symbol(constellation)
    frames = math.ceil(bits / frame_bits)
    pattern = np.random.default_rng(seed).integers(0, 2, _PATTERN_BITS, np.uint8)
    estimating = otfsod.channel_estimator(training, data_frames, estimator)
    counter, store = ErrorCounter(pattern), blocks.message_debug()
    chain = [
        RepeatedSource(pattern, frames * frame_bits),
        otfsod.frame_transmitter(training, data_frames, constellation),
        otfsod.channel_model(channel, grid, snr_db=snr_db, seed=seed),
        estimating,
        otfsod.equaliser(training, detector, constellation),
        counter,
    ]
    run_time_s = time_chain(chain, [(estimating, "paths", store, "store")])

    estimates = [pmt.to_python(store.get_message(i)) for i in range(store.num_messages())]
    burst_s = (1 + data_frames) * grid.frame_duration
    errors = [
        nmse(
            [PhysicalPath(**path).on_grid(grid) for path in estimate["paths"]],
            channel.paths(estimate["burst"] * burst_s),
            grid,
        )
        for estimate in estimates
    ]
    air_time_s = (frames + math.ceil(frames / data_frames)) * grid.frame_duration
    return {
        "bits": counter.bits,
        "bit_errors": counter.errors,
        "ber": counter.errors / counter.bits,
        "nmse": float(np.mean(errors)),
        "estimates": len(estimates),
        "air_time_s": air_time_s,
        "run_time_s": run_time_s,
        "real_time_factor": air_time_s / run_time_s,
        "true_paths": [dataclasses.asdict(path.physical(grid)) for path in channel.paths()],
        "estimated_paths": estimates[0]["paths"],
    }
