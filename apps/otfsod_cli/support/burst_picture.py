"""One burst in four panels: the grid, the resolved paths, the symbols and the spectrum."""

import itertools
import os
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from otfsod._checks import one_of
from otfsod._diagnosis.interference import Entry, in_words
from otfsod._grid import Grid
from otfsod._receiver.report import BurstReport
from otfsod._receiver.senders.on_air import COLOURS
from otfsod._units import delay_unit, frequency_unit
from otfsod_cli.support.spectrum_log import Spectra

_RANGE_DB = 35
_MAX_SYMBOLS = 8000
_MAX_LABELS = 8
_SPECTRUM_RANGE_DB = 100
# Shares of the axes within which two labels would overlap.
_LABEL_WIDTH, _LABEL_HEIGHT = 0.12, 0.07


def require_known_type(name: str) -> None:
    one_of("the picture's suffix", os.path.splitext(name)[1].lower(), (".png", ".svg", ".pdf"))


def _aliased_grid(axes: Axes, cells: np.ndarray, grid: Grid) -> None:
    power = np.abs(np.fft.fftshift(cells[: grid.zero_pad + 1], axes=1)) ** 2
    level_db = 10 * np.log10(np.maximum(power / power.max(), 1e-12))
    across, up = frequency_unit(grid.subcarrier_spacing), delay_unit(len(power) / grid.symbol_rate)
    delays = np.arange(len(power)) / grid.symbol_rate / up.size
    dopplers = np.fft.fftfreq(grid.doppler_bins, across.size / grid.subcarrier_spacing)
    image = axes.pcolormesh(
        np.fft.fftshift(dopplers), delays, level_db, vmin=-_RANGE_DB, shading="nearest"
    )
    axes.figure.colorbar(image, ax=axes, label="dB")
    axes.set(
        title="Delay-Doppler grid: aliased",
        xlabel=f"Doppler, less the common offset ({across.name})",
        ylabel=f"Delay around the strongest arrival ({up.name})",
    )


