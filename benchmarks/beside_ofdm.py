"""OTFS beside OFDM with the same code: the SNR for 1 % packet loss, and the payload rate.

Usage: beside_ofdm.py PICTURE [CHANNELS]

OTFS goes through the whole receiver, told nothing. OFDM is told each frame's start and mean Doppler
shift, and has a spacing, a prefix and pilots chosen for the channel. Both meet the same channels,
and every one counts.
"""

import math
import sys
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import otfsod
from otfsod._simulation.codeword import frame_bytes
from otfsod._simulation.settings import Settings
from otfsod._simulation.trial import Trial
from otfsod._simulation.waveforms import ofdm_link

TARGET, STEP_DB, COARSE_DB = 0.01, 0.5, (15, 20, 30)
SEED = 1000  # OFDM's settings were chosen on seed 0

# OFDM's frames do not depend on each other, so two are as good a sample as a burst of ten.
OFDM_FRAMES = 2


class Row(NamedTuple):
    """Both links fail at `lowest_db`."""

    name: str
    lowest_db: float
    channel: dict[str, Any]
    spacing_khz: float
    prefix_us: float
    pilot_every: int


UNALIGNED = {"scenario": "drifting", "path_count": 4, "equal_magnitudes": True, "max_delay_s": 7e-3}
EVA = {"scenario": "eva", "speed_kmh": 500, "carrier_hz": 4e9}
ROWS = [
    Row("white noise", 0, {"scenario": "awgn"}, 15, 0.5, 100),
    Row("a room", 1, {"scenario": "room"}, 15, 1, 50),
    Row("EVA at 500 km/h", 2, EVA, 30, 2.7, 16),
    Row("Scenario A", 4, {"scenario": "a"}, 15, 2.7, 16),
    Row("Scenario B", 4, {"scenario": "b"}, 15, 2.7, 16),
    Row("four unaligned satellites", 1, UNALIGNED, 30, 2.7, 16),
    Row("the same, `ldpc-1/10`", -7.5, UNALIGNED | {"code": "ldpc-1/10"}, 30, 2.7, 8),
]


def links(row: Row) -> tuple[Settings, Settings]:
    otfs = Settings("per", code="ldpc-1/2", seed=SEED).varied(**row.channel)
    return otfs, otfs.varied(
        waveform="ofdm",
        data_frames=OFDM_FRAMES,
        ofdm_spacing_hz=1e3 * row.spacing_khz,
        ofdm_prefix_s=1e-6 * row.prefix_us,
        ofdm_pilot_every=row.pilot_every,
    )


def loss(settings: Settings, index: int) -> float:
    return Trial(index).measure(settings.resolved()).value


def needed_snr(pool: Executor, settings: Settings, lowest_db: float, count: int) -> float:
    """The first SNR, from below, at which all the channels together meet the target."""
    badness = np.zeros(count)

    def meets_target(snr_db: float) -> bool:
        # The worst channels go first, so that a miss shows early.
        order, total = np.argsort(-badness, kind="stable").tolist(), 0.0
        jobs = [pool.submit(loss, settings.varied(snr_db=snr_db), index) for index in order]
        for index, job in zip(order, jobs, strict=True):
            total += (lost := job.result())
            badness[index] = lost if lost else -1
            if total > TARGET * count:
                for later in jobs:
                    later.cancel()
                return False
        return True

    if meets_target(lowest_db):
        raise ValueError(f"the link already works at {lowest_db} dB; start lower")
    snrs_db = [*np.arange(lowest_db + STEP_DB, COARSE_DB[0], STEP_DB).tolist(), *COARSE_DB]
    return next(filter(meets_target, snrs_db), math.inf)


def rates(otfs: Settings, ofdm: Settings) -> tuple[float, float]:
    """In Mbit/s, with training, headers, pilots, guards and gaps counted as time."""
    transmitter = otfsod.Transmitter(code=otfs.code)
    (burst,) = transmitter.send(bytes(transmitter.max_payload))
    frame_s = ofdm_link(ofdm).layout.samples / ofdm.grid.symbol_rate
    return (
        8e-6 * transmitter.max_payload * transmitter.sample_rate / burst.size,
        8e-6 * frame_bytes(ofdm.grid, 2, ofdm.code) / frame_s,
    )


def draw(picture: str, snrs_db: np.ndarray, mbits: np.ndarray) -> None:
    figure = Figure(figsize=(9, 4.2), dpi=100, layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    places = np.arange(len(ROWS))
    for side, name in enumerate(("OTFS, told nothing", "OFDM, told the timing")):
        heights, works = places + 0.36 * side - 0.18, np.isfinite(snrs_db[:, side])
        bars = left.barh(heights, np.where(works, snrs_db[:, side], 0), 0.36, label=name)
        left.bar_label(bars, [words(snr_db) for snr_db in snrs_db[:, side]], padding=3, size=8)
        bars = right.barh(heights, mbits[:, side] * works, 0.36)
        right.bar_label(
            bars,
            [f"{m:.2f}" * int(w) for m, w in zip(mbits[:, side], works, strict=True)],
            padding=3,
            size=8,
        )
    left.set_yticks(places, [row.name.replace("`", "") for row in ROWS])
    left.invert_yaxis()
    left.set_xlabel("Es/N0 for 1 % packet loss (dB); less is better")
    right.set_xlabel("Payload (Mbit/s)")
    for axes in (left, right):
        axes.margins(x=0.2)
    figure.legend(loc="upper center", ncols=2, frameon=False)
    figure.suptitle(" ")
    figure.savefig(picture)


def words(snr_db: float) -> str:
    return f"{snr_db:g} dB" if snr_db < math.inf else "never"


def main(picture: str, channels: str = "100") -> None:
    print("| channel | OTFS | Mbit/s | OFDM | Mbit/s | its spacing, prefix and pilots |")
    print("|---" * 6 + "|")
    snrs_db, mbits = [], []
    with ProcessPoolExecutor() as pool:
        for row in ROWS:
            pair = links(row)
            snrs_db.append([needed_snr(pool, link, row.lowest_db, int(channels)) for link in pair])
            mbits.append(rates(*pair))
            cells = (f"{words(a)} | {b:.2f}" for a, b in zip(snrs_db[-1], mbits[-1], strict=True))
            choice = f"{row.spacing_khz} kHz, {row.prefix_us} µs, 1 in {row.pilot_every}"
            print(f"| {row.name} | {' | '.join(cells)} | {choice} |", flush=True)
    draw(picture, np.array(snrs_db), np.array(mbits))


if __name__ == "__main__":
    main(*sys.argv[1:])
