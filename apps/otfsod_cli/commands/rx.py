"""otfsod rx: samples to a file."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import click

from otfsod._checks import real_number, whole_number
from otfsod._framing.packets import Packet
from otfsod._io.files import require_not_input
from otfsod._transfer.assembly import Assembler
from otfsod_cli.support.options import json_option, print_json, require_free_stdout, to_json
from otfsod_cli.support.reception import Reception, reception_options
from otfsod_cli.support.rx_summary import Summary, describe

# How long a socket or a radio is heard out after the last packet.
_WAIT_FOR_ANOTHER_FILE_S = 1.0
_WAIT_FOR_THE_REST_S = 10.0
# On a slow link the rest is awaited for this many frames: two bursts of the usual length.
_WAIT_FOR_THE_REST_FRAMES = 22


def _patience(assembler: Assembler, reception: Reception, timeout: float | None) -> float:
    """Seconds without a packet after which to stop."""
    live = reception.source.live
    if live and assembler.complete:
        return _WAIT_FOR_ANOTHER_FILE_S
    if timeout is not None:
        return timeout
    # A stream, whose size is not known, may pause for as long as it likes.
    sized = assembler.files and all(file.size is not None for file in assembler.files)
    frames_s = _WAIT_FOR_THE_REST_FRAMES * reception.grid.frame_duration
    return max(_WAIT_FOR_THE_REST_S, frames_s) if live and sized else math.inf


def _open_reports(address: str | None, stack: ExitStack) -> Callable[[str], None] | None:
    if address is None:
        return None
    from otfsod._io.zeromq import Publisher

    return stack.enter_context(Publisher(address)).publish


@click.command("rx")
@click.argument("iq")
@click.argument("file")
@click.option(
    "--reports", metavar="ADDRESS", help="Publish each burst's report as JSON, as at tcp://:5556."
)
@click.option("--timeout", type=float, help="Stop after this many seconds without a packet.")
@click.option(
    "--max-size", default=2**32, show_default=True, help="The largest file to accept, in bytes."
)
@reception_options
@json_option
def command(
    file: str,
    reports: str | None,
    timeout: float | None,
    max_size: int,
    as_json: bool,
    **settings: Any,
) -> None:
    """Receive FILE from IQ. Either may be -, for a pipe.

    \b
    IQ is one of:
      a recording   x.sigmf-meta, x.sigmf, x.wav, x.sdriq, x.cf32, x.cs16, x.cs8, x.cu8
      a socket      tcp://:5555 (ZeroMQ PULL), sub+tcp://:5555
      a radio       uhd:type=b200, soapy:driver=hackrf, with --frequency
      a sound card  audio:, audio:plughw:1,0, with --preset

    Bytes that were lost are written as zeros and named, and the exit status is 1.
    """
    require_free_stdout(as_json, file)
    if timeout is not None:
        real_number("--timeout", timeout, 0)
    assembler = Assembler(file, whole_number("--max-size", max_size, 0, 2**62))
    with ExitStack() as stack:
        reception = stack.enter_context(Reception(**settings))
        require_not_input([file], reception.source.files)
        publish = _open_reports(reports, stack)
        receiving = stack.enter_context(ExitStack())
        receiving.enter_context(assembler)
        summary = receiving.enter_context(Summary(reception, assembler))
        last_packet = time.monotonic()
        for results in reception:
            for result in results:
                if isinstance(result, Packet):
                    assembler.add(result.payload)
                    last_packet = time.monotonic()
                else:
                    summary.add(result)
                    if publish:
                        publish(to_json(result.as_dict()))
            summary.show_progress()
            if time.monotonic() - last_packet > _patience(assembler, reception, timeout):
                reception.stop()
        receiving.close()
        # A diagnosis may read a recording again, but a radio must not stream on beside it.
        if reception.source.live:
            reception.source.close()
        outcome = summary.as_dict()

    click.echo("\n".join(describe(outcome)), err=True)
    if as_json:
        print_json(outcome)
    if not assembler.complete:
        raise SystemExit(1)
