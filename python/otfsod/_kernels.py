"""Reuse of kernel objects, which own plans and scratch memory and serve one thread each."""

import functools
import threading
from collections.abc import Callable, Hashable
from typing import TypeVar

Kernel = TypeVar("Kernel")

_KEPT_PER_THREAD = 8
_local = threading.local()


def kernel(make: Callable[..., Kernel], *arguments: Hashable) -> Kernel:
    """This thread's `make(*arguments)`, made on first use."""
    if not hasattr(_local, "cached"):
        _local.cached = functools.lru_cache(_KEPT_PER_THREAD)(lambda make, given: make(*given))
    return _local.cached(make, arguments)
