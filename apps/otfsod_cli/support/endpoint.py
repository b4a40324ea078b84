"""The options of an endpoint, and the choice between a radio, audio and stored samples."""

import functools
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import click

from otfsod import _io
from otfsod._checks import MOST_ANTENNAS, real_number, whole_number
from otfsod._grid import Grid
from otfsod._io import audio, wav
from otfsod._io.description import Description
from otfsod._io.files import FileName
from otfsod._io.resampler import modem_rate, require_rate_for
from otfsod._io.stream import Audio, Sink, Source
from otfsod_cli.support.grid_options import GridChoice
from otfsod_cli.support.options import Command, sample_options

# A radio runs at least this fast for a signal that was chosen by its width. That holds a pass at
# 435 MHz and a crystal's error, and an RTL-SDR can do it.
_NARROW_SIGNAL_RATE = 240e3


@dataclass(frozen=True)
class Endpoint:
    """Where samples come from or go to. What was not given is None.

    In a WAV file or on a sound card, `frequency` is the signal's centre in real audio.
    """

    address: str
    sample_rate: float | None = None
    sample_format: str | None = None
    frequency: float | None = None
    gain: float | None = None
    antenna: str | None = None
    antennas: int = 1

    def __post_init__(self) -> None:
        whole_number("--antennas", self.antennas, 1, MOST_ANTENNAS)
        if not _io.is_radio(self.address):
            carrier = None if self._may_be_audio else self.frequency
            if (carrier, self.gain, self.antenna) != (None, None, None):
                raise ValueError(
                    "--frequency, --gain and --antenna are for a radio (uhd:... or soapy:...), "
                    f"but the address is {self.address}"
                )
            real_number("in audio, --frequency", self.frequency or 0, 0, audio.HIGHEST_RATE / 2)
            if self.sample_format and _io.is_sound_card(self.address):
                raise ValueError("--format is for stored samples, but this is a sound card")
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

    @property
    def _may_be_audio(self) -> bool:
        return _io.is_sound_card(self.address) or wav.matches(self.address)

    def open_source(self, choice: GridChoice) -> tuple[Source, Grid]:
        """A source at baseband that knows its sample rate, and the grid of its signal."""
        with ExitStack() as on_error:
            source = on_error.enter_context(self._open_samples(choice))
            grid = choice.grid(source.description)
            rate = source.sample_rate = source.sample_rate or modem_rate(grid)
            if centre_hz := self._centre_to_read(source, choice):
                self._require_one_antenna()
                audio.require_band_for(grid, Audio(centre_hz, rate))
                source = audio.AudioSource(source, Audio(centre_hz, rate))
            elif source.is_real:
                raise ValueError(self._lacks_centre())
            else:
                require_rate_for(grid, rate)
            on_error.pop_all()
        return source, grid

    def open_sink(self, choice: GridChoice, inputs: Iterable[FileName]) -> Sink:
        """A sink at baseband."""
        grid = choice.grid()
        if self._may_be_audio and (centre_hz := self._centre(choice)):
            rate = self.rate_or(audio.USUAL_RATE)
            return self.open_audio_sink(grid, Audio(centre_hz, rate), modem_rate(grid), inputs)
        if _io.is_sound_card(self.address):
            raise ValueError(self._lacks_centre())
        require_rate_for(grid, rate := self.rate_or(modem_rate(grid)))
        if not _io.is_radio(self.address):
            return self._open_stored_sink(rate, Description(grid), inputs)
        from gnuradio.otfsod._radio.sink import RadioSink

        return RadioSink(self._open_radio(choice, transmits=True))

    def open_audio_sink(
        self, grid: Grid, band: Audio, baseband_rate: float, inputs: Iterable[FileName]
    ) -> Sink:
        audio.require_band_for(grid, band)
        sink: Sink
        if _io.is_sound_card(self.address):
            from gnuradio.otfsod._radio.sound_card import CardSink

            sink = CardSink(self.address, band.sample_rate)
        else:
            description = Description(grid, band.centre_hz)
            sink = self._open_stored_sink(band.sample_rate, description, inputs)
        return audio.AudioSink(sink, band.centre_hz, baseband_rate)

    def _open_stored_sink(
        self, rate: float, description: Description, inputs: Iterable[FileName]
    ) -> Sink:
        return _io.open_sink(
            self.address,
            rate,
            sample_format=self.sample_format,
            inputs=inputs,
            description=description,
        )

    def _open_samples(self, choice: GridChoice) -> Source:
        if _io.is_radio(self.address):
            from gnuradio.otfsod._radio.source import RadioSource

            return RadioSource(self._open_radio(choice, transmits=False))
        if _io.is_sound_card(self.address):
            from gnuradio.otfsod._radio.sound_card import CardSource

            self._require_one_antenna()
            if not self._centre(choice):
                raise ValueError(self._lacks_centre())
            return CardSource(self.address, self.rate_or(audio.USUAL_RATE))
        return _io.open_source(
            self.address,
            sample_rate=self.sample_rate,
            sample_format=self.sample_format,
            antennas=self.antennas,
        )

    def _require_one_antenna(self) -> None:
        if self.antennas > 1:
            raise ValueError(f"--antennas is for I and Q, but {self.address} carries audio")

    def _centre(self, choice: GridChoice) -> float:
        usual_hz = choice.preset.centre_hz if choice.preset else 0.0
        return usual_hz if self.frequency is None else self.frequency

    def _centre_to_read(self, source: Source, choice: GridChoice) -> float:
        """0 for I and Q."""
        if _io.is_radio(self.address):
            return 0.0
        if self.frequency is None and source.description:
            return source.description.audio_hz
        is_sound = self._may_be_audio and (source.sample_rate or 0) <= audio.HIGHEST_RATE
        return self._centre(choice) if is_sound or source.is_real else 0.0

    def _lacks_centre(self) -> str:
        kind = "is a sound card" if _io.is_sound_card(self.address) else "has 1 channel"
        return (
            f"{self.address} {kind}, so it carries audio and not I and Q. Give --preset ssb or "
            "--preset speaker, or a --bandwidth with the --frequency of its centre"
        )

    def _open_radio(self, choice: GridChoice, transmits: bool) -> Any:
        from gnuradio.otfsod._radio.radio import Radio

        rate = modem_rate(choice.grid())
        is_narrow = choice.whole is not None and rate < _NARROW_SIGNAL_RATE
        return Radio(
            self.address,
            self.frequency,
            rate,
            transmits=transmits,
            gain=self.gain,
            antenna=self.antenna,
            channels=self.antennas,
            sample_rate=self.rate_or(_NARROW_SIGNAL_RATE) if is_narrow else self.sample_rate,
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
    click.option(
        "--frequency", type=float, help="In Hz: a radio's carrier, or the signal's centre in audio."
    )(with_endpoint)
    return sample_options(with_endpoint)
