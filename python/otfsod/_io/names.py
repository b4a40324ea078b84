"""What a file's name says about the bare samples in it."""

import math
import re
from pathlib import PurePath

from otfsod._io.formats import FORMATS, SampleFormat
from otfsod._io.layout import log, warn

_OTHER_SUFFIXES = {"sc16": "cs16", "ci16": "cs16", "sc8": "cs8", "ci8": "cs8"}
# gqrx_20260101_120000_2450000000_20000000_fc.raw: date, time, carrier and rate.
_GQRX = re.compile(r"_\d{8}_\d{6}_\d+_(\d+)_fc\b")
# rtl_433's g001_433.92M_250k.cu8, or the same with units, as in 433.92MHz_250ksps.
_QUANTITY = re.compile(r"(?<![a-z\d])(\d+(?:\.\d+)?)([kmg]?)(sps|hz|)(?![a-z\d])")
_PREFIXES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}


def sample_format(address: str) -> SampleFormat:
    """The format that a file's suffix names, or else cf32, which GNU Radio's file sink writes."""
    suffix = PurePath(address).suffix.lower().lstrip(".")
    return FORMATS.get(_OTHER_SUFFIXES.get(suffix, suffix), FORMATS["cf32"])


def _rates(address: str) -> list[float]:
    name = PurePath(address).name.lower()
    rates = {float(rate) for rate in _GQRX.findall(name)}
    quantities = _QUANTITY.findall(name)
    # Without a carrier beside it, 100k is more likely a size than a rate.
    tuned = any(unit == "hz" or prefix + unit == "m" for _, prefix, unit in quantities)
    for number, prefix, unit in quantities:
        if unit == "sps" or (tuned and prefix + unit == "k"):
            rates.add(round(float(number) * _PREFIXES[prefix], 3))
    return sorted(rates - {0})


def _shown(*rates: float) -> str:
    return " and ".join(f"{rate / 1e6:.10g}" for rate in rates) + " MS/s"


def rate_to_read(address: str) -> float | None:
    if not (rates := _rates(address)):
        return None
    if len(rates) > 1:
        raise ValueError(f"the name of {address} gives {_shown(*rates)}; choose with --sample-rate")
    log.info(
        "reading %s at %s, as its name says; --sample-rate overrides.", address, _shown(*rates)
    )
    return rates[0]


def check_rate_to_write(address: str, sample_rate: float) -> None:
    if others := [rate for rate in _rates(address) if not math.isclose(rate, sample_rate)]:
        warn(
            address,
            f"is written at {_shown(sample_rate)}, but its name says {_shown(*others)}, "
            "so reading it will need --sample-rate",
        )
