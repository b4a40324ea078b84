"""The scheduler's buffers as arrays.

GNU Radio's own conversion defines a new class for each buffer in each call, and only the garbage
collector frees a class. At 15.36 MS/s that sets off a full collection every 18 s, which stops all
Python threads for 30 ms: long enough for a radio to overflow.
"""

import ctypes
from types import SimpleNamespace

import numpy as np
from numpy.typing import NDArray

_address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def as_array(capsule: object, item: np.dtype, count: int) -> NDArray:
    """A view of `count` items, which lasts for this call of the block."""
    layout = {
        "version": 3,
        "shape": (count, *item.shape),
        "typestr": item.base.str,
        "data": (_address_in(capsule, None), False),
    }
    return np.asarray(SimpleNamespace(__array_interface__=layout))
