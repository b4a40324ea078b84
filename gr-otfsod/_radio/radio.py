"""Opens one direction of a radio, and chooses and checks its settings."""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import ClassVar

from otfsod._checks import MOST_ANTENNAS, real_number, whole_number
from otfsod._grid import OCCUPIED_WIDTH

from .drivers import DRIVERS, Driver, least_above

# Wider than any synthesiser's step, and far narrower than the receiver's search.
_MAX_TUNING_ERROR_HZ = 10e3
# Of the modem's rate, two samples a symbol. The signal takes 0.625; a resampler passes 0.92.
_LEAST_RATE = 0.68
# Of the modem's rate: the signal, and room for a carrier offset on either side.
_LEAST_BANDWIDTH = 0.725
# Of the modem's rate: 99 % of the signal's power.
_SIGNAL_WIDTH = OCCUPIED_WIDTH / 2
# Of the radio's rate: what its converters' filters usually pass.
_USABLE_BANDWIDTH = 0.8


class Radio:
    """`address` is uhd:ARGS or soapy:ARGS. Its `driver.block` is ready for a flowgraph.

    It runs at `sample_rate` if that is given, and at `modem_rate` if not, or at the next rate that
    it has. Both directions of one device may be open at once, under the same address.
    """

    _open: ClassVar[weakref.WeakSet["Radio"]] = weakref.WeakSet()

    def __init__(
        self,
        address: str,
        frequency: float,
        modem_rate: float,
        *,
        transmits: bool,
        gain: float | None = None,
        antenna: str | None = None,
        sample_rate: float | None = None,
        channels: int = 1,
    ) -> None:
        scheme, _, device = str(address).partition(":")
        # Any radio will do to listen, but a transmitter must be named.
        if scheme.lower() not in DRIVERS or (transmits and not device.strip(" /")):
            raise ValueError(
                f"the address {address!r} names no device; give one, as in uhd:type=b200 or "
                "soapy:driver=hackrf"
            )
        real_number("the frequency", frequency, 1)
        wanted, least = modem_rate, _LEAST_RATE * modem_rate
        if sample_rate is not None:
            # Whoever asks for a rate may give up the signal's edges, down to the symbol rate.
            wanted, least = real_number("the rate", sample_rate, 1), modem_rate / 2
        self.address, self._transmits = address, transmits
        self.channels = whole_number("antennas", channels, 1, MOST_ANTENNAS)
        with self._blamed():
            self.driver: Driver = DRIVERS[scheme.lower()](
                device.strip(" /"), transmits, self.channels
            )
            self._require_free_port()
            self.sample_rate = self._set_rate(wanted, least)
            self._set_bandwidth(modem_rate)
            if antenna:
                self._set_antenna(antenna)
            # An AGC winds up between bursts, and then steps the gain during the training frame.
            if not transmits and self.driver.switch_off_agc() and gain is None:
                gain = sum(self.driver.gains()) / 2
        self.set_frequency(frequency)
        self.set_gain(gain)
        with self._blamed():
            #: A driver may hold samples back until it has this many.
            self.transfer_samples = self._try_stream()
        Radio._open.add(self)

    def set_frequency(self, frequency: float) -> None:
        real_number("the frequency", frequency, 1)
        with self._blamed():
            # A HackRF that cannot tune stays where it was, and its driver echoes the request.
            ranges = self.driver.frequencies()
            if ranges and not any(low <= frequency <= high for low, high in ranges):
                covered = ", ".join(f"{low / 1e6:g} to {high / 1e6:g}" for low, high in ranges)
                raise ValueError(
                    f"the frequency is {frequency / 1e6:.10g} MHz, but it covers {covered} MHz"
                )
            tuned = self.driver.set_frequency(frequency)
            if abs(tuned - frequency) > _MAX_TUNING_ERROR_HZ:
                raise ValueError(f"the frequency is {frequency:.10g}, but it tuned to {tuned:.10g}")

    def set_gain(self, gain: float | None) -> None:
        if gain is not None:
            with self._blamed():
                self.driver.set_gain(real_number("the gain", gain, *self.driver.gains()))

    def release(self) -> None:
        """Says that this direction is no longer in use."""
        Radio._open.discard(self)

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except (RuntimeError, LookupError, ValueError) as error:
            raise ValueError(f"cannot use {self.address}: {' '.join(str(error).split())}") from None

    def _require_free_port(self) -> None:
        # gr-soapy does not tell of half duplex, and a HackRF would switch over on every call.
        ports = self.driver.antennas()
        for other in list(Radio._open):
            opposite = other.address == self.address and other._transmits != self._transmits
            if opposite and len(ports) == 1 and other.driver.antennas() == ports:
                raise ValueError(
                    f"it has one port, {ports[0]}, so it cannot send and receive at once; "
                    "use a second radio"
                )

    def _set_rate(self, wanted: float, least: float) -> float:
        rate = self.driver.set_rate(wanted)
        if rate < least:
            raise ValueError(
                f"it runs at {rate / 1e6:.4g} MS/s, but this grid needs {least / 1e6:.4g}. A "
                "narrower signal has fewer delay bins or a smaller subcarrier spacing, the same at "
                "both ends"
            )
        return rate

    def _set_bandwidth(self, modem_rate: float) -> None:
        # A Pluto keeps the last program's filter, and a bladeRF takes 0 as its narrowest.
        if listed := self.driver.bandwidths():
            wanted = max(_USABLE_BANDWIDTH * self.sample_rate, _LEAST_BANDWIDTH * modem_rate)
            chosen = least_above(listed, wanted)
            # A filter wider than the rate lets aliases in, and an SDRplay does not run with one.
            narrower = [high for _, high in listed if _SIGNAL_WIDTH * modem_rate <= high < chosen]
            too_wide = chosen > self.sample_rate and narrower
            self.driver.set_bandwidth(max(narrower) if too_wide else chosen)

    def _set_antenna(self, antenna: str) -> None:
        if (ports := self.driver.antennas()) and antenna not in ports:
            raise ValueError(f"it has no antenna {antenna}, only {', '.join(ports)}")
        self.driver.set_antenna(antenna)

    def _try_stream(self) -> int:
        """Opens and closes the stream. If that fails within a flowgraph, `start` never returns."""
        block = self.driver.block
        block.start()
        block.stop()
        # gr-soapy has now set this to the stream's MTU.
        return block.max_noutput_items() if block.is_set_max_noutput_items() else 0
