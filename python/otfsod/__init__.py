"""An OTFS modem for overspread Doppler channels. The names in `__all__` are the public ones."""

from otfsod._grid import Grid
from otfsod._path import Path, PhysicalPath
from otfsod._waveform.qam import modulate
from otfsod._waveform.zak import dzt, idzt

__all__ = [
    "Grid",
    "Path",
    "PhysicalPath",
    "dzt",
    "idzt",
    "modulate",
]
