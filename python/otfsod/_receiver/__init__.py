"""From a radio's samples to packets. `receiver.py` has the line of stages."""
