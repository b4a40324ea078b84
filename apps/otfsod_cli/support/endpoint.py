"""The options for a radio, and the choice between a radio and every other source or sink."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import click

from otfsod import _io
from otfsod._checks import real_number
from otfsod._io.files import FileName
from otfsod._io.stream import Sink, Source
from otfsod_cli.support.options import Command, sample_options


@dataclass(frozen=True)
class Endpoint:
    """Where samples come from or go to. What was not given is None."""

    address: str
    sample_rate: float | None = None
    sample_format: str | None = None
    frequency: float | None = None
    gain: float | None = None
    antenna: str | None = None

    def __post_init__(self) -> None:
        if not _io.is_radio(self.address):
            if (self.frequency, self.gain, self.antenna) != (None, None, None):
                raise ValueError(
                    "--frequency, --gain and --antenna are for a radio (uhd:... or soapy:...), "
                    f"but the address is {self.address}"
                )
            return
        if not self.device:
            raise ValueError(
                f"{self.address} names no device; give one, as in uhd:type=b200 or "
                "soapy:driver=hackrf"
            )
        if self.frequency is None:
            raise ValueError(f"{self.address} is a radio, so it needs --frequency")
        if self.sample_format:
            raise ValueError("--format is for recordings, pipes and sockets, but this is a radio")
        real_number("--frequency", self.frequency, 1)
        real_number("--gain", self.gain or 0)
        real_number("--sample-rate", self.rate_or(1), 1)

    @property
    def device(self) -> str:
        return self.address.partition(":")[2].strip(" /")

    def open_source(self, default_rate: float) -> Source:
        if not _io.is_radio(self.address):
            return _io.open_source(
                self.address, sample_rate=self.sample_rate, sample_format=self.sample_format
            )
        from gnuradio.otfsod._radio.source import RadioSource

        return RadioSource(self._open_radio(default_rate, transmits=False))

    def open_sink(self, default_rate: float, inputs: Iterable[FileName]) -> Sink:
        rate = self.rate_or(default_rate)
        if not _io.is_radio(self.address):
            return _io.open_sink(
                self.address, rate, sample_format=self.sample_format, inputs=inputs
            )
        from gnuradio.otfsod._radio.sink import RadioSink

        return RadioSink(self._open_radio(default_rate, transmits=True))

    def _open_radio(self, modem_rate: float, transmits: bool) -> Any:
        from gnuradio.otfsod._radio.radio import Radio

        return Radio(
            self.address,
            self.frequency,
            modem_rate,
            transmits=transmits,
            gain=self.gain,
            antenna=self.antenna,
            sample_rate=self.sample_rate,
        )

    def rate_or(self, default: float) -> float:
        return default if self.sample_rate is None else self.sample_rate


def endpoint_options(command: Command) -> Command:
    """Joins the argument `iq` and the options that describe it, and passes `iq: Endpoint`."""

    @functools.wraps(command)
    def with_endpoint(*arguments: Any, iq: str, **options: Any) -> Any:
        names = ("sample_rate", "sample_format", "frequency", "gain", "antenna")
        endpoint = Endpoint(iq, **{name: options.pop(name) for name in names})
        return command(*arguments, iq=endpoint, **options)

    click.option("--antenna", help="A radio's antenna port.")(with_endpoint)
    click.option("--gain", type=float, help="A radio's gain in dB.")(with_endpoint)
    click.option("--frequency", type=float, help="A radio's carrier in Hz.")(with_endpoint)
    return sample_options(with_endpoint)
