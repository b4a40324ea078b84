"""The receiver's first stage: DC, carriers, pulses and neighbours out of a stream."""

from otfsod._front_end.front_end import FrontEnd, Interference

__all__ = ["FrontEnd", "Interference"]
