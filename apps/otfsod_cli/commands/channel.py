"""otfsod channel: the emulator on a recording, a pipe or a socket."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import click
import numpy as np

from otfsod._channels.array import AntennaArray
from otfsod._channels.emulator import Channel
from otfsod._channels.impairments import Impairments
from otfsod._channels.level import LevelMeter
from otfsod._channels.scenarios import scenario
from otfsod._channels.traffic import Traffic
from otfsod._checks import Samples
from otfsod._grid import Grid
from otfsod._io import is_socket, open_sink, require_stored, wav
from otfsod._io.description import Description
from otfsod._io.resampler import modem_rate
from otfsod._io.stream import CHUNK_SAMPLES, IDLE_S, Sink, Source
from otfsod_cli.support.channel_options import (
    array_options,
    fitted_to_rate,
    impairment_options,
    scenario_options,
    traffic_options,
    warn_of_idle_options,
)
from otfsod_cli.support.endpoint import Endpoint
from otfsod_cli.support.grid_options import GridChoice, grid_choice_options
from otfsod_cli.support.options import (
    counted,
    json_option,
    print_json,
    require_free_stdout,
    sample_options,
)

# A stream cannot be read twice, so its level is that of its first frames, or what precedes a pause.
_MEASURED_FRAMES = 11
_PAUSE_S = 0.5


@click.command("channel")
@click.argument("iq_in")
@click.argument("iq_out")
@click.option(
    "--snr-db",
    default=20.0,
    show_default=True,
    help="Es/N0 against the measured level of the bursts in IQ_IN; inf for no noise.",
)
@click.option("--seed", default=0, show_default=True, help="Picks the channel and the noise.")
@click.option(
    "--live", is_flag=True, help="For `otfsod link`: go on while nothing reads the socket IQ_OUT."
)
@scenario_options("off-grid")
@traffic_options
@array_options
@impairment_options
@sample_options
@grid_choice_options
@json_option
def command(
    iq_in: str,
    iq_out: str,
    snr_db: float,
    seed: int,
    live: bool,
    scenario_name: str,
    settings: dict[str, Any],
    traffic: Traffic | None,
    array: AntennaArray | None,
    impairments: Impairments,
    sample_rate: float | None,
    sample_format: str | None,
    choice: GridChoice,
    as_json: bool,
) -> None:
    """Pass IQ_IN through paths, noise and the radios' faults, to IQ_OUT.

    Each is a recording, a ZeroMQ endpoint, or - for a pipe. --format says how IQ_IN is stored,
    and IQ_OUT too if that is a pipe or a socket. Audio stays audio if IQ_OUT is a WAV file.
    With --antennas, IQ_OUT has a channel for each.
    """
    require_free_stdout(as_json, iq_out)
    if live and not is_socket(iq_out):
        raise ValueError(f"--live is for a socket, but IQ_OUT is {iq_out}")
    for address in (iq_in, iq_out):
        require_stored(address)
    source, grid = Endpoint(iq_in, sample_rate, sample_format).open_source(choice)
    with source:
        rate, audio = source.sample_rate or modem_rate(grid), source.audio
        warn_of_idle_options()
        settings, impairments = fitted_to_rate(scenario_name, settings, impairments, grid, rate)
        model = scenario(scenario_name, grid, seed, **settings)
        if audio and array and wav.matches(iq_out):
            raise ValueError("audio has one antenna; for --antennas, name a SigMF or raw IQ_OUT")
        if audio:
            # In audio the clock moves the carrier too.
            shift_hz = -audio.centre_hz * impairments.clock_error_ppm * 1e-6
            offset_hz = impairments.carrier_offset_hz + shift_hz
            impairments = dataclasses.replace(impairments, carrier_offset_hz=offset_hz)
        if traffic:
            traffic = dataclasses.replace(
                traffic, paths=lambda own: scenario(scenario_name, grid, own, **settings).paths()
            )
        samples_per_symbol = rate / grid.symbol_rate
        make_channel = functools.partial(
            Channel,
            model,
            grid,
            snr_db=None if snr_db == math.inf else snr_db,
            samples_per_symbol=samples_per_symbol,
            impairments=impairments,
            seed=seed,
            traffic=traffic,
            array=array,
        )
        # Bad settings must show before the output is touched, or a stream is waited for.
        make_channel()
        power, chunks = _measured(source, grid, samples_per_symbol)
        if not power:
            raise ValueError(f"{iq_in} holds no signal, so there is no level to set the noise by")
        channel = make_channel(signal_power=power)
        inputs = [*source.files, *(settings[key] for key in ("paths", "tle") if key in settings)]
        out_format = sample_format if iq_out == "-" or is_socket(iq_out) else None
        written = 0
        sink: Sink
        if live:
            from otfsod_cli.support.link.live_socket import LiveSocketSink

            sink = LiveSocketSink(iq_out, rate, out_format)
        elif audio and wav.matches(iq_out):
            sink = Endpoint(iq_out).open_audio_sink(grid, audio, rate, inputs)
        else:
            sink = open_sink(
                iq_out,
                rate,
                sample_format=out_format,
                inputs=inputs,
                description=Description(grid),
                antennas=array.count if array else 1,
            )
        with sink:
            for samples in _through(channel, chunks):
                sink.write(samples.T)
                written += samples.shape[-1]

    if sink.audio:
        written, rate = round(written * sink.audio.sample_rate / rate), sink.audio.sample_rate
    paths = [path.physical(grid) for path in model.paths()]
    level_db = 10 * math.log10(power)
    click.echo(
        f"Wrote {counted(written, 'sample')} through {counted(len(paths), 'path')} "
        f"({scenario_name}) at an SNR of {snr_db:g} dB. The bursts came in at {level_db:.1f} dBFS.",
        err=True,
    )
    if source.gaps:
        click.echo(
            f"The input lost {counted(source.dropped, 'sample')} in {counted(source.gaps, 'gap')}, "
            "which the output does not mark.",
            err=True,
        )
    if as_json:
        print_json(
            {
                "samples": written,
                "sample_rate": rate,
                "level_db": level_db,
                "paths": [dataclasses.asdict(path) for path in paths],
            }
        )


def _through(channel: Channel, chunks: Iterable[Samples]) -> Iterator[Samples]:
    yield from map(channel.process, chunks)
    yield from map(channel.process, _silence(channel.echo_samples))
    yield channel.flush()


def _silence(count: int) -> Iterator[Samples]:
    for start in range(0, count, CHUNK_SAMPLES):
        yield np.zeros(min(CHUNK_SAMPLES, count - start), np.complex64)


def _measured(
    source: Source, grid: Grid, samples_per_symbol: float
) -> tuple[float, Iterable[Samples]]:
    """The bursts' power, and all of the source's samples."""
    meter = LevelMeter(samples_per_symbol)
    if source.can_read_again:
        for chunk in source:
            meter.add(chunk)
        return meter.power, source

    chunks = iter(source)
    held: list[Samples] = []
    leading_zeros = idle = measured = 0
    for chunk in chunks:
        if not held and not chunk.any():
            leading_zeros += len(chunk)
            continue
        held.append(chunk)
        meter.add(chunk)
        measured += len(chunk)
        idle = 0 if len(chunk) else idle + 1
        enough = measured >= _MEASURED_FRAMES * grid.frame_samples * samples_per_symbol
        if enough or idle * IDLE_S >= _PAUSE_S:
            break
    return meter.power, itertools.chain(_silence(leading_zeros), held, chunks)
