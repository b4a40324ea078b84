"""Packet loss along a 550 km pass at 14 dB. Usage: satellite_pass.py PICTURE [BURSTS]"""

import sys
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from otfsod import CosineTraining, Grid, Path, PhysicalPath, estimate, propagate, scenario
from otfsod._simulation.packets import send_burst
from otfsod._simulation.settings import Settings
from otfsod._simulation.tally import Outcome

GRID = Grid()
SETTINGS = Settings("per", GRID, snr_db=14).resolved()
PILOT_FRAME = CosineTraining.from_snr(GRID)
CASES = {
    "Four satellites at 2 GHz": {"satellites": 4, "carrier_hz": 2e9},
    "One satellite at 20 GHz": {"satellites": 1, "carrier_hz": 20e9},
}


@dataclass
class Sample:
    time_s: float
    true: list[PhysicalPath]
    found: list[PhysicalPath]
    aliased: list[PhysicalPath]
    packets: Outcome


def ordinary_estimate(paths: list[Path], rng: np.random.Generator) -> list[Path]:
    """What an embedded pilot shows, without the sidelobes 10 dB under its strongest echo."""
    noise = rng.normal(0, 0.5**0.5, 2 * GRID.frame_samples).view(complex)
    received = propagate(PILOT_FRAME.samples, paths, GRID) + noise
    found = estimate(received, PILOT_FRAME, "embedded").paths
    strongest = max((abs(path.gain) for path in found), default=0)
    return [path for path in found if abs(path.gain) ** 2 > strongest**2 / 10]


def fly(options: dict, count: int) -> list[Sample]:
    samples = []
    times = np.linspace(0, scenario("pass", GRID, **options).duration_s, count)
    for seed, time_s in enumerate(times):
        # A seed for each burst draws its residual delays afresh.
        paths = scenario("pass", GRID, seed, **options).paths(time_s)
        rng = np.random.default_rng([1, seed])
        packets, reports = send_burst(SETTINGS, paths, rng, seed)
        true = [path.physical(GRID) for path in paths]
        found = [path for report in reports for path in report.paths]
        aliased = [path.physical(GRID) for path in ordinary_estimate(paths, rng)]
        samples.append(Sample(time_s, true, found, aliased, packets))
    return samples


def summarise(title: str, samples: list[Sample]) -> None:
    lost = sum(sample.packets.errors for sample in samples)
    sent = sum(sample.packets.units for sample in samples)
    errors = [
        min((abs(found.doppler_hz - path.doppler_hz) for found in sample.found), default=np.inf)
        for sample in samples
        for path in sample.true
    ]
    print(
        f"{title}: {len(samples)} bursts, {lost} of {sent} packets lost ({lost / sent:.2%}); "
        f"Doppler error {np.median(errors):.1f} Hz median, {max(errors):.1f} Hz at most"
    )


def draw(axes: Axes, samples: list[Sample], options: dict) -> None:
    model = scenario("pass", GRID, **options)
    times = np.linspace(0, model.duration_s, 2000)
    true = [(t, p.physical(GRID)) for t in times for p in model.paths(t)]
    aliased = [(s.time_s, p) for s in samples for p in s.aliased]
    found = [(s.time_s, p) for s in samples for p in s.found]
    for points, label, colour, size in [
        (true, "true", "0.78", 8),
        (aliased, "embedded pilot (aliased)", "C3", 2),
        (found, "otfsod", "C0", 3),
    ]:
        seconds, kilohertz = np.array([(t, path.doppler_hz / 1e3) for t, path in points]).T
        axes.plot(seconds, kilohertz, ".", color=colour, markersize=size, label=label)
    axes.set(xlabel="Time from the first rise (s)", ylabel="Doppler (kHz)")
    axes.grid(alpha=0.3)


def main(picture: str, count: int = 200) -> None:
    figure = Figure(figsize=(11, 4.6), dpi=100, layout="constrained")
    for (title, options), axes in zip(CASES.items(), figure.subplots(1, len(CASES)), strict=True):
        samples = fly(options, count)
        summarise(title, samples)
        together = [sample for sample in samples if len(sample.true) == options["satellites"]]
        if len(together) < len(samples):
            summarise("  with all in view", together)
        draw(axes, samples, options)
        axes.set_title(title)
    axes.legend(loc="upper right", markerscale=2, frameon=False)
    figure.savefig(picture)


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
