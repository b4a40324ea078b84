"""The tags and messages that pass between the blocks."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import pmt

from otfsod._estimation.result import Estimate
from otfsod._grid import Grid
from otfsod._path import Path

TRAINING_TAG = "otfsod_training"
ESTIMATE_TAG = "otfsod_estimate"

_REAL_FIELDS = ("delay", "doppler", "doppler_rate", "delay_drift")


def estimate_to_pmt(estimate: Estimate) -> pmt.pmt_base:
    """A dictionary of `noise_var` and one vector for each field of Path, in full precision."""
    paths, count = estimate.paths, len(estimate.paths)
    entries = {
        name: pmt.init_f64vector(count, [getattr(path, name) for path in paths])
        for name in _REAL_FIELDS
    }
    entries["gain"] = pmt.init_c64vector(count, [complex(path.gain) for path in paths])
    entries["noise_var"] = pmt.from_double(estimate.noise_var)
    value = pmt.make_dict()
    for name, entry in entries.items():
        value = pmt.dict_add(value, pmt.intern(name), entry)
    return value


def estimate_from_pmt(value: pmt.pmt_base) -> Estimate:
    def entry(name: str) -> pmt.pmt_base:
        return pmt.dict_ref(value, pmt.intern(name), pmt.PMT_NIL)

    columns = {name: pmt.f64vector_elements(entry(name)) for name in _REAL_FIELDS}
    columns["gain"] = pmt.c64vector_elements(entry("gain"))
    rows = zip(*columns.values(), strict=True)
    paths = [Path(**dict(zip(columns, row, strict=True))) for row in rows]
    return Estimate(paths, pmt.to_double(entry("noise_var")))


def paths_message(paths: Iterable[Path], grid: Grid, **more: Any) -> dict[str, Any]:
    """`paths` in seconds, hertz and decibels, as a receiver's report has them."""
    return {"paths": [dataclasses.asdict(path.physical(grid)) for path in paths], **more}
