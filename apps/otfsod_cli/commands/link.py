"""otfsod link: one end of a full-duplex link for IP packets and KISS frames."""

import secrets
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

import click

from otfsod._checks import Samples, real_number
from otfsod._framing.field import CODES
from otfsod._framing.header import MODULATIONS
from otfsod._io import is_radio, is_socket, is_sound_card
from otfsod._io.full_scale import resample_to_send
from otfsod._io.resampler import modem_rate, modem_resampler, require_rate_for
from otfsod._link.ladder import ladder
from otfsod._link.messages import COUNT_MODULUS, Kind
from otfsod._link.modulator import Modulator
from otfsod._link.station import Burst, Station
from otfsod_cli.support.endpoint import Endpoint
from otfsod_cli.support.grid_options import GridChoice, grid_choice_options
from otfsod_cli.support.link.end import End, Port
from otfsod_cli.support.link.kiss_server import KissServer
from otfsod_cli.support.link.listener import Listener
from otfsod_cli.support.link.live_socket import LiveSocketSink
from otfsod_cli.support.link.outputs import Output, RadioOutput, SocketOutput
from otfsod_cli.support.link.status import STATUS_INTERVAL_S, Display, Meter
from otfsod_cli.support.link.tun import Tun
from otfsod_cli.support.options import (
    Command,
    antennas_option,
    lead_in_option,
    max_offset_option,
    sample_options,
)

_RADIO_OPTIONS = {
    "frequency": (float, "carrier in Hz, or the centre in audio"),
    "gain": (float, "gain in dB"),
    "antenna": (str, "antenna port"),
}


def _radio_options(command: Command) -> Command:
    for name, (kind, text) in reversed(_RADIO_OPTIONS.items()):
        for way, radio in (("rx", "receiving"), ("tx", "transmitting")):
            click.option(f"--{way}-{name}", type=kind, help=f"The {radio} radio's {text}.")(command)
    return command


def _endpoint(way: str, address: str, options: dict[str, Any]) -> Endpoint:
    radio = {name: options[f"{way}_{name}"] for name in _RADIO_OPTIONS}
    given = [f"--{way}-{name}" for name, value in radio.items() if value is not None]
    if is_radio(address):
        if radio["frequency"] is None:
            raise ValueError(f"{address} is a radio, so it needs --{way}-frequency")
        real_number(f"--{way}-frequency", radio["frequency"], 1)
        real_number(f"--{way}-gain", radio["gain"] or 0)
    elif not (is_socket(address) or is_sound_card(address)):
        raise ValueError(
            f"{way.upper()}_IQ is {address}, but a link needs a socket (tcp://:5555), a radio or "
            "a sound card"
        )
    elif wrong := [flag for flag in given if is_socket(address) or "frequency" not in flag]:
        raise ValueError(f"{wrong[0]} is for a radio, but {way.upper()}_IQ is {address}")
    antennas = options["antennas"] if way == "rx" else 1
    stored = options["sample_rate"], options["sample_format"]
    return Endpoint(address, *stored, **radio, antennas=antennas)


def _open_output(
    iq: Endpoint, choice: GridChoice, modulator: Modulator, stack: ExitStack
) -> tuple[Output, Callable[[Burst], Samples]]:
    """The output, and a modulator for its sample rate."""
    grid = choice.grid()
    rate = modem_rate(grid)
    output: Output
    if not is_socket(iq.address):
        sink = stack.enter_context(iq.open_sink(choice, inputs=()))
        output = RadioOutput(sink)
    else:
        sink = stack.enter_context(LiveSocketSink(iq.address, iq.rate_or(rate), iq.sample_format))
        output = SocketOutput(sink, time.monotonic())
    if sink.sample_rate == rate:
        return output, modulator.modulate
    resampler = modem_resampler(rate, sink.sample_rate, grid)
    return output, lambda burst: resample_to_send(modulator.modulate(burst), resampler)