def _resolved_paths(axes: Axes, reports: Mapping[int, BurstReport], grid: Grid) -> None:
    """Of the bursts with these numbers. The first is the one that the picture is about."""
    paths = [path for report in reports.values() for path in report.paths]
    numbers = np.array([number for number, report in reports.items() for _ in report.paths])
    dopplers = np.array([path.doppler_hz for path in paths])
    across = frequency_unit(min(max(np.abs(dopplers).max(), grid.subcarrier_spacing), 1e6))
    dopplers /= across.size
    delays = np.array([path.delay_s for path in paths])
    gains_db = np.array([path.gain_db for path in paths])
    for number in reports:
        gains_db[numbers == number] -= gains_db[numbers == number].max()
    span = max(max(grid.zero_pad, 1) / grid.symbol_rate, delays.max())
    up = delay_unit(span)
    delays, span = delays / up.size, span / up.size
    own = dopplers[numbers == numbers[0]]
    centre, half = (own.min() + own.max()) / 2, grid.subcarrier_spacing / 2 / across.size
    axes.axvspan(centre - half, centre + half, color="0.9", label="the grid's width")
    areas = np.interp(gains_db, [-_RANGE_DB, 0], [8, 120])
    for (number, report), colour in zip(reports.items(), itertools.cycle(COLOURS)):
        label = f"burst {number}, {report.snr_db:.0f} dB" if len(reports) > 1 else None
        marks = (each[numbers == number] for each in (dopplers, delays, areas))
        axes.scatter(*marks, color=colour, edgecolors="white", zorder=2, label=label)

    # Over milliseconds a satellite's echoes fall on one spot, which takes the strongest's label.
    width = max(np.ptp(dopplers), 2 * half)
    labelled: list[int] = []
    for index in np.argsort(-gains_db):
        beside = np.abs(dopplers[labelled] - dopplers[index]) < _LABEL_WIDTH * width
        level = np.abs(delays[labelled] - delays[index]) < _LABEL_HEIGHT * span
        if len(labelled) < _MAX_LABELS and not (beside & level).any():
            labelled.append(index)
    for index in labelled:
        place = dopplers[index], delays[index]
        label = f"{round(gains_db[index])} dB"
        axes.annotate(label, place, (0, 8), textcoords="offset points", ha="center", fontsize=8)
    axes.margins(x=0.15)
    axes.ticklabel_format(useOffset=False)
    axes.locator_params("x", nbins=5)
    axes.legend(loc="upper right", fontsize=8, ncol=min(len(reports), 2))
    axes.set(
        title="Resolved paths",
        xlabel=f"Doppler ({across.name})",
        ylabel=f"Delay after the first path ({up.name})",
        ylim=(-0.06 * span, (1.25 + 0.08 * (len(reports) // 2)) * span),
    )


def _name_removed(
    axes: Axes,
    hertz: np.ndarray,
    places: np.ndarray,
    heard_db: np.ndarray,
    removed: Sequence[Entry],
) -> None:
    """Each gets a line of the legend, and its number over the curve."""
    near = max(2, len(places) // 64)
    marks: dict[int, list[str]] = {}
    for number, entry in enumerate(removed, 1):
        axes.plot([], [], " ", label=f"{number}: {in_words(entry)}")
        if entry["kind"] != "pulses":
            index = int(np.abs(hertz - entry["frequency_hz"]).argmin())
            index = next((other for other in marks if abs(other - index) < near), index)
            marks.setdefault(index, []).append(str(number))
    for index, numbers in marks.items():
        place = places[index], heard_db[max(0, index - near) : index + near].max()
        axes.annotate(",".join(numbers), place, (0, 3), textcoords="offset points", ha="center")


def _spectrum(axes: Axes, spectra: Spectra, removed: Sequence[Entry]) -> None:
    hertz, centre_hz = spectra.frequencies_hz, spectra.centre_hz
    unit = frequency_unit(np.ptp(hertz) / 2)
    places = (hertz + centre_hz) / unit.size
    lowest = max(spectra.heard.max() * 10 ** (-_SPECTRUM_RANGE_DB / 10), 1e-300)
    heard_db = 10 * np.log10(np.maximum(spectra.heard, lowest))
    changed = spectra.cleaned is not None and not np.allclose(
        spectra.cleaned, spectra.heard, 0.1, 0
    )
    axes.plot(places, heard_db, "C3" if changed else "C0", linewidth=0.8, label="as heard")
    bottom = heard_db.min()
    if changed and spectra.cleaned is not None:
        cleaned_db = 10 * np.log10(np.maximum(spectra.cleaned, lowest))
        axes.plot(places, cleaned_db, "C0", linewidth=0.8, label="after the front end")
        bottom = min(bottom, np.median(cleaned_db) - 20)
    _name_removed(axes, hertz, places, heard_db, removed[:_MAX_LABELS])
    if changed or removed:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, frameon=False)
    room = 0.12 * max(heard_db.max() - bottom, 10)
    axes.grid(alpha=0.3)
    axes.set(
        title="Spectrum",
        xlabel=f"{'Audio frequency' if centre_hz else 'Frequency from the centre'} ({unit.name})",
        ylabel="dBFS/Hz",
        xlim=(places[0], places[-1]),
        ylim=(bottom - room / 2, heard_db.max() + room),
    )


def _constellation(axes: Axes, symbols: np.ndarray) -> None:
    shown = symbols.ravel()[:: 1 + symbols.size // _MAX_SYMBOLS]
    axes.plot(shown.real, shown.imag, ".", markersize=1.5, alpha=0.5, rasterized=True)
    limits = (-1.7, 1.7)
    axes.set(title="First data frame", xlabel="I", ylabel="Q", xlim=limits, ylim=limits, aspect=1)


def draw(
    reports: Mapping[int, BurstReport], number: int, spectra: Spectra, grid: Grid, name: str
) -> None:
    """Burst `number`, and the paths of the others that were on the air with it."""
    report = reports[number]
    assert report.delay_doppler is not None and report.symbols is not None
    figure = Figure(figsize=(13, 7.3), dpi=100, layout="constrained")
    rows = figure.add_gridspec(2, 1, height_ratios=[4, 3])
    top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    _spectrum(bottom.subplots(), spectra, report.interference)
    left, middle, right = top.subplots(1, 3, width_ratios=[1.1, 1.25, 0.95])
    _aliased_grid(left, report.delay_doppler, grid)
    _resolved_paths(middle, {number: report, **reports}, grid)
    _constellation(right, report.symbols)
    figure.suptitle(
        f"Burst {number} at {report.time_s:.4f} s: {report.constellation.upper()}, "
        f"code {report.code}, SNR {report.snr_db:.1f} dB, EVM {report.evm_db:.1f} dB, "
        f"Doppler spread {report.doppler_spread_hz:.1f} Hz, "
        f"drift {round(report.drift_hz_per_s):+d} Hz/s"
    )
    figure.savefig(name)


def draw_spectrum_alone(spectra: Spectra, name: str) -> None:
    figure = Figure(figsize=(13, 4.3), dpi=100, layout="constrained")
    _spectrum(figure.subplots(), spectra, [])
    figure.suptitle("No burst was found")
    figure.savefig(name)
