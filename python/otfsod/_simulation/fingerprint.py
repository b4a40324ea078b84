"""A digest of a user's code, so that a sweep never takes the results of other code for its."""

import functools
import hashlib
import inspect
import pickle
import types
from collections.abc import Iterator

import numpy as np

_PLAIN = (str, bytes, int, float, complex, type(None))


def fingerprint(target: object) -> str:
    """Covers its instructions, defaults and attributes, and the values and the functions of its own
    module that it names. It stays the same from run to run."""
    inner = target.func if isinstance(target, functools.partial) else target
    parts = _parts(target, getattr(inner, "__module__", None), set())
    return hashlib.sha256("\0".join(parts).encode(errors="replace")).hexdigest()[:8]


def _parts(value: object, home: str | None, seen: set[int]) -> Iterator[str]:
    if isinstance(value, _PLAIN):
        yield repr(value)
    elif isinstance(value, np.ndarray | np.generic):
        yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _parts(item, home, seen)
    elif id(value) not in seen:
        seen.add(id(value))
        yield from _parts(_contents(value, home), home, seen)


def _contents(value: object, home: str | None) -> list[object]:
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, set | frozenset):
        return [*sorted(map(repr, value))]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, property):
        return [value.fget]
    is_own = getattr(value, "__module__", None) == home
    if is_own and isinstance(value, types.FunctionType):
        named = [value.__globals__.get(name) for name in _names(value.__code__)]
        closed = list(inspect.getclosurevars(value).nonlocals.values())
        return [value.__code__, value.__defaults__, value.__kwdefaults__, closed, named]
    if hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    if is_own and isinstance(value, type):
        members = vars(value).items()
        return [value.__bases__, [m for key, m in members if callable(m) or key[:2] != "__"]]
    if hasattr(value, "__name__"):
        return [getattr(value, "__module__", None), value.__name__]
    if is_own and hasattr(value, "__dict__"):
        return [type(value), vars(value)]
    try:
        return [pickle.dumps(value)]
    except Exception:
        return [type(value).__name__]


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)
