"""The kernels of lib/bindings. Each object owns scratch memory and serves one thread at a time."""

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from otfsod._checks import Samples
from otfsod._path import Path

# The arguments of a Path.
_PathFields = tuple[float, float, complex, float, float]

compiler: str
instruction_sets: list[str]
pulse_reach: int

def use_instruction_set(index: int, /) -> None: ...
def time_bare_transforms(rows: int, blocks: int, repeats: int, /) -> float: ...
def raised_cosine(t: ArrayLike, /) -> Any: ...
def copy_finite(samples: ArrayLike, out: Samples) -> None: ...
def subtract_unless_blanked(samples: ArrayLike, signal: ArrayLike, out: Samples) -> None: ...
def solve_definite(
    matrix: ArrayLike, right_side: ArrayLike, /
) -> tuple[bool, NDArray[np.float64], NDArray[np.float64], float]: ...

class Zak:
    def __init__(self, rows: int, blocks: int, /) -> None: ...
    def forward(self, samples: ArrayLike, /) -> Samples: ...
    def inverse(self, symbols: ArrayLike, /) -> Samples: ...

class PulseShaper:
    reach: ClassVar[int]
    def __init__(self, samples_per_symbol: int, amplitude: float, /) -> None: ...
    def shape(self, symbols: ArrayLike, zeros_after: int, /) -> Samples: ...

def most_likely_number(llrs: ArrayLike, masks: ArrayLike, last: int, /) -> tuple[int, float]: ...

class Code:
    @property
    def message_bytes(self) -> int: ...
    @property
    def codeword_bits(self) -> int: ...
    @property
    def iterative(self) -> bool: ...

class Uncoded(Code):
    def __init__(self, message_bytes: int, /) -> None: ...

class ConvolutionalCode(Code):
    def __init__(self, message_bytes: int, /) -> None: ...

class LdpcCode(Code):
    def __init__(
        self, entries: list[list[int]], lifting: int, blocks: int, block_bytes: int, /
    ) -> None: ...

class Field:
    def __init__(
        self,
        code: Code,
        sources: ArrayLike,
        scrambler: ArrayLike,
        rows: ArrayLike,
        points: ArrayLike,
    ) -> None: ...
    def encode(self, message: ArrayLike, frame: Samples) -> None: ...

class FieldDecoder:
    def __init__(self, field: Field) -> None: ...
    def start(self, length: int, /) -> None: ...
    def decode(self, llrs: ArrayLike, iterations: int, /) -> tuple[bytes, bool, float]: ...
    def extrinsic(self, frame: NDArray[np.float32]) -> None: ...
    def symbols(self, frame: Samples) -> None: ...

class Multipath:
    def __init__(
        self,
        paths: Iterable[Path],
        frame_symbols: float,
        samples_per_symbol: float,
        offset: float,
        step: float,
        /,
    ) -> None: ...
    def add(self, input: ArrayLike, input_first: int, out: Samples, out_first: int) -> None: ...

class RadioFaults:
    def configure(
        self,
        seed: int,
        frequency: float,
        frequency_rate: float,
        phase_step: float,
        noise_deviation: float,
        image: complex,
        dc: complex,
        bits: int,
        full_scale: float,
    ) -> None: ...
    def process(self, samples: Samples) -> None: ...

class BurstFinder:
    def __init__(self, gap: int, /) -> None: ...
    def find(self, samples: ArrayLike, /) -> list[int]: ...

class RateConverter:
    def __init__(self, step: float, passband: float, /) -> None: ...
    @property
    def reach(self) -> int: ...
    def process(self, samples: ArrayLike, /) -> Samples: ...
    def reset(self) -> None: ...

class ToneSearch:
    def __init__(self, rows: int, blocks: int, /) -> None: ...
    def find(
        self,
        samples: ArrayLike,
        zeroed_rows: Sequence[int],
        first: int,
        end: int,
        threshold: float,
        /,
    ) -> list[tuple[int, float]]: ...

class GainFit:
    def __init__(self, frame_samples: int, /) -> None: ...
    def solve(
        self, received: ArrayLike, sent: ArrayLike, paths: Iterable[Path], /
    ) -> list[_PathFields]: ...

