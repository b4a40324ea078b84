"""What each mode needs of the channel."""

from otfsod._waveform.qam import bits_per_symbol

# For QPSK, 16-QAM and 64-QAM. `benchmarks/thresholds.py` fits this table again.
_THRESHOLDS_DB = {
    "none": (13.5, 20.5, 26.7),
    "1/2": (4.7, 10.5, 15.3),
    "3/4": (7.5, 14.0, 19.5),
    "ldpc-1/10": (-6.8, -3.0, -0.3),
    "ldpc-1/5": (-3.9, 0.3, 3.6),
    "ldpc-1/3": (-1.3, 3.4, 7.0),
    "ldpc-1/2": (1.2, 6.5, 10.8),
    "ldpc-2/3": (3.2, 9.1, 14.0),
    "ldpc-3/4": (4.3, 10.4, 15.6),
    "ldpc-5/6": (5.5, 11.8, 17.3),
}


def threshold_db(constellation: str, code: str) -> float:
    """The Es/N0 at which the decoder alone loses 1 % of 1,000-byte packets.

    That is in white noise, on the default grid, with true LLRs.
    """
    return _THRESHOLDS_DB[code][bits_per_symbol(constellation) // 2 - 1]
