"""The twelve plots of Priya, Hong and Viterbo, with this modem's own methods drawn in."""

from collections.abc import Iterator
from dataclasses import dataclass

from otfsod._simulation.settings import BOUND, TRUE, Settings
from otfsod._simulation.sweep import Sweep

# The paper's cosine SNRs and thresholds, and the cosine SNR at which the other curves are drawn.
_SCENARIOS: dict[str, tuple[tuple[int, ...], dict[str, float]]] = {
    "a": ((7, 12, 17), {"alpha": 2.5, "gamma": 300, "cosine_snr_db": 12}),
    "b": ((2, 7), {"alpha": 3, "gamma": 50, "cosine_snr_db": 7}),
}
_VALUES: dict[str, tuple[float, ...]] = {
    "alpha": (0.5, 1, 2, 2.5, 3, 5, 20),
    "gamma": (3, 10, 20, 50, 100, 300, 1000),
    "delta_snr_db": (13, 18, 22, 25, 28, 33, 38),
    "q_tilde": (30, 100, 300, 1000, 2000),
    "snr_db": (5, 10, 12.5, 15, 17.5, 20),
}

# Each scenario's plots in the paper's order, and the number of its first. Figure 9 is a sketch.
_ORDER = ("nmse-alpha", "nmse-gamma", "nmse-delta-snr", "ber-snr", "nmse-q-tilde", "ber-q-tilde")
_FIRST_NUMBER = {"a": 3, "b": 10}


@dataclass(frozen=True)
class PaperFigure:
    number: int
    name: str
    title: str
    sweep: Sweep


def paper_figures() -> Iterator[PaperFigure]:
    for scenario, (cosine_snrs, chosen) in _SCENARIOS.items():
        paper = Settings("nmse", scenario=scenario, training="cosine", detector="mrc")
        paper = paper.varied(estimator="two-stage", **chosen)
        for parameter in ("alpha", "gamma", "delta_snr_db", "q_tilde"):
            yield _figure(parameter, _nmse_curves(paper, cosine_snrs, parameter))
        paper = paper.varied(metric="ber")
        yield _figure("snr_db", _ber_curves(paper, cosine_snrs))
        yield _figure("q_tilde", _ber_curves_at_two_snrs(paper, cosine_snrs))


def _figure(parameter: str, curves: dict[str, Settings]) -> PaperFigure:
    settings = next(iter(curves.values()))
    against = parameter.removesuffix("_db").replace("_", "-")
    name = f"scenario-{settings.scenario}-{settings.metric}-{against}"
    number = _FIRST_NUMBER[settings.scenario] + _ORDER.index(f"{settings.metric}-{against}")
    title = f"Figure {number}: Scenario {settings.scenario.upper()}"
    return PaperFigure(number, name, title, Sweep(parameter, _VALUES[parameter], curves))


def _nmse_curves(
    paper: Settings, cosine_snrs: tuple[int, ...], parameter: str
) -> dict[str, Settings]:
    curves = {f"two-stage, SNRc {snr} dB": paper.varied(cosine_snr_db=snr) for snr in cosine_snrs}
    others = ["embedded"] if parameter == "delta_snr_db" else []
    for estimator in [*others, "joint", BOUND]:
        curves[f"{estimator}, SNRc {paper.cosine_snr_db} dB"] = paper.varied(estimator=estimator)
    return curves


def _ber_curves(paper: Settings, cosine_snrs: tuple[int, ...]) -> dict[str, Settings]:
    level = f"SNRc {paper.cosine_snr_db} dB"
    return {
        **{f"two-stage + mrc, SNRc {n} dB": paper.varied(cosine_snr_db=n) for n in cosine_snrs},
        f"embedded + mrc, {level}": paper.varied(estimator="embedded"),
        "true channel + mrc": paper.varied(estimator=TRUE),
        f"joint + soft, {level}": paper.varied(estimator="joint", detector="soft"),
        "matched-filter bound": paper.varied(estimator=BOUND),
    }


def _ber_curves_at_two_snrs(paper: Settings, cosine_snrs: tuple[int, ...]) -> dict[str, Settings]:
    return {
        f"{snr} dB: {label}": settings.varied(snr_db=snr)
        for snr in (15, 20)
        for label, settings in _ber_curves(paper, cosine_snrs).items()
        if settings.estimator in ("two-stage", "joint")
    }
