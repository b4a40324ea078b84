"""An OTFS modem for overspread Doppler channels. The names in `__all__` are the public ones."""

from otfsod._channels.array import AntennaArray
from otfsod._channels.emulator import Channel, propagate
from otfsod._channels.impairments import Impairments
from otfsod._channels.matrix import channel_matrix
from otfsod._channels.path_file import read_paths
from otfsod._channels.scenarios import scenario
from otfsod._channels.traffic import Traffic
from otfsod._detection import Detection, detect
from otfsod._diagnosis.monitor import Diagnosis, diagnose
from otfsod._estimation import estimate
from otfsod._estimation.result import Estimate
from otfsod._framing.packets import Packet
from otfsod._grid import Grid
from otfsod._path import Path, PhysicalPath
from otfsod._receiver.receiver import Receiver
from otfsod._receiver.report import BurstReport
from otfsod._simulation.api import sweep
from otfsod._simulation.metrics import nmse
from otfsod._simulation.result import SweepResult
from otfsod._transmitter import Transmitter
from otfsod._waveform.qam import modulate
from otfsod._waveform.training import CosineTraining, FlatTraining
from otfsod._waveform.zak import dzt, idzt

__version__ = "0.3.0"

__all__ = [
    "AntennaArray",
    "BurstReport",
    "Channel",
    "CosineTraining",
    "Detection",
    "Diagnosis",
    "Estimate",
    "FlatTraining",
    "Grid",
    "Impairments",
    "Packet",
    "Path",
    "PhysicalPath",
    "Receiver",
    "SweepResult",
    "Traffic",
    "Transmitter",
    "channel_matrix",
    "detect",
    "diagnose",
    "dzt",
    "estimate",
    "idzt",
    "modulate",
    "nmse",
    "propagate",
    "read_paths",
    "scenario",
    "sweep",
]
