"""The estimators and detectors against their bounds, and the radio through its impairments.

Usage: accuracy.py [PART...], of estimation, detection, files, tracking and fading. Each takes a few
minutes. Channel i has seed i, and every channel counts.
"""

import dataclasses
import statistics
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import otfsod
from otfsod import Grid, Impairments, Packet, Path
from otfsod._simulation.metrics import matched_filter_bound, nmse_bound
from otfsod._simulation.packets import wrong_bits_by_frame
from otfsod._simulation.settings import Settings

GRID = Grid()
HARSH = Impairments.harsh()


def over(count: int, trial: Callable[..., Any], *arguments: Any, **options: Any) -> np.ndarray:
    with ProcessPoolExecutor() as pool:
        return np.array(list(pool.map(partial(trial, *arguments, **options), range(count))))


def noisy(samples: np.ndarray, paths: list[Path], noise_var: float, seed: int) -> np.ndarray:
    noise = np.random.default_rng([7, seed]).normal(0, (noise_var / 2) ** 0.5, 2 * samples.size)
    return otfsod.propagate(samples, paths, GRID) + noise.view(complex)


def estimate_once(method: str, cosine: bool, scenario: str, seed: int, **options: Any) -> Any:
    noise_var = 10**-1.5
    training = otfsod.FlatTraining(GRID)
    if cosine:
        training = otfsod.CosineTraining.from_snr(GRID, 12, 28, noise_var)
    paths = otfsod.scenario(scenario, GRID, seed, **options).paths()
    found = otfsod.estimate(noisy(training.samples, paths, noise_var, seed), training, method)
    return otfsod.nmse(found.paths, paths, GRID), nmse_bound(paths, training, noise_var)


def estimation() -> Iterator[str]:
    yield "| estimator, frame, channel | mean NMSE | median | above 1e-2 | bound | mean / bound |"
    for title, arguments, options in [
        ("`two-stage`, cosine, A", ("two-stage", True, "a"), {}),
        ("`joint`, cosine, A", ("joint", True, "a"), {}),
        ("`joint`, cosine, A, equal magnitudes", ("joint", True, "a"), {"equal_magnitudes": True}),
        ("`joint`, flat, A", ("joint", False, "a"), {}),
        ("`joint`, flat, off the grid", ("joint", False, "off-grid"), {}),
        ("`joint`, cosine, off the grid", ("joint", True, "off-grid"), {}),
    ]:
        error, bound = over(2000, estimate_once, *arguments, **options).T
        yield (
            f"| {title} | {error.mean():.1e} | {np.median(error):.1e} "
            f"| {np.mean(error > 1e-2):.2%} | {bound.mean():.1e} "
            f"| {error.mean() / bound.mean():.2f} |"
        )


def detect_once(scenario: str, unit: bool, constellation: str, snr_db: float, seed: int) -> Any:
    """Bit error rates: the bound, then `mrc`, `soft`, and `soft` on the estimated channel."""
    noise_var, training = 10 ** (-snr_db / 10), otfsod.FlatTraining(GRID)
    paths = otfsod.scenario(scenario, GRID, seed).paths()
    scale = sum(abs(path.gain) ** 2 for path in paths) ** -0.5 if unit else 1
    paths = [dataclasses.replace(path, gain=path.gain * scale) for path in paths]
    width = {"qpsk": 2, "16qam": 4, "64qam": 6}[constellation]
    bits = np.random.default_rng([8, seed]).integers(
        0, 2, GRID.data_rows * GRID.doppler_bins * width
    )
    sent = np.concatenate([training.samples, otfsod.modulate(bits, GRID, constellation)])
    first, second = np.split(noisy(sent, paths, noise_var, seed), 2)
    estimate = otfsod.estimate(first, training)
    rates = [matched_filter_bound(paths, GRID, noise_var, constellation)]
    for method, known, variance in [
        ("mrc", paths, noise_var),
        ("soft", paths, noise_var),
        ("soft", estimate.paths, estimate.noise_var),
    ]:
        later = [path.advanced(1, GRID) for path in known]
        found = otfsod.detect(
            second, later, GRID, variance, method, constellation, preceded_by=training
        )
        rates.append(np.mean(found.bits != bits))
    return rates


