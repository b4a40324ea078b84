"""otfsod tx: a file to samples."""

import dataclasses
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from typing import Any

import click

from otfsod._checks import Samples
from otfsod._framing.field import CODES
from otfsod._framing.header import MODULATIONS
from otfsod._grid import OCCUPIED_WIDTH, Grid
from otfsod._io import is_socket
from otfsod._io.files import is_regular, open_input
from otfsod._io.full_scale import resample_to_send
from otfsod._io.names import names_samples
from otfsod._io.resampler import modem_resampler
from otfsod._io.stream import Sink
from otfsod._transfer.pieces import bytes_in_burst, cut
from otfsod._transmitter import Transmitter
from otfsod._units import bits_per_second, hertz, samples_per_second
from otfsod._waveform.pulse import PULSE_REACH
from otfsod._waveform.training import TRAININGS
from otfsod_cli.support.endpoint import Endpoint, endpoint_options
from otfsod_cli.support.grid_options import (
    GridChoice,
    grid_choice_options,
    grid_in_words,
    was_given,
)
from otfsod_cli.support.options import (
    counted,
    json_option,
    lead_in_option,
    print_json,
    require_free_stdout,
)


def _one_ahead(bursts: Iterator[Samples]) -> Iterator[Samples]:
    """Makes the next burst on another thread. Writing one takes as long as making it."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, bursts, None)
        while (burst := coming.result()) is not None:
            coming = pool.submit(next, bursts, None)
            yield burst


def _require_order(file: str, iq: str) -> None:
    """`tx` and `rx` take their arguments the other way round."""
    is_document = os.path.isfile(iq) and os.path.getsize(iq) and not names_samples(iq)
    if names_samples(file) and is_document:
        raise ValueError(
            f"{file} looks like a recording, and {iq} like a file that would be overwritten. "
            f"The file to send comes first; if that is {file}, remove {iq}"
        )


def _bit_rate(grid: Grid, transmitter: Transmitter, air_format: dict[str, Any]) -> float:
    """Of a long file's own bytes."""
    symbols = (1 + air_format["data_frames"]) * grid.frame_samples + 2 * PULSE_REACH
    burst_s = (symbols + grid.delay_bins) / grid.symbol_rate + air_format["lead_in_s"]
    return 8 * bytes_in_burst(transmitter.max_payload) / burst_s


def _signal_in_words(
    grid: Grid, sink: Sink, transmitter: Transmitter, air_format: dict[str, Any]
) -> str:
    around = f" around {hertz(sink.audio.centre_hz)}" if sink.audio else ""
    bit_rate = _bit_rate(grid, transmitter, air_format)
    return (
        f"The signal is {hertz(OCCUPIED_WIDTH * grid.symbol_rate)} wide{around}, and carries "
        f"{bits_per_second(bit_rate)} in {air_format['constellation']} {air_format['code']}.\n"
        f"It has {grid_in_words(grid)}."
    )


@click.command("tx")
@click.argument("file")
@click.argument("iq")
@click.option(
    "--constellation", default="qpsk", show_default=True, type=click.Choice(MODULATIONS, False)
)
@click.option(
    "--code",
    default="1/2",
    show_default=True,
    type=click.Choice(CODES, False),
    help="The error-correcting code and its rate. A bare rate is the convolutional code. A preset "
    "has its own.",
)
@click.option("--training", default="flat", show_default=True, type=click.Choice(TRAININGS, False))
@click.option(
    "--data-frames", default=10, show_default=True, help="The most that follow one training frame."
)
@lead_in_option
@endpoint_options
@grid_choice_options
@json_option
def command(file: str, iq: Endpoint, choice: GridChoice, as_json: bool, **air_format: Any) -> None:
    """Send FILE to IQ. Either may be -, for a pipe.

    \b
    IQ is one of:
      a recording   x.sigmf-meta, x.wav, x.cf32, x.cs16, x.cs8, x.cu8
      a socket      tcp://:5555 (ZeroMQ PUSH), pub+tcp://:5555
      a radio       uhd:type=b200, soapy:driver=hackrf, with --frequency
      a sound card  audio:, audio:plughw:1,0, with --preset
    """
    require_free_stdout(as_json, iq.address)
    _require_order(file, iq.address)
    grid = choice.grid()
    if choice.preset and not was_given("code"):
        air_format["code"] = choice.preset.code
    transmitter = Transmitter(grid, **air_format)
    rate = transmitter.sample_rate
    size = bursts = samples = 0
    with open_input(file) as data:
        pieces = cut(data, transmitter.max_payload)
        with iq.open_sink(choice, inputs=[data.fileno()]) as sink:
            resampler = modem_resampler(rate, sink.sample_rate, grid)
            if is_socket(iq.address):
                click.echo(f"Sending on {iq.address} once a receiver connects.", err=True)

            def make_bursts() -> Iterator[Samples]:
                nonlocal size
                for piece in chain(pieces, [None]):
                    size += len(piece.data) if piece else 0
                    for burst in transmitter.send(piece.pack()) if piece else transmitter.flush():
                        yield (
                            burst
                            if sink.sample_rate == rate
                            else resample_to_send(burst, resampler)
                        )

            # A thread that waited on a pipe could not be interrupted.
            for burst in _one_ahead(make_bursts()) if is_regular(data) else make_bursts():
                sink.write(burst)
                bursts, samples = bursts + 1, samples + len(burst)

    click.echo(_signal_in_words(grid, sink, transmitter, air_format), err=True)
    air_time = samples / sink.sample_rate
    sample_rate = sink.audio.sample_rate if sink.audio else sink.sample_rate
    click.echo(
        f"Sent {counted(size, 'byte')} in {counted(bursts, 'burst')}: "
        f"{air_time:.3f} s at {samples_per_second(sample_rate)}.",
        err=True,
    )
    if as_json:
        print_json(
            {
                "bytes": size,
                "bursts": bursts,
                "samples": round(air_time * sample_rate),
                "sample_rate": sample_rate,
                "air_time_s": air_time,
                "bandwidth_hz": OCCUPIED_WIDTH * grid.symbol_rate,
                "bit_rate": _bit_rate(grid, transmitter, air_format),
                "grid": dataclasses.asdict(grid),
            }
        )
