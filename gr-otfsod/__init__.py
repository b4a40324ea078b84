"""GNU Radio blocks for OTFS over overspread Doppler channels. `__all__` holds the public names."""

import importlib
from typing import Any

from ._runtime.block import run

_BLOCKS = (
    "frame_transmitter",
    "channel_model",
    "synchroniser",
    "channel_estimator",
    "equaliser",
    "transmitter",
    "receiver",
    "path_map",
    "radio_source",
    "radio_sink",
)
__all__ = ["run"]
__all__ += _BLOCKS


def __getattr__(name: str) -> Any:
    # A block is imported on first use, so that only `path_map` needs Qt.
    if name not in _BLOCKS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}._{name}"), name)
