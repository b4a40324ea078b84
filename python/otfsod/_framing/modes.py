"""What each mode needs of the channel."""

from otfsod._waveform.qam import bits_per_symbol

# For QPSK, 16-QAM and 64-QAM. `benchmarks/thresholds.py` fits this table again.
_THRESHOLDS_DB = {
    "none": (13.6, 20.2, 26.3),
    "1/2": (4.5, 10.2, 15.3),
    "3/4": (6.9, 13.4, 19.1),
    "ldpc-1/10": (-7.2, -3.2, -1.0),
    "ldpc-1/5": (-4.1, 0.2, 3.2),
    "ldpc-1/3": (-1.6, 3.2, 6.9),
    "ldpc-1/2": (0.8, 6.3, 10.4),
    "ldpc-2/3": (3.0, 8.7, 13.6),
    "ldpc-3/4": (4.0, 10.0, 15.2),
    "ldpc-5/6": (5.2, 11.4, 16.9),
}

# What five equal paths need beyond one: a line through 1 dB at a threshold of -6 dB and 4.5 dB at
# 16.5 dB, the ends of the table of modes. Two equal paths are taken to need as much.
_MULTIPATH_DB, _MULTIPATH_DB_PER_DB = 1.9, 0.155
_FULL_MULTIPATH = 0.5


def multipath_penalty_db(threshold_db: float, multipath: float) -> float:
    """What a mode needs beyond its threshold, with this share of the power outside one path."""
    penalty_db = _MULTIPATH_DB + _MULTIPATH_DB_PER_DB * threshold_db
    return penalty_db * min(multipath / _FULL_MULTIPATH, 1)


def threshold_db(constellation: str, code: str) -> float:
    """The Es/N0 at which the decoder alone loses 1 % of 1,000-byte packets.

    That is in white noise, on the default grid, with true LLRs.
    """
    return _THRESHOLDS_DB[code][bits_per_symbol(constellation) // 2 - 1]
