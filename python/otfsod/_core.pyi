"""The kernels of lib/bindings. Each object owns scratch memory and serves one thread at a time."""

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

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

class Sighting:
    training: int
    lag: int
    frequency: float

class TrainingSearch:
    def __init__(
        self, rows: int, samples_per_symbol: int, window_blocks: int, max_offset: float, /
    ) -> None: ...
    def add_training(self, period: ArrayLike, tone: int, /) -> None: ...
    def look(self, window: ArrayLike, /) -> Sighting | None: ...
    def locate(
        self, sighting: Sighting, samples: ArrayLike, frame_blocks: int, max_drift: float, /
    ) -> tuple[float, float]: ...

class Correction:
    dc: complex
    image: complex
    scale: float
    def __init__(self, samples: ArrayLike, /) -> None: ...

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
        /,
    ) -> Samples: ...

class Demodulator:
    def __init__(self, rows: int, blocks: int, zero_pad: int, /) -> None: ...
    def estimate_coarsely(
        self, frame: ArrayLike, period: ArrayLike, max_doppler: float, delay_ambiguity: float, /
    ) -> None: ...
    def train(self, frame: ArrayLike, delay: float, doppler: float, drift: float, /) -> None: ...
    def load(self, frame: ArrayLike, /) -> None: ...
    def detect(self, bits: int, qpsk_rows: Sequence[int], threshold_noise: float, /) -> None: ...
    def detect_given(self, sent: ArrayLike, /) -> None: ...
    def llrs(self) -> NDArray[np.float32]: ...
    def update_from_pilots(self, pilots: ArrayLike, /) -> None: ...
    def error_power(self, sent: ArrayLike, /) -> float: ...
    def track(self, sent: ArrayLike, /) -> bool: ...
    def symbols(self) -> Samples: ...
    def paths(self) -> list[_PathFields]: ...
    @property
    def training_noise(self) -> float: ...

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
    def process(self, samples: Samples, /) -> Samples: ...
    def flush(self) -> Samples: ...
    def removed(self, start: int, end: int, /) -> list[tuple[int, float, float, float, float]]: ...
