"""Steps 1 to 6 of the paper's second stage: which true Doppler belongs to which delay."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from otfsod._estimation.echoes import aliased
from otfsod._path import Path

# Each true Doppler, with the magnitude of the gain that its tone implies.
Tones = Mapping[int, float]


def pair(echoes: Sequence[Path], tones: Tones, doppler_bins: int) -> list[Path]:
    """The echoes at their true Dopplers. Paths that share one cell get a gain of 0, for step 7."""
    paths = []
    for column in sorted({echo.doppler for echo in echoes}):
        if candidates := tones_in(column, tones, doppler_bins):
            paths += _pair_column([echo for echo in echoes if echo.doppler == column], candidates)
    return paths


def tones_in(column: float, tones: Tones, doppler_bins: int) -> dict[int, float]:
    """The tones whose Dopplers alias to `column`."""
    return {k: size for k, size in tones.items() if aliased(k, doppler_bins) == column}


def _pair_column(echoes: list[Path], tones: dict[int, float]) -> list[Path]:
    def mismatch(echo: Path, doppler: int) -> float:
        return abs(tones[doppler] - abs(echo.gain))

    def nearest(echo: Path) -> int:
        return min(tones, key=lambda doppler: mismatch(echo, doppler))

    if len(echoes) == len(tones):  # Steps 3 and 4.
        return [replace(echo, doppler=nearest(echo)) for echo in echoes]

    # Step 6. An echo or a tone that holds several paths matches worst, so it is left to the end.
    paths = []
    while len(echoes) > 1 and len(tones) > 1:
        best = min(echoes, key=lambda echo: mismatch(echo, nearest(echo)))
        doppler = nearest(best)
        paths.append(replace(best, doppler=doppler))
        echoes.remove(best)
        del tones[doppler]

    if len(echoes) == 1:  # Step 5.
        return paths + [Path(echoes[0].delay, doppler, 0) for doppler in tones]
    (shared_doppler,) = tones
    return paths + [replace(echo, doppler=shared_doppler) for echo in echoes]