def detection() -> Iterator[str]:
    yield "| channel | constellation | SNR | bound | `mrc` | `soft` | `soft`, estimated channel |"
    for title, scenario, unit, constellation, snrs_db in [
        ("A", "a", False, "qpsk", (10, 15, 20)),
        ("A, unit power", "a", True, "qpsk", (11, 11.2)),
        ("off the grid", "off-grid", True, "qpsk", (11, 11.2)),
        ("A, unit power", "a", True, "16qam", (16, 18, 20, 24)),
        ("A, unit power", "a", True, "64qam", (22, 24, 26, 30)),
    ]:
        for snr_db in snrs_db:
            rates = over(1000, detect_once, scenario, unit, constellation, snr_db).mean(axis=0)
            cells = " | ".join(f"{rate:.2e}" if rate else "0" for rate in rates)
            yield f"| {title} | {constellation} | {snr_db} dB | {cells} |"


def hear(
    transmitter: otfsod.Transmitter, payloads: list[bytes], paths: list[Path], seed: int, **air: Any
) -> Iterator[Any]:
    channel = otfsod.Channel(
        paths, GRID, signal_power=transmitter.signal_power, samples_per_symbol=2, seed=seed, **air
    )
    receiver = otfsod.Receiver()
    silence = np.zeros(2000 + 977 * seed % 60000, np.complex64)
    bursts = (burst for payload in payloads for burst in transmitter.send(payload))
    for source in (lambda: [silence], lambda: bursts, transmitter.flush, lambda: [silence]):
        for samples in source():
            yield from receiver.process(channel.process(samples))
    yield from receiver.flush()


def lose(scenario: str, snr_db: float, faults: Impairments, count: int, seed: int) -> float:
    """The share lost of `count` packets of 1,000 bytes."""
    rng = np.random.default_rng([9, seed])
    payloads = [rng.bytes(1000) for _ in range(count)]
    paths = otfsod.scenario(scenario, GRID, seed).paths()
    events = hear(otfsod.Transmitter(), payloads, paths, seed, snr_db=snr_db, impairments=faults)
    return 1 - len({e.payload for e in events if isinstance(e, Packet)} & set(payloads)) / count


def files() -> Iterator[str]:
    for scenario in ("drifting", "room"):
        lost = over(100, lose, scenario, 10, HARSH, 1000)
        yield f"{scenario}: 1 MB whole in {np.sum(lost == 0)} of 100; {lost.mean():.3%} lost"


def fading() -> Iterator[str]:
    yield "| channel | phase noise | SNR | packets lost |"
    cases = [("drifting", 1, snr_db) for snr_db in (4, 5, 6)]
    cases += [("drifting", linewidth_hz, 12) for linewidth_hz in (30, 100, 300)]
    cases += [(name, 1, 20) for name in ("ntn-tdl-a", "ntn-tdl-b", "ntn-tdl-c", "ntn-tdl-d", "eva")]
    for scenario, linewidth_hz, snr_db in cases:
        faults = dataclasses.replace(HARSH, phase_noise_linewidth_hz=linewidth_hz)
        lost = over(100, lose, scenario, snr_db, faults, 36).mean()
        yield f"| `{scenario}` | {linewidth_hz} Hz | {snr_db} dB | {lost:.1%} |"


def errors_by_frame(seed: int) -> Any:
    paths = otfsod.scenario("off-grid", GRID, seed).paths()
    rate = 680 * GRID.frame_duration**2
    paths = [dataclasses.replace(p, doppler_rate=rate * (-1) ** i) for i, p in enumerate(paths)]
    settings = Settings("ber", estimator="receiver", snr_db=10, data_frames=10).resolved()
    wrong = wrong_bits_by_frame(settings, paths, np.random.default_rng([10, seed]), seed)
    return np.unpackbits(wrong, axis=1).mean(axis=1)


def tracking() -> Iterator[str]:
    rates = over(200, errors_by_frame).mean(axis=0)
    for frame, rate in enumerate(rates, 1):
        snr_db = 20 * np.log10(-statistics.NormalDist().inv_cdf(rate))
        yield f"frame {frame}: BER {rate:.2e}, as in plain noise at {snr_db:.2f} dB"


if __name__ == "__main__":
    parts = {part.__name__: part for part in (estimation, detection, files, tracking, fading)}
    for name in sys.argv[1:] or parts:
        for line in parts[name]():
            print(line, flush=True)
