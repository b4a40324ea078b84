"""Packet loss from satellites that are not aligned, with QPSK at LDPC rate 1/2.

Usage: satellite_pass.py pass PICTURE [MOMENTS]    along a pass of four, at 6 dB
       satellite_pass.py snr PICTURE [CHANNELS]    against SNR, for one, two and four
"""

import math
import sys
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from otfsod import (
    BurstReport,
    Channel,
    Grid,
    Impairments,
    Packet,
    PhysicalPath,
    Receiver,
    Transmitter,
    scenario,
)
from otfsod._channels.base import Scenario

GRID = Grid()
CODE = "ldpc-1/2"
PACKET_BYTES = 1000
PASS = {"satellites": 4, "alignment": "none"}
PASS_SNR_DB = 6
# Two bursts back to back, which overlap at the receiver, take under this long.
MOMENT_S = 0.1
EQUAL_SATELLITES = {"equal_magnitudes": True, "max_delay_s": 7e-3}
TOTAL_SNRS_DB = np.arange(0.5, 4.6, 0.5)


@dataclass
class Heard:
    lost: int
    sent: int
    reports: list[BurstReport]


def send(
    model: Scenario,
    snr_db: float,
    seed: int,
    bursts: int = 1,
    impairments: Impairments | None = None,
) -> Heard:
    """Full bursts back to back, amid noise. The receiver is told nothing."""
    rng = np.random.default_rng([1, seed])
    transmitter, receiver = Transmitter(GRID, code=CODE), Receiver(GRID)
    packets, air = [], [np.zeros(rng.integers(GRID.frame_samples), np.complex64)]
    while len(air) <= bursts:
        packets.append(Packet(rng.bytes(PACKET_BYTES), len(packets)))
        air += transmitter.send(packets[-1].payload)
    # The last packet did not fit, and so is what sent the burst off.
    sent = set(packets[:-1])
    channel = Channel(
        model,
        GRID,
        snr_db=snr_db,
        signal_power=transmitter.signal_power,
        samples_per_symbol=2,
        impairments=impairments,
        seed=seed,
    )
    heard = [item for samples in air for item in receiver.process(channel.process(samples))]
    heard += receiver.process(channel.process(np.zeros(channel.echo_samples + GRID.frame_samples)))
    heard += receiver.process(channel.flush()) + receiver.flush()
    lost = sent - {item for item in heard if isinstance(item, Packet)}
    return Heard(len(lost), len(sent), [item for item in heard if isinstance(item, BurstReport)])


def true_paths(model: Scenario, time_s: float = 0.0) -> list[PhysicalPath]:
    return [path.physical(GRID) for path in model.paths(time_s)]


def fly(carrier_hz: float, moments: int, column: list[Axes]) -> None:
    whole = scenario("pass", GRID, carrier_hz=carrier_hz, **PASS)
    lost = sent = satellites = missed = 0
    found = []
    for seed, time_s in enumerate(np.linspace(0, whole.duration_s - MOMENT_S, moments)):
        model = scenario("pass", GRID, carrier_hz=carrier_hz, start_s=time_s, **PASS)
        heard = send(model, PASS_SNR_DB, seed, bursts=2)
        lost, sent = lost + heard.lost, sent + heard.sent
        if heard.lost:
            print(f"  seed {seed}, at {time_s:.3f} s: {heard.lost} of {heard.sent} lost")
        paths = heard.reports[0].paths if heard.reports else []
        found += [(time_s, path.doppler_hz, path.delay_s) for path in paths]
        true = true_paths(model)
        satellites += len(true)
        missed += sum(not is_among(path, true, paths) for path in true)
    print(
        f"{carrier_hz / 1e9:g} GHz: {lost} of {sent} packets lost ({lost / sent:.2%}); "
        f"{satellites - missed} of {satellites} satellites reported within 1 us and 200 Hz",
        flush=True,
    )
    draw_pass(column, whole, found)
    column[0].set_title(f"{carrier_hz / 1e9:g} GHz: {lost} of {sent:,} packets lost")


def is_among(path: PhysicalPath, true: list[PhysicalPath], found: list[PhysicalPath]) -> bool:
    delay_s = path.delay_s - min(other.delay_s for other in true)
    return any(
        abs(other.delay_s - delay_s) < 1e-6 and abs(other.doppler_hz - path.doppler_hz) < 200
        for other in found
    )


def draw_pass(column: list[Axes], model: Scenario, found: list[tuple[float, ...]]) -> None:
    true = []
    for time_s in np.linspace(0, model.duration_s, 1500):
        paths = true_paths(model, time_s)
        earliest = min((path.delay_s for path in paths), default=0)
        true += [(time_s, path.doppler_hz, path.delay_s - earliest) for path in paths]
    for points, label, colour, size in [(true, "true", "0.8", 8), (found, "reported", "C0", 3)]:
        seconds, doppler_hz, delay_s = np.array(points).T
        for axes, values in zip(column, (doppler_hz / 1e3, delay_s * 1e3), strict=True):
            axes.plot(seconds, values, ".", color=colour, markersize=size, label=label)
    column[0].set(ylabel="Doppler (kHz)")
    column[0].legend(loc="upper right", markerscale=2, frameon=False)
    column[1].set(xlabel="Time from the first rise (s)", ylabel="Delay after the earliest (ms)")


def along_a_pass(moments: int = 100) -> Figure:
    figure = Figure(figsize=(11, 6), dpi=100, layout="constrained")
    columns = figure.subplots(2, 2, sharex=True).T
    for carrier_hz, column in zip((2e9, 20e9), columns, strict=True):
        fly(carrier_hz, moments, list(column))
    return figure


def loss_at(satellites: int, total_snr_db: float, channels: int, harsh: bool) -> float:
    lost = sent = 0
    for seed in range(channels):
        model = scenario("drifting", GRID, seed, path_count=satellites, **EQUAL_SATELLITES)
        heard = send(model, total_snr_db, seed, impairments=Impairments.harsh() if harsh else None)
        lost, sent = lost + heard.lost, sent + heard.sent
    radios = "harsh" if harsh else "clean"
    print(f"{satellites}, {radios}, {total_snr_db:g} dB in all: {lost} of {sent} lost", flush=True)
    return lost / sent


def against_snr(channels: int = 20) -> Figure:
    figure = Figure(figsize=(8, 4), dpi=100, layout="constrained")
    axes = figure.subplots()
    for satellites, name, colour in [(4, "four", "C0"), (2, "two", "C1"), (1, "one", "C2")]:
        each_db = TOTAL_SNRS_DB - 10 * math.log10(satellites)
        for harsh, style, label in [(False, "o-", name), (True, "x--", f"{name}, harsh")]:
            losses = [loss_at(satellites, snr_db, channels, harsh) for snr_db in TOTAL_SNRS_DB]
            axes.plot(each_db, 100 * np.array(losses), style, color=colour, label=label)
    axes.set(xlabel="Es/N0 of each satellite (dB)", ylabel="Packets lost (%)")
    axes.legend(title="Satellites", frameon=False)
    return figure


def main(part: str, picture: str, *count: str) -> None:
    figure = {"pass": along_a_pass, "snr": against_snr}[part](*map(int, count))
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    figure.savefig(picture)


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[1] not in ("pass", "snr"):
        sys.exit(__doc__)
    main(*sys.argv[1:])
