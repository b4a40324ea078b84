"""Fits the table of `otfsod/_framing/modes.py`: the Es/N0 at which each mode loses 1 % of packets.

Run as `.venv/bin/python benchmarks/thresholds.py [CONSTELLATION...]`; it takes about three
minutes. This is the decoder alone on the default grid, with the true LLRs of white noise.
"""

import functools
import math
import sys

import numpy as np
from numpy.typing import NDArray

from otfsod import Grid
from otfsod._framing.field import CODES
from otfsod._framing.frame import FrameFormat
from otfsod._framing.header import Header
from otfsod._framing.packets import PACKET_OVERHEAD
from otfsod._waveform.qam import CONSTELLATIONS, points

GRID = Grid()
FORMAT = FrameFormat(GRID)
PACKET_BYTES = 1000 + PACKET_OVERHEAD
LOSS = 0.01
STEP_DB = 0.1

# The demapper's table, for one axis of a symbol.
LEVELS, REACH = 8192, 8.0


def noisy_llrs(
    symbols: NDArray[np.complex64], width: int, snr_db: float, rng: np.random.Generator
) -> NDArray[np.float32]:
    """Of the frame's data rows in white noise."""
    variance = 10 ** (-snr_db / 10)
    sent = symbols[: GRID.data_rows].view(np.float32).reshape(GRID.data_rows, -1, 2)
    heard = sent + math.sqrt(variance / 2) * rng.standard_normal(sent.shape, np.float32)
    if width == 2:
        return heard * (math.sqrt(8) / variance)
    steps = ((heard + REACH) * (LEVELS / (2 * REACH))).astype(np.intp)
    llrs = llr_table(width, variance).take(steps, axis=0, mode="clip")
    return llrs.swapaxes(-1, -2).reshape(GRID.data_rows, -1, width)


@functools.lru_cache(1)
def llr_table(width: int, variance: float) -> NDArray[np.float32]:
    axis = (np.arange(LEVELS) + 0.5) * 2 * REACH / LEVELS - REACH
    logs = -((axis[:, None] - points(width).real) ** 2) / variance
    bits = np.arange(1 << width) >> np.arange(width - 1, 0, -2)[:, None] & 1
    add = np.logaddexp.reduce
    llrs = [add(logs[:, bit == 0], axis=1) - add(logs[:, bit == 1], axis=1) for bit in bits]
    return np.stack(llrs, axis=1).astype(np.float32)


def packet_loss(constellation: str, code: str, snr_db: float, packets: int) -> float:
    rng, size = np.random.default_rng(0), FORMAT.capacity(constellation, code)
    header, wrong = Header(constellation, code, size, 0), []
    for _ in range(math.ceil(packets * PACKET_BYTES / size)):
        sent = rng.bytes(size)
        llrs = noisy_llrs(FORMAT.encode(header, sent), CONSTELLATIONS[constellation], snr_db, rng)
        decoded = FORMAT.decode_payload(llrs, header)
        wrong.append(np.frombuffer(decoded, np.uint8) != np.frombuffer(sent, np.uint8))
    stream = np.concatenate(wrong)[: packets * PACKET_BYTES]
    return float(stream.reshape(packets, -1).any(axis=1).mean())


def threshold_db(constellation: str, code: str, packets: int = 2000) -> float:
    """A coarse search from below, then fine steps, and interpolation in the log of the loss."""
    snr_db = -10.0
    for step_db in (4, 1, 0.25):
        while packet_loss(constellation, code, snr_db + step_db, packets // 20) > 3 * LOSS:
            snr_db += step_db
    losses = [packet_loss(constellation, code, snr_db, packets)]
    while len(losses) < 2 or losses[-1] > LOSS:
        snr_db += STEP_DB
        losses.append(max(packet_loss(constellation, code, snr_db, packets), 0.5 / packets))
    return snr_db - STEP_DB * math.log(LOSS / losses[-1]) / math.log(losses[-2] / losses[-1])


def main(constellations: list[str]) -> None:
    print("constellation  code       bytes a frame  threshold, dB  over Shannon's limit, dB")
    for constellation in constellations:
        for code in CODES:
            size, found = FORMAT.capacity(constellation, code), threshold_db(constellation, code)
            symbols = (GRID.data_rows - len(FORMAT.qpsk_rows)) * GRID.doppler_bins
            limit = 10 * math.log10(2 ** (8 * size / symbols) - 1)
            row = f"{constellation:15}{code:11}{size:13}{found:15.2f}{found - limit:26.2f}"
            print(row, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or list(CONSTELLATIONS))