class JointEstimator:
    def __init__(self, rows: int, blocks: int, zero_pad: int, /) -> None: ...
    def estimate(
        self,
        received: ArrayLike,
        period: ArrayLike,
        max_doppler: float,
        delay_ambiguity: float,
        noise_var: float,
        /,
    ) -> tuple[list[_PathFields], float]: ...

class Detector:
    def __init__(self, rows: int, blocks: int, zero_pad: int, /) -> None: ...
    def detect(
        self,
        received: ArrayLike,
        period: ArrayLike | None,
        paths: Iterable[Path],
        noise_var: float,
        soft: bool,
        bits: int,
        max_passes: int,
        /,
    ) -> tuple[Samples, NDArray[np.float32], int]: ...

class Preamble:
    def __init__(self, period: ArrayLike, samples_per_symbol: int, tone: int, /) -> None: ...

class PreambleDetection:
    preamble: int
    lag: int
    frequency: float

class PreambleSearch:
    def __init__(
        self, preambles: Sequence[Preamble], rows: int, window_blocks: int, max_offset: float, /
    ) -> None: ...
    def detect(self, window: ArrayLike, least_energy: float, /) -> PreambleDetection | None: ...

class BlockCorrelator:
    def __init__(
        self, rows: int, per_symbol: int, blocks: int, window_blocks: int, max_drift: float, /
    ) -> None: ...
    @property
    def margin(self) -> int: ...
    def follow(
        self, preamble: Preamble, samples: ArrayLike, frequency: float, /
    ) -> tuple[float, float, float, Samples, Samples, NDArray[np.float32], int | None]: ...
    def measure_at(
        self,
        preamble: Preamble,
        samples: ArrayLike,
        start: float,
        spacing: float,
        frequency: float,
        first: int,
        end: int,
        /,
    ) -> tuple[Samples, Samples]: ...

class DopplerColumns:
    def __init__(self, length: int, blocks: int, /) -> None: ...
    def energies(self, window: ArrayLike, /) -> NDArray[np.float32]: ...
    def column(self, window: ArrayLike, column: int, /) -> Samples: ...

def covariance(streams: Sequence[Samples], /) -> NDArray[np.complex128]: ...
def whitener(covariance: ArrayLike, /) -> NDArray[np.complex128]: ...
def combine(streams: Sequence[Samples], weights: ArrayLike, out: Samples, /) -> None: ...
def cancel_blocks(
    preamble: Preamble,
    start: float,
    spacing: float,
    frequency: float,
    gains: ArrayLike,
    slopes: ArrayLike,
    samples: Samples,
    /,
) -> None: ...
def row_products(a: ArrayLike, b: ArrayLike, /) -> Samples:
    """[s, n] is the sum of conj(a[n]) * b[n + s]."""

def energy(samples: ArrayLike, /) -> float: ...

class Evidence:
    PILOTS: ClassVar[Evidence]
    SOFT: ClassVar[Evidence]
    DECIDED: ClassVar[Evidence]

class TrackerState: ...

class Branch:
    def __init__(self, rows: int, blocks: int, zero_pad: int, /) -> None: ...
    def estimate_coarsely(
        self,
        frame: ArrayLike,
        period: ArrayLike,
        max_doppler: float,
        last_delay: int,
        delay_ambiguity: float,
        head_blocks: int,
        tail_blocks: int,
        hints: Sequence[tuple[float, float, float]] = (),
        least_power: float = 0.0,
        most_paths: int = 0,
        /,
    ) -> None: ...
    def train(self, frame: ArrayLike, delay: float, doppler: float, drift: float, /) -> None: ...
    def predict(self) -> None: ...
    def track(self, frame: ArrayLike, sent: ArrayLike, evidence: Evidence, /) -> bool: ...
    def discard_frame(self) -> None: ...
    def state(self) -> TrackerState: ...
    def restore(self, state: TrackerState, /) -> None: ...
    def present_paths(self) -> list[_PathFields]: ...
    def paths(self) -> list[_PathFields]: ...
    @property
    def is_crowded(self) -> bool: ...
    @property
    def error_found(self) -> float: ...
    @property
    def phase_error_found(self) -> float: ...
    @property
    def training_noise(self) -> float: ...
    @property
    def residual_noise(self) -> float: ...

