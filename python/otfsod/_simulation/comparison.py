"""The curves that a user's choices stand for, with their references."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from otfsod._channels.impairments import Impairments
from otfsod._channels.scenarios import scenario
from otfsod._simulation.settings import BOUND, PAPER_ESTIMATORS, TRUE, Settings
from otfsod._simulation.sweep import Sweep

Axis = tuple[str, Sequence[Any]]

_MAX_POINTS = 10_000
_DEFAULT_SNRS_DB = (0, 3, 6, 9, 12, 15, 18)
_REFERENCES = {
    "nmse": {BOUND: "bound"},
    "ber": {TRUE: "true channel", BOUND: "matched-filter bound"},
    "per": {TRUE: "true channel", BOUND: "matched-filter bound"},
}


def compare(
    base: Settings, over: Axis | None, across: Sequence[Axis] = (), references: bool = True
) -> Sweep:
    """A curve against `over` (by default an SNR) for each combination of the values `across`."""
    named = [*across, *([over] if over else [])]
    estimators = {base.estimator, *dict(named).get("estimator", ())}
    if not base.training and estimators.intersection(PAPER_ESTIMATORS):
        base = base.varied(training="cosine")  # All curves get the frame that some of them need.
    if over is None:
        on_cosine = base.metric == "nmse" and base.training == "cosine"
        over = ("cosine_snr_db" if on_cosine else "snr_db", _DEFAULT_SNRS_DB)
    _require_effect(base, [*across, over])

    choices = _combinations(across)
    curves = {_label(choice) or _method(base): base.varied(**choice) for choice in choices}
    if references:
        for estimator, name in _REFERENCES[base.metric].items():
            if estimator not in estimators:
                reference = base.varied(estimator=estimator, impairments=Impairments())
                curves |= {
                    label: curve
                    for label, curve in _reference_curves(name, reference, choices).items()
                    if not (estimator == TRUE and _past_zero_pad(curve, over))
                }
    return Sweep(over[0], over[1], curves)


def _past_zero_pad(curve: Settings, over: Axis) -> bool:
    """At any point. Then only the whole receiver can detect, and the true channel has no curve."""
    points = [curve.varied(**{over[0]: value}) for value in over[1]]
    channels = {(p.scenario, p.grid, *p.scenario_options.items()): p for p in points}
    for point in channels.values():
        paths = scenario(point.scenario, point.grid, **point.scenario_options).paths()
        unaligned = point.scenario_options.get("alignment", "terminal") != "terminal"
        if unaligned or any(path.delay > point.grid.zero_pad for path in paths):
            return True
    return False


def _combinations(axes: Sequence[Axis]) -> list[dict[str, Any]]:
    names = [name for name, _ in axes]
    combinations = itertools.product(*(values for _, values in axes))
    return [dict(zip(names, values, strict=True)) for values in combinations]


def _require_effect(base: Settings, axes: Sequence[Axis]) -> None:
    """A flat curve or two equal ones would pass for a result."""
    count = math.prod(len(values) for _, values in axes)
    if count > _MAX_POINTS:
        raise ValueError(f"the sweep has {count} points, but the limit is {_MAX_POINTS}")
    names = [name for name, _ in axes]
    effective = {name for c in _combinations(axes) for name in base.varied(**c).in_effect()}
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"{name} is varied twice")
        if name not in effective:
            raise ValueError(
                f"{name} has no effect on the {base.metric} of {_method(base)}; "
                f"these have: {', '.join(sorted(effective - {'metric'}))}"
            )


def _reference_curves(
    name: str, reference: Settings, choices: list[dict[str, Any]]
) -> dict[str, Settings]:
    curves = {}
    for choice in choices:
        ignored = {"estimator", *vars(reference.impairments)}
        kept = {key: value for key, value in choice.items() if key not in ignored}
        settings = reference.varied(**kept)
        label = _label({key: value for key, value in kept.items() if key in settings.in_effect()})
        curves[f"{name}, {label}" if label else name] = settings
    return curves


def _label(choice: dict[str, Any]) -> str:
    return ", ".join(
        value if isinstance(value, str) else f"{name.replace('_', '-')} {_exactly(value)}"
        for name, value in choice.items()
    )


def _exactly(number: float) -> str:
    """Curves are told apart by their labels, so no digit may be rounded away."""
    short = f"{number:g}"
    return short if float(short) == number else str(number).removesuffix(".0")


def _method(settings: Settings) -> str:
    used = settings.in_effect()
    method = " + ".join(used[name] for name in ("estimator", "detector") if name in used)
    return f"{method}, {used['training']} training" if "training" in used else method
