"""Argument checks whose messages name the value and the limit."""

import math
import numbers
from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike, NDArray

Samples = NDArray[np.complex64]

MOST_ANTENNAS = 8


def whole_number(name: str, value: object, low: int, high: float = math.inf) -> int:
    number = real_number(name, value, low, high)
    if number != int(number):
        raise ValueError(f"{name} is {value}, but must be a whole number")
    return int(value) if isinstance(value, numbers.Integral) else int(number)


def real_number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    if type(value) is float and low < value < high:
        return value
    # The abstract class is ten times as slow to ask.
    if not isinstance(value, (float, numbers.Real)) or not math.isfinite(value):
        raise ValueError(f"{name} is {value!r}, but must be a finite real number")
    number = float(value)
    if number < low:
        raise ValueError(f"{name} is {value}, but must be at least {low:.10g}")
    if number > high:
        raise ValueError(f"{name} is {value}, but must be at most {high:.10g}")
    return number


def one_of(name: str, value: str, choices: Collection[str]) -> str:
    if value not in choices:
        raise ValueError(f"{name} is {value!r}, but must be one of: {', '.join(choices)}")
    return value


def complex_array(name: str, values: ArrayLike, shape: tuple[int, ...] | None = None) -> Samples:
    """`values` as contiguous complex64 of the given shape, or of any length if none is given."""
    array = np.asarray(values)
    if array.dtype.kind not in "iufc":
        raise ValueError(f"{name} holds {array.dtype}, but must hold numbers")
    if array.ndim != 1 if shape is None else array.shape != shape:
        wanted = "one dimension" if shape is None else f"shape {shape}"
        raise ValueError(f"{name} has shape {array.shape}, but must have {wanted}")
    return np.ascontiguousarray(array, dtype=np.complex64)


def finite_frame(name: str, values: ArrayLike, length: int) -> Samples:
    frame = complex_array(name, values, (length,))
    if not np.isfinite(frame.view(np.float32)).all():
        index = int(np.argmin(np.isfinite(frame)))
        raise ValueError(f"{name}[{index}] is {frame[index]}, but samples must be finite")
    return frame
