"""What a file's name says about the bare samples in it."""

import math
import re
from pathlib import PurePath

import numpy as np

from otfsod._io.formats import FORMATS, SampleFormat
from otfsod._io.layout import log, warn

# With UHD's, SatDump's and Universal Radio Hacker's names for them.
_SUFFIXES = {
    suffix: stored
    for stored, suffixes in {
        FORMATS["cs16"]: "cs16 sc16 ci16 s16 complex32s",
        FORMATS["cs8"]: "cs8 sc8 ci8 s8 complex16s",
        FORMATS["cu8"]: "cu8 u8 complex16u",
        SampleFormat(np.dtype("<u2")): "cu16 complex32u",
        SampleFormat(np.dtype("<i4")): "cs32 ci32 s32",
        FORMATS["cf32"]: "cf32 fc32 f32 cfile complex",
    }.items()
    for suffix in suffixes.split()
}
# gqrx_20260101_120000_2450000000_20000000_fc.raw: date, time, carrier and rate.
_GQRX = re.compile(r"_\d{8}_\d{6}_\d+_(\d+)_fc\b")
# rtl_433's g001_433.92M_250k.cu8, or the same with units, as in 433.92MHz_250ksps.
_QUANTITY = re.compile(r"(?<![a-z\d])(\d+(?:\.\d+)?)([kmg]?)(sps|hz|)(?![a-z\d])")
# Universal Radio Hacker writes a decimal point as _, as in x-433_920MHz-2_400MSps.
_URH = re.compile(r"(?<=-)(\d+)_(?=\d{1,3}[kmg](hz|sps)(-|\.|$))")
# Commas that part thousands, and one that could be either those or a decimal point.
_THOUSANDS = re.compile(r"(?<![\d.,])\d{1,3}(,\d{3})+(?=sps|hz)")
_UNCLEAR = re.compile(r"(?<![\d.,])([1-9]\d{0,2}),(\d{3})(?=ksps)")
_DECIMAL_COMMA = re.compile(r"(?<![\d.,])(\d+),(?=\d+[kmg](hz|sps))")
_PREFIXES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}


def _suffix(address: str) -> str:
    return PurePath(address).suffix.lower().lstrip(".")


def sample_format(address: str) -> SampleFormat:
    """The format that a file's suffix names, or else cf32, which GNU Radio's file sink writes."""
    return _SUFFIXES.get(_suffix(address), FORMATS["cf32"])


def names_samples(address: str) -> bool:
    """Whether the suffix is that of a recording."""
    suffix = _suffix(address)
    return suffix in (*_SUFFIXES, "wav", "sdriq", "ziq", "iq", "raw") or "sigmf" in suffix


def _with_decimal_points(name: str) -> str:
    name = _THOUSANDS.sub(lambda match: match[0].replace(",", ""), name)
    # Both readings, so that the user is asked to choose.
    name = _UNCLEAR.sub(r"\1\2ksps-\1.\2", name)
    name = _DECIMAL_COMMA.sub(r"\1.", name)
    is_urh = re.search(r"hz-[\d_]+[kmg]?sps", name) or ".complex" in name
    return _URH.sub(r"\1.", name) if is_urh else name


def _rates(address: str) -> list[float]:
    name = _with_decimal_points(PurePath(address).name.lower())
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