def _demo(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        from otfsod_cli.support.link.demo import run_demo

        context.exit(run_demo())


@click.command("link")
@click.argument("tx_iq")
@click.argument("rx_iq")
@click.option("--tun", "tun_name", metavar="NAME", help="Make or attach this TUN interface.")
@click.option("--address", metavar="CIDR", help="Bring the interface up, as at 10.73.0.1/24.")
@click.option("--kiss", metavar="[HOST:]PORT", help="Serve KISS over TCP, by default on 127.0.0.1.")
@click.option(
    "--constellation",
    type=click.Choice(MODULATIONS, False),
    help="Send only this.  [default: adapt]",
)
@click.option("--code", type=click.Choice(CODES, False), help="Send only this.  [default: adapt]")
@click.option(
    "--max-wait-s",
    type=float,
    help="Drop an IP packet that has waited this long.  [default: 0.1, or two bursts]",
)
@_radio_options
@lead_in_option
@max_offset_option
@antennas_option
@sample_options
@grid_choice_options
@click.option(
    "--json", "as_json", is_flag=True, help="Print the status as a line of JSON a second."
)
@click.option(
    "--demo",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_demo,
    help="With no other arguments: ping across a satellite channel, between two namespaces.",
)
def command(
    tx_iq: str,
    rx_iq: str,
    tun_name: str | None,
    address: str | None,
    kiss: str | None,
    constellation: str | None,
    code: str | None,
    max_wait_s: float | None,
    lead_in_s: float,
    max_offset_hz: float,
    choice: GridChoice,
    as_json: bool,
    **options: Any,
) -> None:
    """Run one end of a link that sends on TX_IQ and listens on RX_IQ, until Ctrl-C.

    \b
    Each is one of:
      a socket   tcp://:5555 (TX_IQ binds, RX_IQ connects)
      a radio    uhd:type=b200, soapy:driver=lime, with --tx-frequency or --rx-frequency
      a card     audio:, audio:plughw:1,0, with --preset

    Nothing is encrypted or authenticated: anyone on the frequency can read and inject packets.
    """
    tx, rx = _endpoint("tx", tx_iq, options), _endpoint("rx", rx_iq, options)
    if address is not None and tun_name is None:
        raise ValueError("--address needs --tun, the interface that gets it")
    if tun_name is None and kiss is None:
        raise ValueError("the link has nothing to carry: give --tun NAME, --kiss PORT or both")
    if max_wait_s is not None:
        real_number("--max-wait-s", max_wait_s, 0.001, 60)
    grid = choice.grid()
    require_rate_for(grid, tx.rate_or(modem_rate(grid)))
    modes = ladder(grid, constellation, code)
    station = Station(1 + secrets.randbelow(COUNT_MODULUS - 1), grid, modes, max_wait_s)
    modulator = Modulator(
        grid, modes[0], station.max_frames, real_number("--lead-in-s", lead_in_s, 0, 0.02)
    )

    with ExitStack() as stack:
        ports: dict[Kind, Port] = {}
        tun = server = None
        if tun_name is not None:
            ports[Kind.IP] = tun = stack.enter_context(Tun(tun_name, address))
        if kiss is not None:
            ports[Kind.KISS] = server = stack.enter_context(KissServer(kiss))
        listener = stack.enter_context(Listener(rx, choice, max_offset_hz))
        output, modulate = _open_output(tx, choice, modulator, stack)
        end = stack.enter_context(End(station, modulate, output, listener, ports))
        meter = Meter(station, end, listener, tun, server, time.monotonic())
        display = Display(as_json)
        with suppress(KeyboardInterrupt):
            carried = [f"IP on {tun.name}"] if tun else []
            carried += [f"KISS on {server.address}"] if server else []
            click.echo(f"Carrying {' and '.join(carried)}.", err=True)
            while True:
                end.wait(STATUS_INTERVAL_S)
                display.show(meter.read(time.monotonic()))
        display.finish(meter.read(time.monotonic()))
