"""One burst in three panels: what the grid shows, what the estimator resolves, and the symbols."""

import os

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from otfsod._checks import one_of
from otfsod._grid import Grid
from otfsod._receiver.report import BurstReport

_RANGE_DB = 35
_MAX_SYMBOLS = 8000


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
        ylabel="Delay in the receiver's window (µs)",
    )


def _resolved_paths(axes: Axes, report: BurstReport, grid: Grid) -> None:
    dopplers_khz = np.array([path.doppler_hz / 1e3 for path in report.paths])
    delays_us = np.array([path.delay_s * 1e6 for path in report.paths])
    gains_db = np.array([path.gain_db for path in report.paths])
    gains_db -= gains_db.max()
    centre, half = (dopplers_khz.min() + dopplers_khz.max()) / 2, grid.subcarrier_spacing / 2e3
    axes.axvspan(centre - half, centre + half, color="0.9", label="the grid's width")
    areas = np.interp(gains_db, [-_RANGE_DB, 0], [8, 120])
    axes.scatter(dopplers_khz, delays_us, areas, color="C3", zorder=2)
    for index in np.argsort(-gains_db)[:8]:
        place = dopplers_khz[index], delays_us[index]
        label = f"{round(gains_db[index])} dB"
        axes.annotate(label, place, (0, 8), textcoords="offset points", ha="center", fontsize=8)
    span_us = max(grid.zero_pad / grid.symbol_rate * 1e6, delays_us.max())
    axes.margins(x=0.15)
    axes.ticklabel_format(useOffset=False)
    axes.legend(loc="upper right", fontsize=8)
    axes.set(
        title="Resolved paths",
        xlabel="Doppler (kHz)",
        ylabel="Delay after the first path (µs)",
        ylim=(-0.06 * span_us, 1.1 * span_us),
    )


def _constellation(axes: Axes, symbols: np.ndarray) -> None:
    shown = symbols.ravel()[:: 1 + symbols.size // _MAX_SYMBOLS]
    axes.plot(shown.real, shown.imag, ".", markersize=1.5, alpha=0.5, rasterized=True)
    limits = (-1.7, 1.7)
    axes.set(title="First data frame", xlabel="I", ylabel="Q", xlim=limits, ylim=limits, aspect=1)


def draw(report: BurstReport, number: int, grid: Grid, name: str) -> None:
    assert report.delay_doppler is not None and report.symbols is not None
    figure = Figure(figsize=(13, 4.3), dpi=100, layout="constrained")
    left, middle, right = figure.subplots(1, 3, width_ratios=[1.1, 1.25, 0.95])
    _aliased_grid(left, report.delay_doppler, grid)
    _resolved_paths(middle, report, grid)
    _constellation(right, report.symbols)
    figure.suptitle(
        f"Burst {number} at {report.time_s:.4f} s: {report.constellation.upper()}, "
        f"code {report.code}, SNR {report.snr_db:.1f} dB, EVM {report.evm_db:.1f} dB"
    )
    figure.savefig(name)
