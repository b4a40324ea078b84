"""A user's own estimator, detector, channel model or waveform, in the place of one of ours."""

import functools
import importlib
import inspect
import pathlib
import re
import traceback
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from otfsod._channels.base import Scenario, paths_on_grid
from otfsod._checks import Samples, complex_array, real_number
from otfsod._detection import Detection, without_echoes_of
from otfsod._estimation.result import Estimate
from otfsod._grid import Grid
from otfsod._path import Path
from otfsod._simulation.fingerprint import fingerprint
from otfsod._waveform.qam import bits_per_symbol
from otfsod._waveform.soft_qam import demap
from otfsod._waveform.training import Training

ROLES = ("estimator", "detector", "scenario", "waveform")

REFERENCE = re.compile(r"[\w.]+:[\w.]+")

_PACKAGE = pathlib.Path(__file__).parents[1]

# The LLR of a hard decision that is wrong once in twenty.
_HARD_LLR = 3.0


class Own(str):
    """As text it is the code's name and its digest, which is all that a sweep's file holds."""

    role: str
    target: Any
    file: str  # which a worker's copy of the code may not know

    @property
    def name(self) -> str:
        return self.rpartition("#")[0]

    def call(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            return function(*arguments, **options)
        except Exception as error:
            raise _theirs(f"your {self.role} {self.name}", error, self.file) from error

    def refuse(self, cause: object) -> NoReturn:
        raise ValueError(f"your {self.role} {self.name} gave an unusable result: {cause}") from None


def adopt(role: str, value: Any) -> Any:
    """An `Own` for a function, an object or "module:name". One of our names is left as it is."""
    if isinstance(value, Own) or (isinstance(value, str) and not REFERENCE.fullmatch(value)):
        return value
    target = _imported(role, value) if isinstance(value, str) else value
    if role == "waveform":
        if not all(callable(getattr(target, name, None)) for name in ("modulate", "equalise")):
            raise ValueError(f"waveform is {value!r}, but must have `modulate` and `equalise`")
        if isinstance(target, type):
            raise ValueError(f"waveform is the class {target.__name__}, but must be an instance")
    elif role == "scenario" and isinstance(target, list | tuple | Scenario):
        target = functools.partial(paths, target)
    elif not callable(target):
        raise ValueError(f"{role} is {value!r}, but must be a name or a function")
    inner = target.func if isinstance(target, functools.partial) else target
    own = Own(f"{getattr(inner, '__name__', type(inner).__name__)}#{fingerprint(target)}")
    own.role, own.target = role, target
    own.file = inner.__code__.co_filename if inspect.isfunction(inner) else ""
    return own


def paths(given: Any, grid: Grid, rng: np.random.Generator) -> Any:
    """The channel model that always gives the same."""
    return given


def _imported(role: str, reference: str) -> Any:
    module, _, name = reference.partition(":")
    try:
        return functools.reduce(getattr, name.split("."), importlib.import_module(module))
    except Exception as error:
        raise _theirs(f"importing your {role} {reference}", error) from error


def _theirs(subject: str, error: Exception, file: str = "") -> ValueError:
    """Names the last line that is neither ours nor a library's."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((str(_PACKAGE), "<frozen", importlib.__path__[0]))
    ]
    home = [frame for frame in frames if frame.filename == frames[0].filename]
    place = ""
    if home:
        known = home[-1].filename
        place = f" at {file if file and known.startswith('<') else known}, line {home[-1].lineno}"
    return ValueError(f"{subject} raised {type(error).__name__}{place}: {error}")


def _taken(function: Callable[..., Any], after: int, offered: dict, spare: dict) -> dict[str, Any]:
    """Those of the `offered` keywords that it takes, and of the `spare` ones that it needs."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:
        return {}
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    named = {p.name: p for n, p in enumerate(parameters) if n >= after or p.kind is p.KEYWORD_ONLY}
    needed = {name for name, parameter in named.items() if parameter.default is parameter.empty}
    return {key: value for key, value in spare.items() if key in needed} | {
        key: value for key, value in offered.items() if takes_any or key in named
    }


def estimate(own: Own, received: Samples, training: Training, noise_var: float) -> Estimate:
    """As `otfsod.estimate`. It may return the paths alone, and then has the true noise variance."""
    options = _taken(own.target, 2, {}, {"method": "joint", "noise_var": noise_var})
    result = own.call(own.target, received.copy(), training, **options)
    try:
        found = result if isinstance(result, Estimate) else Estimate(result, noise_var)
        return Estimate(
            paths_on_grid(found.paths, training.grid), real_number("noise_var", found.noise_var, 0)
        )
    except ValueError as error:
        own.refuse(error)


def detect(
    own: Own,
    received: Samples,
    paths: list[Path],
    grid: Grid,
    noise_var: float,
    constellation: str,
    iterations: int | None,
    preceded_by: Training | None,
) -> Detection:
    """As `otfsod.detect`. It may return bits, LLRs or equalised symbols in place of a Detection."""
    offered: dict[str, Any] = {"constellation": constellation, "preceded_by": preceded_by}
    if iterations is not None:
        offered["iterations"] = iterations
    options = _taken(own.target, 4, offered, {"method": "soft", "iterations": None})
    frame = without_echoes_of(None if "preceded_by" in options else preceded_by, received, paths)
    result = own.call(own.target, frame, list(paths), grid, noise_var, **options)

    shape, width = (grid.data_rows, grid.doppler_bins), bits_per_symbol(constellation)
    values = _finite(own, getattr(result, "llrs", result))
    count = shape[0] * shape[1] * (1 if np.iscomplexobj(values) else width)
    if values.size != count:
        kind = "symbols" if np.iscomplexobj(values) else "bits"
        own.refuse(f"it has {values.size} values, but a {constellation} frame has {count} {kind}")
    if np.iscomplexobj(values):
        values = demap(values.reshape(shape), noise_var, width)
    elif not hasattr(result, "llrs") and np.isin(values, (0, 1)).all():
        values = np.where(values, -_HARD_LLR, _HARD_LLR)
    return Detection(np.zeros(shape, np.complex64), values.astype(np.float32).ravel(), 1)


def draw_paths(own: Own, grid: Grid, seed: int, options: dict[str, Any]) -> list[Path]:
    result = own.call(own.target, grid, np.random.default_rng(seed), **options)
    try:
        found = paths_on_grid(result.paths() if isinstance(result, Scenario) else result, grid)
    except ValueError as error:
        own.refuse(error)
    return found or own.refuse("it has no paths")


def modulate(own: Own, symbols: Samples, grid: Grid) -> Samples:
    result = _finite(own, own.call(own.target.modulate, symbols.ravel().copy(), grid))
    # Guards and pilots cost a few decibels. More is a transform that is not unitary.
    ratio = float(np.sum(np.abs(result) ** 2) / np.sum(np.abs(symbols) ** 2))
    if result.ndim != 1 or not 0.9 < ratio < 4:
        own.refuse(
            f"its samples have shape {result.shape} and {ratio:.3g} times the symbols' energy, "
            "but must have one dimension and about the same energy"
        )
    return complex_array("samples", result)


def equalise(
    own: Own, received: Samples, paths: Sequence[Path], grid: Grid, noise_var: float
) -> tuple[Samples, np.ndarray]:
    result = own.call(own.target.equalise, received, list(paths), grid, noise_var)
    if not isinstance(result, tuple) or len(result) != 2:
        own.refuse("`equalise` must return the symbols and their variances")
    symbols, variances = (_finite(own, part).ravel() for part in result)
    count = grid.data_rows * grid.doppler_bins
    if symbols.size != count or variances.size not in (1, count):
        own.refuse(f"it has {symbols.size} symbols and {variances.size} variances, not {count}")
    return symbols.astype(np.complex64), np.abs(variances)


def _finite(own: Own, result: Any) -> np.ndarray:
    try:
        values = np.asarray(result)
    except (ValueError, TypeError, RuntimeError):
        values = np.array(None)
    if values.dtype.kind not in "biufc":
        own.refuse(f"it is a {type(result).__name__}, but must be an array of numbers")
    if not np.isfinite(values).all():
        own.refuse("it holds NaN or infinity")
    return values
