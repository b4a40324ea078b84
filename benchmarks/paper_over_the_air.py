"""Bit error rates of the paper_usrp flowgraphs' chain through emulated radios, at 20 dB."""

import dataclasses

import numpy as np
from gnuradio import blocks, gr, otfsod

from otfsod import Channel, CosineTraining, Grid, Impairments, detect, estimate, scenario
from otfsod._receiver.synchroniser import Synchroniser

GRID = Grid(128, 64, 16)
TRAINING = CosineTraining.from_snr(GRID, 20, 20, noise_var=0.01, frequency=16)
BITS = np.random.default_rng(0).integers(0, 2, (10, 2 * GRID.data_rows * GRID.doppler_bins))
CHANNELS = 100
RADIOS = Impairments(carrier_offset_hz=12_345, clock_error_ppm=5, dc_offset_db=-25)
NOISY_RADIOS = dataclasses.replace(RADIOS, phase_noise_linewidth_hz=1)
# The scenario, the radios, and the data frames in a burst.
CASES = {
    "one path": ("awgn", RADIOS, 10),
    "Scenario A": ("a", RADIOS, 10),
    "a room": ("room", RADIOS, 10),
    "off the grid": ("off-grid", RADIOS, 10),
    "one path, 1 Hz of phase noise": ("awgn", NOISY_RADIOS, 10),
    "the same, 2 data frames": ("awgn", NOISY_RADIOS, 2),
}
ESTIMATORS = ("two-stage", "joint")


def transmit(frames: int) -> tuple[np.ndarray, float]:
    """One burst, and the power of its data."""
    sender = otfsod.frame_transmitter(TRAINING, frames, samples_per_symbol=2)
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    flowgraph.connect(blocks.vector_source_b(BITS[:frames].ravel().tolist()), sender, sink)
    otfsod.run(flowgraph)
    return np.array(sink.data(), np.complex64), sender.signal_power


def error_rate(heard: list[np.ndarray], frames: int, estimator: str) -> float:
    """As the estimator and equaliser blocks work. A missing frame counts as half wrong."""
    rates = np.full(frames, 0.5)
    found = estimate(heard[0], TRAINING, method=estimator) if heard else None
    for age, frame in enumerate(heard[1 : 1 + frames], 1):
        paths = [path.advanced(age, GRID) for path in found.paths]
        paths = [path for path in paths if path.delay <= GRID.zero_pad]
        before = TRAINING if age == 1 else None
        bits = detect(frame, paths, GRID, found.noise_var, method="mrc", preceded_by=before).bits
        rates[age - 1] = np.mean(bits.ravel() != BITS[age - 1])
    return float(rates.mean())


def measure(name: str, radios: Impairments, frames: int) -> np.ndarray:
    """The error rate for each channel and estimator."""
    sent, power = transmit(frames)
    settings = {"snr_db": 20, "signal_power": power, "samples_per_symbol": 2, "impairments": radios}
    rates = []
    for seed in range(CHANNELS):
        paths = scenario(name, GRID, seed, **({"unit_power": True} if name == "a" else {}))
        finder = Synchroniser(TRAINING, data_frames=frames, samples_per_symbol=2)
        samples = Channel(paths, GRID, seed=seed, **settings).process(np.pad(sent, 5000))
        heard = [frame.samples for frame in finder.process(samples) + finder.flush()]
        rates.append([error_rate(heard, frames, estimator) for estimator in ESTIMATORS])
    return np.array(rates)


if __name__ == "__main__":
    print(f"Of {CHANNELS} bursts: the median bit error rate, and the share of bursts above 0.01")
    for label, case in CASES.items():
        columns = zip(ESTIMATORS, measure(*case).T, strict=True)
        cells = [f"{name} {np.median(r):.1e}, {np.mean(r > 0.01):4.0%}" for name, r in columns]
        print(f"{label:30}", *cells, sep="   ")
