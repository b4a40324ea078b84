"""Frequencies and times in the unit that suits their size."""

from typing import NamedTuple


class Unit(NamedTuple):
    name: str
    size: float


_FREQUENCIES = Unit("MHz", 1e6), Unit("kHz", 1e3), Unit("Hz", 1.0)
_RATES = Unit("MS/s", 1e6), Unit("kS/s", 1e3), Unit("S/s", 1.0)
_BIT_RATES = Unit("Mbit/s", 1e6), Unit("kbit/s", 1e3), Unit("bit/s", 1.0)


def _unit(value: float, units: tuple[Unit, ...]) -> Unit:
    return next((unit for unit in units if abs(value) >= unit.size), units[-1])


def frequency_unit(reach_hz: float) -> Unit:
    """For an axis that reaches so far. Audio is given in hertz."""
    return _unit(reach_hz / 4, _FREQUENCIES)


def delay_unit(reach_s: float) -> Unit:
    return Unit("ms", 1e-3) if reach_s >= 1e-3 else Unit("\N{MICRO SIGN}s", 1e-6)


def _in_words(value: float, units: tuple[Unit, ...], form: str) -> str:
    unit = _unit(value, units)
    return f"{value / unit.size:{form}} {unit.name}"


def hertz(value: float, form: str = ".4g") -> str:
    return _in_words(value, _FREQUENCIES, form)


def samples_per_second(value: float) -> str:
    return _in_words(value, _RATES, ".10g")


def bits_per_second(value: float) -> str:
    return _in_words(value, _BIT_RATES, ".3g")