class RakeEqualiser:
    def __init__(self, rows: int, blocks: int, zero_pad: int, /) -> None: ...
    def equalise(
        self,
        frame: ArrayLike,
        branch: Branch,
        bits: int,
        qpsk_rows: Sequence[int],
        threshold: float,
        enough: float,
        /,
    ) -> None: ...
    def equalise_given(self, frame: ArrayLike, branch: Branch, sent: ArrayLike, /) -> None: ...
    def llrs(self) -> NDArray[np.float32]: ...
    def error_power(self, sent: ArrayLike, /) -> float: ...
    def symbols(self) -> Samples: ...

class FrequencyEqualiser:
    def __init__(self, rows: int, blocks: int, zero_pad: int, pilots: ArrayLike, /) -> None: ...
    def equalise(
        self,
        frame: ArrayLike,
        branch: Branch,
        bits: int,
        qpsk_rows: Sequence[int],
        enough: float,
        /,
    ) -> float: ...
    def llrs(self) -> NDArray[np.float32]: ...
    def error_power(self, sent: ArrayLike, /) -> float: ...
    def symbols(self) -> Samples: ...

run_symbols: int

class BeamWindow:
    overlapped: bool
    whitens: bool
    def begin_frame(
        self,
        samples: ArrayLike,
        correction: Correction,
        branches: Sequence[Branch],
        placements: Sequence[tuple[float, float, float, float]],
        /,
    ) -> None: ...
    def add_later_frame(self) -> None: ...
    def set_tolerable_noise(self, variance: float, /) -> None: ...
    def set_scattering(
        self,
        index: int,
        placement: tuple[float, float, float, float],
        delays: Sequence[int],
        knots: ArrayLike,
        segment_runs: int,
        error: float,
        /,
    ) -> None: ...
    def correlate(
        self, index: int, /
    ) -> tuple[Samples, NDArray[np.float32], NDArray[np.float32]]: ...
    def signal(self, first_run: int, /) -> Samples: ...
    def set_noise(self, symbol_noise: float, /) -> None: ...
    def calibrate(self, spectrum: bool, symbol_noise: float, /) -> None: ...

class LmmseEqualiser:
    columns_differ: bool
    noise: float
    variance: float
    def __init__(self, rows: int, blocks: int, zero_pad: int, per_symbol: int, /) -> None: ...
    def begin_frame(self, beams: int, /) -> None: ...
    def beam(self, index: int, /) -> BeamWindow: ...
    def set_later_frames(self, count: int, padded: int, /) -> None: ...
    def set_pilots(self, frame: ArrayLike, /) -> None: ...
    def equalise(
        self, bits: int, qpsk_rows: Sequence[int], tolerance: float, enough: float, /
    ) -> None: ...
    def llrs(self) -> NDArray[np.float32]: ...
    def feed_back(self, priors: ArrayLike, /) -> None: ...
    def assume(self, sent: ArrayLike, /) -> None: ...
    def assume_training(self, period: ArrayLike, /) -> None: ...
    def track(self, evidence: Evidence, /, negligible: float = 0.0) -> None: ...
    def error_power(self, sent: ArrayLike, /) -> float: ...
    def symbols(self) -> Samples: ...

class Correction:
    dc: complex
    image: complex
    scale: float
    @overload
    def __init__(self, samples: ArrayLike, /) -> None: ...
    @overload
    def __init__(self, dc: complex, image: complex, scale: float, /) -> None: ...

def apply_gain(
    samples: ArrayLike,
    amplitudes: ArrayLike,
    cycles: ArrayLike,
    spacing: int,
    faults: Correction,
    out: Samples,
    /,
) -> None: ...

class MatchedFilter:
    def __init__(self, samples_per_symbol: int, /) -> None: ...
    @property
    def margin(self) -> int: ...
    def extract(
        self,
        samples: ArrayLike,
        position: float,
        step: float,
        cycles: float,
        frequency: float,
        correction: Correction,
        count: int,
        rough: bool,
        /,
    ) -> Samples: ...

class FrontEnd:
    def __init__(
        self,
        delay_bins: int,
        doppler_bins: int,
        samples_per_symbol: int,
        max_offset: float,
        cosine_tone: int,
        verdict_blocks: int,
        /,
    ) -> None: ...
    @property
    def held(self) -> int: ...
    def process(self, samples: Samples, out: Samples, /) -> int: ...
    def flush(self) -> Samples: ...
    def removed(self, start: int, end: int, /) -> list[tuple[int, float, float, float, float]]: ...
