"""The blocks of gr-uhd and gr-soapy, behind the same few calls."""

import importlib
import re
from typing import Any, Protocol

from gnuradio import gr

#: The lowest and highest value of each range that a radio lists. One value is a range too.
Ranges = list[tuple[float, float]]


class Driver(Protocol):
    """The first channels of one direction of a device, all set alike. Units are S/s, Hz and dB."""

    block: Any
    #: Whether the sink obeys `tx_sob`, `tx_eob` and `tx_time`.
    takes_burst_tags: bool
    #: Whether the source tags every overflow, and whether its `rx_time` tags are true.
    tells_of_overflows: bool
    has_true_clock: bool

    def frequencies(self) -> Ranges: ...

    def bandwidths(self) -> Ranges: ...

    def gains(self) -> tuple[float, float]: ...

    def antennas(self) -> list[str]: ...

    def set_rate(self, wanted: float) -> float:
        """Sets a rate near `wanted`, and returns it."""

    def set_frequency(self, frequency: float) -> float:
        """Returns the frequency that the driver then reports."""

    def set_bandwidth(self, bandwidth: float) -> None: ...

    def set_gain(self, gain: float) -> None: ...

    def set_antenna(self, antenna: str) -> None: ...

    def switch_off_agc(self) -> bool:
        """Returns whether there was one that may have been on."""


def least_above(ranges: Ranges, wanted: float) -> float:
    """The least listed value that is at least `wanted`, or else the greatest."""
    above = [max(low, wanted) for low, high in ranges if high >= wanted]
    return min(above) if above else max((high for _, high in ranges), default=wanted)


class Uhd:
    takes_burst_tags = tells_of_overflows = has_true_clock = True

    def __init__(self, device: str, transmits: bool, channels: int) -> None:
        self._channels = range(channels)
        uhd = importlib.import_module("gnuradio.uhd")
        stream = uhd.stream_args(cpu_format="fc32", channels=list(self._channels))
        # With a length tag, the sink would keep one burst's time stamp for all later ones.
        self.block = (
            uhd.usrp_sink(device, stream, "") if transmits else uhd.usrp_source(device, stream)
        )

    def frequencies(self) -> Ranges:
        return [self._limits(self.block.get_freq_range(0))]

    def bandwidths(self) -> Ranges:
        try:
            return [self._limits(self.block.get_bandwidth_range(0))]
        except RuntimeError:  # An empty range has no limits.
            return []

    def gains(self) -> tuple[float, float]:
        return self._limits(self.block.get_gain_range(0))

    def antennas(self) -> list[str]:
        return list(self.block.get_antennas(0))

    def set_rate(self, wanted: float) -> float:
        self.block.set_samp_rate(wanted)
        return self.block.get_samp_rate()

    def set_frequency(self, frequency: float) -> float:
        for channel in self._channels:
            self.block.set_center_freq(frequency, channel)
        return self.block.get_center_freq(0)

    def set_bandwidth(self, bandwidth: float) -> None:
        for channel in self._channels:
            self.block.set_bandwidth(bandwidth, channel)

    def set_gain(self, gain: float) -> None:
        for channel in self._channels:
            self.block.set_gain(gain, channel)

    def set_antenna(self, antenna: str) -> None:
        for channel in self._channels:
            self.block.set_antenna(antenna, channel)

    def switch_off_agc(self) -> bool:
        return False

    @staticmethod
    def _limits(listed: Any) -> tuple[float, float]:
        return listed.start(), listed.stop()


# By their source. A Lime and a Pluto never return an overflow, and an
# RTL-SDR's clock counts bytes. A driver that is not listed is trusted with neither.
_TELL_OF_OVERFLOWS = {"bladerf", "hackrf", "rtlsdr", "sdrplay"}
_HAVE_TRUE_CLOCKS = {"bladerf"}
_FIRST_TO_TAG_OVERFLOWS = (3, 10, 5)  # of GNU Radio


class Soapy:
    # Its only burst tag is the length, whose counter starts uninitialised and loses a burst.
    takes_burst_tags = False

    def __init__(self, device: str, transmits: bool, channels: int) -> None:
        self._channels = range(channels)
        soapy = importlib.import_module("gnuradio.soapy")
        make = soapy.sink if transmits else soapy.source
        try:
            self.block = make(device, "fc32", channels, "", "", [""] * channels, [""] * channels)
        except ValueError as error:
            if not (present := re.search(r"Only (\d+) channels", " ".join(str(error).split()))):
                raise
            if present[1] != "0":
                raise ValueError(
                    f"it has {present[1]} of the {channels} inputs that were asked for"
                ) from None
            raise ValueError(f"it has no {'transmitter' if transmits else 'receiver'}") from None
        except RuntimeError as error:
            if "no match" not in str(error):
                raise
            raise ValueError(
                "no such device was found; `otfsod doctor` lists the Soapy drivers that are "
                "installed, and docs/install.md says where the others are"
            ) from None
        # It would warn of an unplugged device on every call, as fast as it can.
        self.block.set_log_level("error")
        # gr-soapy does not say which driver it has opened, so only the arguments can.
        names = set(re.findall(r"=\s*(\w+)", device.lower()))
        names = set() if "remote" in names else names
        version = tuple(map(int, re.findall(r"\d+", gr.version())[:3]))
        self.tells_of_overflows = version >= _FIRST_TO_TAG_OVERFLOWS and bool(
            names & _TELL_OF_OVERFLOWS
        )
        self.has_true_clock = bool(names & _HAVE_TRUE_CLOCKS)

    def frequencies(self) -> Ranges:
        return self._ranges(self.block.get_frequency_range(0))

    def bandwidths(self) -> Ranges:
        return self._ranges(self.block.get_bandwidth_range(0))

    def gains(self) -> tuple[float, float]:
        return self._ranges([self.block.get_gain_range(0)])[0]

    def antennas(self) -> list[str]:
        return list(self.block.list_antennas(0))

    def set_rate(self, wanted: float) -> float:
        # gr-soapy refuses a rate that is not listed.
        listed = self._ranges(self.block.get_sample_rate_range(0))
        for channel in self._channels:
            self.block.set_sample_rate(channel, least_above(listed, wanted))
        return self.block.get_sample_rate(0)

    def set_frequency(self, frequency: float) -> float:
        for channel in self._channels:
            self.block.set_frequency(channel, frequency)
        return self.block.get_frequency(0)

    def set_bandwidth(self, bandwidth: float) -> None:
        for channel in self._channels:
            self.block.set_bandwidth(channel, bandwidth)

    def set_gain(self, gain: float) -> None:
        # An SDRplay's are gain reductions, and SoapySDR shares a gain out as if they were not.
        names = self.block.list_gains(0)
        reduces = bool(names) and all(name.endswith("GR") for name in names)
        for channel in self._channels:
            self.block.set_gain(channel, sum(self.gains()) - gain if reduces else gain)

    def set_antenna(self, antenna: str) -> None:
        for channel in self._channels:
            self.block.set_antenna(channel, antenna)

    def switch_off_agc(self) -> bool:
        # A Pluto's driver reports the mode that it last set, which may not be the radio's.
        if has_agc := self.block.has_gain_mode(0):
            for channel in self._channels:
                self.block.set_gain_mode(channel, False)
        return has_agc

    @staticmethod
    def _ranges(listed: Any) -> Ranges:
        return [(each.minimum(), each.maximum()) for each in listed]


DRIVERS: dict[str, type[Uhd | Soapy]] = {"uhd": Uhd, "soapy": Soapy}
