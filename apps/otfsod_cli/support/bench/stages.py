"""Each stage on its own, called from Python, on one core."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import otfsod
from otfsod import _core
from otfsod._checks import Samples
from otfsod._framing.frame import FrameFormat
from otfsod._framing.header import Header
from otfsod._receiver.channel.branch import Branch
from otfsod._receiver.stream.history import History
from otfsod._waveform.pulse import shape_pulses
from otfsod._waveform.training import Training
from otfsod_cli.support.bench import plain_numpy
from otfsod_cli.support.bench.timing import GRID, NOISE_VAR, Result, Stopwatch, burst, trials

# The plain NumPy versions are too slow for all of the channels, and get this many.
_FEW = 5
_CHANNELS = 100


def _repeat(
    name: str, work: Callable[[], Any], share: float, samples_per_symbol: int = 1
) -> Result:
    watch = Stopwatch(name, GRID, samples_per_symbol)
    work()
    repeats = trials(1000, share)
    with watch.lap(len(repeats)):
        for _ in repeats:
            work()
    return watch.result()


def _kernels(share: float) -> Iterator[Result]:
    floor = Stopwatch("bare FFTW DZT (floor)")
    seconds = _core.time_bare_transforms(GRID.delay_bins, GRID.doppler_bins, 1000)
    floor.add(1, seconds, seconds)
    yield floor.result()

    format = FrameFormat(GRID)
    payload = np.random.default_rng(0).bytes(format.capacity("qpsk", "1/2"))
    header = Header("qpsk", "1/2", len(payload), 0)
    symbols = format.encode(header, payload)
    frame = otfsod.idzt(symbols, GRID)
    llrs = symbols[: GRID.data_rows].view(np.float32).reshape(GRID.data_rows, -1, 2)
    paths = otfsod.scenario("off-grid", GRID).paths()
    history, branch, correction = History(), Branch(GRID, 2), _core.Correction(0, 0, 1)
    history.append(shape_pulses(frame, 2, gap=0))
    yield _repeat("dzt", lambda: otfsod.dzt(frame, GRID), share)
    yield _repeat("idzt", lambda: otfsod.idzt(symbols, GRID), share)
    yield _repeat("encoder and mapper", lambda: format.encode(header, payload), share)
    yield _repeat("pulse shaper", lambda: shape_pulses(frame, 2, gap=0), share, 2)
    yield _repeat("emulator, 5 off-grid paths", lambda: otfsod.propagate(frame, paths, GRID), share)
    yield _repeat("matched filter", lambda: branch.frame(history, 0, correction), share, 2)
    yield _repeat("Viterbi decoder", lambda: format.decode_payload(llrs, header), share)

    # Noise never passes a CRC, so every code block takes all ten iterations.
    ldpc = Header("qpsk", "ldpc-1/2", format.capacity("qpsk", "ldpc-1/2"), 0)
    noise = np.random.default_rng(0).normal(0, 3, llrs.shape).astype(np.float32)
    yield _repeat(
        "LDPC encoder and mapper", lambda: format.encode(ldpc, payload[: ldpc.length]), share
    )
    yield _repeat(
        "LDPC decoder, 10 iterations", lambda: format.decoder(ldpc).decode(noise, 10), share
    )


def _estimator(
    name: str, estimate: Callable[..., otfsod.Estimate], training: Training, seeds: range
) -> Result:
    watch = Stopwatch(name)
    estimate(training.samples, training)
    for seed in seeds:
        paths = otfsod.scenario("a", GRID, seed).paths()
        _, (received,) = burst(training, paths, 0, seed)
        with watch.lap():
            found = estimate(received, training)
        watch.errors.append(otfsod.nmse(found.paths, paths, GRID))
    return watch.result("NMSE")


def _detector(name: str, detect: Callable[..., Samples], scenario: str, seeds: range) -> Result:
    watch = Stopwatch(name)
    training = otfsod.FlatTraining(GRID)
    for seed in seeds:
        paths = otfsod.scenario(scenario, GRID, seed).paths()
        # The second data frame is clear of the training frame's echoes.
        bits, frames = burst(training, paths, 2, seed)
        paths = [path.advanced(2, GRID) for path in paths]
        with watch.lap():
            symbols = detect(frames[2], paths, GRID, NOISE_VAR)
        signs = np.stack([symbols.real, symbols.imag], axis=-1).ravel() < 0
        watch.errors.append(np.mean(signs != bits[1]))
    return watch.result("BER")


def _kernel(method: str) -> Callable[..., Samples]:
    def detect(
        frame: Samples, paths: list[otfsod.Path], grid: otfsod.Grid, noise_var: float
    ) -> Samples:
        return otfsod.detect(frame, paths, grid, noise_var, method).symbols

    return detect


def measure(share: float) -> Iterator[Result]:
    yield from _kernels(share)
    few, seeds = trials(_FEW, share), trials(_CHANNELS, share)
    flat = otfsod.FlatTraining(GRID)
    cosine = otfsod.CosineTraining.from_snr(GRID, noise_var=NOISE_VAR)

    def two_stage(received: Samples, training: Training) -> otfsod.Estimate:
        return otfsod.estimate(received, training, "two-stage")

    yield _estimator("two-stage, cosine", two_stage, cosine, seeds)
    yield _estimator("joint, cosine", otfsod.estimate, cosine, seeds)
    yield _estimator("joint, flat", otfsod.estimate, flat, seeds)
    yield _estimator("joint, flat, plain NumPy", plain_numpy.joint, flat, few)
    detectors: list[tuple[str, Callable[..., Samples], str, range]] = [
        ("mrc", _kernel("mrc"), "a", seeds),
        ("mrc, plain NumPy", lambda *frame: plain_numpy.mrc(*frame[:3]), "a", few),
        ("soft", _kernel("soft"), "a", seeds),
        ("soft, plain NumPy", plain_numpy.soft, "a", few),
        ("soft, off the grid", _kernel("soft"), "off-grid", seeds),
    ]
    for detector in detectors:
        yield _detector(*detector)
