"""One burst in four panels: the grid, the resolved paths, the symbols and the spectrum."""

import os
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from otfsod._checks import one_of
from otfsod._diagnosis.interference import Entry, in_words
from otfsod._grid import Grid
from otfsod._receiver.report import BurstReport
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
    delays_us = np.arange(len(power)) / grid.symbol_rate * 1e6
    dopplers_khz = np.fft.fftshift(np.fft.fftfreq(grid.doppler_bins, 1e3 / grid.subcarrier_spacing))
    image = axes.pcolormesh(dopplers_khz, delays_us, level_db, vmin=-_RANGE_DB, shading="nearest")
    axes.figure.colorbar(image, ax=axes, label="dB")
    axes.set(
        title="Delay-Doppler grid: aliased",
        xlabel="Doppler, less the common offset (kHz)",
        ylabel="Delay around the strongest arrival (µs)",
    )


def _resolved_paths(axes: Axes, report: BurstReport, grid: Grid) -> None:
    dopplers_khz = np.array([path.doppler_hz / 1e3 for path in report.paths])
    delays = np.array([path.delay_s for path in report.paths])
    gains_db = np.array([path.gain_db for path in report.paths])
    gains_db -= gains_db.max()
    span = max(max(grid.zero_pad, 1) / grid.symbol_rate, delays.max())
    unit, scale = ("ms", 1e3) if span >= 1e-3 else ("µs", 1e6)
    delays, span = delays * scale, span * scale
    centre, half = (dopplers_khz.min() + dopplers_khz.max()) / 2, grid.subcarrier_spacing / 2e3
    axes.axvspan(centre - half, centre + half, color="0.9", label="the grid's width")
    areas = np.interp(gains_db, [-_RANGE_DB, 0], [8, 120])
    axes.scatter(dopplers_khz, delays, areas, color="C3", edgecolors="white", zorder=2)

    # Over milliseconds a satellite's echoes fall on one spot, which takes the strongest's label.
    width = max(np.ptp(dopplers_khz), 2 * half)
    labelled: list[int] = []
    for index in np.argsort(-gains_db):
        beside = np.abs(dopplers_khz[labelled] - dopplers_khz[index]) < _LABEL_WIDTH * width
        level = np.abs(delays[labelled] - delays[index]) < _LABEL_HEIGHT * span
        if len(labelled) < _MAX_LABELS and not (beside & level).any():
            labelled.append(index)
    for index in labelled:
        place = dopplers_khz[index], delays[index]
        label = f"{round(gains_db[index])} dB"
        axes.annotate(label, place, (0, 8), textcoords="offset points", ha="center", fontsize=8)
    axes.margins(x=0.15)
    axes.ticklabel_format(useOffset=False)
    axes.legend(loc="upper right", fontsize=8)
    axes.set(
        title="Resolved paths",
        xlabel="Doppler (kHz)",
        ylabel=f"Delay after the first path ({unit})",
        ylim=(-0.06 * span, 1.25 * span),
    )


def _name_removed(
    axes: Axes, megahertz: np.ndarray, heard_db: np.ndarray, removed: Sequence[Entry]
) -> None:
    """Each gets a line of the legend, and its number over the curve."""
    near = max(2, len(megahertz) // 64)
    marks: dict[int, list[str]] = {}
    for number, entry in enumerate(removed, 1):
        axes.plot([], [], " ", label=f"{number}: {in_words(entry)}")
        if entry["kind"] != "pulses":
            index = int(np.abs(megahertz - entry["frequency_hz"] / 1e6).argmin())
            index = next((other for other in marks if abs(other - index) < near), index)
            marks.setdefault(index, []).append(str(number))
    for index, numbers in marks.items():
        place = megahertz[index], heard_db[max(0, index - near) : index + near].max()
        axes.annotate(",".join(numbers), place, (0, 3), textcoords="offset points", ha="center")


def _spectrum(axes: Axes, spectra: Spectra, removed: Sequence[Entry]) -> None:
    megahertz = spectra.frequencies_hz / 1e6
    lowest = max(spectra.heard.max() * 10 ** (-_SPECTRUM_RANGE_DB / 10), 1e-300)
    heard_db = 10 * np.log10(np.maximum(spectra.heard, lowest))
    changed = spectra.cleaned is not None and not np.allclose(
        spectra.cleaned, spectra.heard, 0.1, 0
    )
    axes.plot(megahertz, heard_db, "C3" if changed else "C0", linewidth=0.8, label="as heard")
    bottom = heard_db.min()
    if changed and spectra.cleaned is not None:
        cleaned_db = 10 * np.log10(np.maximum(spectra.cleaned, lowest))
        axes.plot(megahertz, cleaned_db, "C0", linewidth=0.8, label="after the front end")
        bottom = min(bottom, np.median(cleaned_db) - 20)
    _name_removed(axes, megahertz, heard_db, removed[:_MAX_LABELS])
    if changed or removed:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, frameon=False)
    room = 0.12 * max(heard_db.max() - bottom, 10)
    axes.grid(alpha=0.3)
    axes.set(
        title="Spectrum",
        xlabel="Frequency from the centre (MHz)",
        ylabel="dBFS/Hz",
        xlim=(megahertz[0], -megahertz[0]),
        ylim=(bottom - room / 2, heard_db.max() + room),
    )


def _constellation(axes: Axes, symbols: np.ndarray) -> None:
    shown = symbols.ravel()[:: 1 + symbols.size // _MAX_SYMBOLS]
    axes.plot(shown.real, shown.imag, ".", markersize=1.5, alpha=0.5, rasterized=True)
    limits = (-1.7, 1.7)
    axes.set(title="First data frame", xlabel="I", ylabel="Q", xlim=limits, ylim=limits, aspect=1)


def draw(report: BurstReport, number: int, spectra: Spectra, grid: Grid, name: str) -> None:
    assert report.delay_doppler is not None and report.symbols is not None
    figure = Figure(figsize=(13, 7.3), dpi=100, layout="constrained")
    rows = figure.add_gridspec(2, 1, height_ratios=[4, 3])
    top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    _spectrum(bottom.subplots(), spectra, report.interference)
    left, middle, right = top.subplots(1, 3, width_ratios=[1.1, 1.25, 0.95])
    _aliased_grid(left, report.delay_doppler, grid)
    _resolved_paths(middle, report, grid)
    _constellation(right, report.symbols)
    figure.suptitle(
        f"Burst {number} at {report.time_s:.4f} s: {report.constellation.upper()}, "
        f"code {report.code}, SNR {report.snr_db:.1f} dB, EVM {report.evm_db:.1f} dB, "
        f"Doppler spread {report.doppler_spread_hz:.1f} Hz, drift {report.drift_hz_per_s:+.0f} Hz/s"
    )
    figure.savefig(name)


def draw_spectrum_alone(spectra: Spectra, name: str) -> None:
    figure = Figure(figsize=(13, 4.3), dpi=100, layout="constrained")
    _spectrum(figure.subplots(), spectra, [])
    figure.suptitle("No burst was found")
    figure.savefig(name)
