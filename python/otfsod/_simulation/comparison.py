"""The curves that a user's choices stand for, with their references."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any

from otfsod._channels.impairments import Impairments
from otfsod._simulation.channels import draw_paths
from otfsod._simulation.own_code import Own
from otfsod._simulation.settings import BOUND, OTFS, PAPER_ESTIMATORS, TRUE, Settings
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
    if "snr_db" in dict([*across, over]) and ("ebn0_db" in dict(named) or base.ebn0_db is not None):
        raise ValueError("ebn0_db sets the SNR, so snr_db cannot vary; sweep over one of them")
    _require_effect(base, [*across, over])

    choices = _combinations(across)
    curves = {_label(choice) or _method(base): base.varied(**choice) for choice in choices}
    # The references know of no other senders.
    if references and not (base.traffic or {"senders", "load"} & dict(named).keys()):
        for estimator, name in _REFERENCES[base.metric].items():
            if estimator not in estimators:
                reference = base.varied(estimator=estimator, impairments=Impairments())
                curves |= {
                    label: curve
                    for label, curve in _reference_curves(name, reference, choices).items()
                    if estimator != TRUE
                    or not (isinstance(curve.waveform, Own) or _past_zero_pad(curve, over))
                }
    return Sweep(over[0], over[1], _without_digests(curves))


def _without_digests(curves: dict[str, Settings]) -> dict[str, Settings]:
    """A user's code goes by its name alone, unless two curves would then have one label."""
    labels = [re.sub(r"#\w{8}", "", label) for label in curves]
    return (
        dict(zip(labels, curves.values(), strict=True))
        if len(set(labels)) == len(labels)
        else curves
    )


def _past_zero_pad(curve: Settings, over: Axis) -> bool:
    """At any point. Then only the whole receiver can detect, and the true channel has no curve."""
    points = [curve.varied(**{over[0]: value}) for value in over[1]]
    channels = {(p.scenario, p.grid, *p.scenario_options.items()): p for p in points}
    for point in channels.values():
        paths = draw_paths(point)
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
    used = [base.varied(**choice).in_effect() for choice in _combinations(axes)]
    effective = {name for settings in used for name in settings}
    for name in ("estimator", "detector"):
        own = getattr(base, name)
        if isinstance(own, Own) and name not in names and all(own != s.get(name) for s in used):
            raise ValueError(
                f"your {name} {own.name} has no part in the {base.metric} of {_method(base)}"
            )
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"{name} is varied twice")
        if name not in effective | {"grid", "impairments", "waveform"}:
            raise ValueError(
                f"{name} has no effect on the {base.metric} of {_method(base)}; "
                f"these have: {', '.join(sorted(effective - {'metric'}))}"
            )


def _reference_curves(
    name: str, reference: Settings, choices: list[dict[str, Any]]
) -> dict[str, Settings]:
    curves = {}
    for choice in choices:
        ignored = {"estimator", "impairments", *vars(reference.impairments)}
        kept = {key: value for key, value in choice.items() if key not in ignored}
        settings = reference.varied(**kept)
        label = _label(
            {key: value for key, value in kept.items() if key in {*settings.in_effect(), "grid"}}
        )
        curves[f"{name}, {label}" if label else name] = settings
    return curves


def _label(choice: dict[str, Any]) -> str:
    return ", ".join(
        value if isinstance(value, str) else f"{name.replace('_', '-')} {_exactly(value)}"
        for name, value in choice.items()
    )


def _exactly(number: Any) -> str:
    """Curves are told apart by their labels, so no digit may be rounded away."""
    if not isinstance(number, int | float):
        return str(number)
    short = f"{number:g}"
    return short if float(short) == number else str(number).removesuffix(".0")


def _method(settings: Settings) -> str:
    used, parts = settings.in_effect(), ("estimator", "detector", "ofdm_equaliser")
    method = " + ".join(used[name] for name in parts if name in used)
    if settings.waveform != OTFS:
        return used["waveform"] + f", {method}" * (not isinstance(settings.waveform, Own))
    return f"{method}, {used['training']} training" if "training" in used else method
