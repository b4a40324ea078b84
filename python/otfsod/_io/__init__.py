"""Samples from and to recordings, pipes and sockets, chosen by one address string."""

from collections.abc import Iterable
from contextlib import ExitStack

from otfsod._checks import one_of, real_number
from otfsod._io import names, raw, recording, sigmf_recording, wav
from otfsod._io.description import Description
from otfsod._io.files import FileName, require_not_input
from otfsod._io.formats import FORMATS, SampleFormat
from otfsod._io.stream import Sink, Source


def is_socket(address: str) -> bool:
    return "://" in address


def is_radio(address: str) -> bool:
    return address.partition(":")[0].lower() in ("uhd", "soapy")


def is_sound_card(address: str) -> bool:
    return address.lower().startswith("audio:")


def require_stored(address: str) -> None:
    if is_radio(address) or is_sound_card(address):
        kind = "a radio" if is_radio(address) else "a sound card"
        raise ValueError(f"{address} is {kind}, but this needs a recording, a pipe or a socket")


def _check(address: str, sample_rate: float | None, sample_format: str | None) -> None:
    require_stored(address)
    if sample_rate is not None:
        real_number("the sample rate", sample_rate, 1e-3)
    if sample_format is not None:
        one_of("the sample format", sample_format, FORMATS)


def open_source(
    address: str,
    *,
    sample_rate: float | None = None,
    sample_format: str | None = None,
    antennas: int = 1,
) -> Source:
    """Opens `address` for reading. A rate or format that is given overrides the recording's."""
    _check(address, sample_rate, sample_format)
    given = FORMATS[sample_format] if sample_format else None
    source: Source
    if is_socket(address):
        from otfsod._io import zeromq

        source = zeromq.open_source(address, given, antennas)
    elif sigmf_recording.matches(address):
        source = sigmf_recording.open_source(address, given, antennas)
    else:
        source = recording.open_source(address, given, antennas)
    with ExitStack() as on_error:
        on_error.push(source)
        source.sample_rate = sample_rate or source.sample_rate or names.rate_to_read(address)
        on_error.pop_all()
    return source


def open_sink(
    address: str,
    sample_rate: float,
    *,
    sample_format: str | None = None,
    inputs: Iterable[FileName] = (),
    description: Description | None = None,
    antennas: int = 1,
) -> Sink:
    """Opens `address` for writing, unless that would overwrite one of `inputs`. SigMF and WAV
    keep the `description`."""
    _check(address, sample_rate, sample_format)

    def stored(usual: SampleFormat) -> SampleFormat:
        return (FORMATS[sample_format] if sample_format else usual).interleaving(antennas)

    if is_socket(address):
        from otfsod._io import zeromq

        return zeromq.SocketSink(address, sample_rate, stored(FORMATS["cf32"]))
    if sigmf_recording.matches(address):
        require_not_input(sigmf_recording.pair(address), inputs)
        return sigmf_recording.open_sink(address, sample_rate, stored(FORMATS["cf32"]), description)
    require_not_input([address], inputs)
    if wav.matches(address):
        return wav.WavSink(address, sample_rate, stored(FORMATS["cs16"]), description)
    if recording.is_sdriq(address) or address.lower().endswith(".ziq"):
        program = "SDRangel" if recording.is_sdriq(address) else "SatDump"
        raise ValueError(f"{address} would be {program}'s format, which is only read; name a .wav")
    names.check_rate_to_write(address, sample_rate)
    return raw.FileSink(address, sample_rate, stored(names.sample_format(address)))
