"""An OTFS modem for overspread Doppler channels. The names in `__all__` are the public ones."""

import importlib
from typing import Any

_HOMES = {
    "Grid": "_grid",
    "Path": "_path",
    "PhysicalPath": "_path",
    "modulate": "_waveform.qam",
    "dzt": "_waveform.zak",
    "idzt": "_waveform.zak",
    "CosineTraining": "_waveform.training",
    "FlatTraining": "_waveform.training",
    "Transmitter": "_transmitter",
    "Packet": "_framing.packets",
    "Channel": "_channels.emulator",
    "Impairments": "_channels.emulator",
    "propagate": "_channels.emulator",
    "scenario": "_channels.scenarios",
    "read_paths": "_channels.path_file",
    "Estimate": "_estimation.result",
    "estimate": "_estimation",
    "Detection": "_detection",
    "detect": "_detection",
    "BurstReport": "_receiver.report",
    "Receiver": "_receiver.receiver",
    "nmse": "_simulation.metrics",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'otfsod' has no attribute {name!r}")
    return getattr(importlib.import_module(f"otfsod.{_HOMES[name]}"), name)
