"""otfsod inspect: the bursts and paths in a recording, as a table and a picture."""

import os
from collections.abc import Iterator
from typing import Any

import click

from otfsod._checks import whole_number
from otfsod._diagnosis.interference import in_words
from otfsod._grid import Grid
from otfsod._io.files import require_not_input, require_writable
from otfsod._receiver.report import BurstReport
from otfsod._receiver.senders.on_air import COLOURS, overlap
from otfsod._units import Unit
from otfsod_cli.support.options import counted, json_option, print_json
from otfsod_cli.support.reception import Reception, diagnosis_fields, reception_options
from otfsod_cli.support.spectrum_log import SpectrumLog

_NARROW_RATE = 1e5
_BURST_COLUMNS = "{:>5} {:>9}  {:<22} {:>6} {:>7} {:>6} {:>7} {:>7} {:>9} {:>10}"
_PATH_COLUMNS = "  | {:>9} {:>11} {:>7}"


def _delay_unit(grid: Grid) -> Unit:
    """Microseconds would take too many digits on a narrow grid."""
    return Unit("ms", 1e-3) if grid.symbol_rate < _NARROW_RATE else Unit("us", 1e-6)


def _heading(grid: Grid) -> str:
    return _BURST_COLUMNS.format(
        *("burst", "time s", "format", "SNR dB", "data dB", "EVM dB"),
        *("frames", "packets", "spread Hz", "drift Hz/s"),
    ) + _PATH_COLUMNS.format(f"delay {_delay_unit(grid).name}", "Doppler Hz", "gain dB")


def _rows(number: int, report: BurstReport, grid: Grid) -> Iterator[str]:
    burst = _BURST_COLUMNS.format(
        number,
        f"{max(report.time_s, 0):.4f}",
        f"{report.training} {report.constellation} {report.code}",
        f"{report.snr_db:.1f}",
        "-" if report.data_snr_db is None else f"{report.data_snr_db:.1f}",
        f"{report.evm_db:.1f}",
        f"{report.frames - report.frames_lost}/{report.frames}",
        f"{report.packets}/{report.packets + report.packets_damaged}",
        f"{report.doppler_spread_hz:.1f}",
        f"{round(report.drift_hz_per_s):+d}",
    )
    for path in sorted(report.paths, key=lambda path: path.delay_s):
        yield burst + _PATH_COLUMNS.format(
            f"{path.delay_s / _delay_unit(grid).size:.3f}",
            f"{path.doppler_hz:+.1f}",
            f"{path.gain_db:.1f}",
        )
        burst = " " * len(burst)
    if report.antenna_snr_db:
        yield f"{'':17}antennas {', '.join(f'{each:.1f}' for each in report.antenna_snr_db)} dB"
    for entry in report.interference:
        yield f"{'':17}removed {in_words(entry)}"


def _default_picture(address: str) -> str:
    stem = os.path.splitext(os.path.basename(address))[0] if os.path.isfile(address) else "otfsod"
    return f"{stem}-inspect.png"


@click.command("inspect")
@click.argument("iq")
@click.option(
    "--picture", metavar="FILE", help="A .png, .svg or .pdf.  [default: NAME-inspect.png]"
)
@click.option("--burst", default=1, show_default=True, help="The burst to draw.")
@reception_options
@json_option
def command(picture: str | None, burst: int, as_json: bool, **settings: Any) -> None:
    """List the bursts in IQ with their paths, quality and interference, and draw one.

    IQ is anything that `otfsod rx` reads. The data's SNR counts distortion as well as noise.
    Frames and packets are shown as good/all. The spread is the RMS Doppler of the fading, and the
    drift is how fast the carrier moves. Bursts that overlap the drawn one show their paths in other
    colours. If there is no burst, the picture is of the spectrum alone.
    """
    from otfsod_cli.support import burst_picture

    whole_number("--burst", burst, 1)
    picture = picture or _default_picture(settings["iq"].address)
    burst_picture.require_known_type(picture)
    require_writable(picture)
    count, chosen, listed = 0, None, []
    nearby: dict[int, BurstReport] = {}
    with Reception(**settings, keep_frame=True) as reception:
        require_not_input([picture], reception.source.files)
        grid, audio = reception.grid, reception.source.audio
        log = SpectrumLog(
            reception.receiver, settings["max_offset_hz"], settings["front_end"], audio
        )
        reception.listener = log.add
        for results in reception:
            for report in results:
                if not isinstance(report, BurstReport):
                    continue
                count += 1
                if abs(count - burst) < len(COLOURS):
                    nearby[count] = report
                if count == burst:
                    chosen, reception.listener = report, None
                if as_json:
                    listed.append(report.as_dict())
                else:
                    click.echo(
                        "\n".join([_heading(grid)] * (count == 1) + [*_rows(count, report, grid)])
                    )
        diagnosis = reception.diagnosis()

    if count and chosen is None:
        raise ValueError(f"--burst is {burst}, but the input has {counted(count, 'burst')}")
    if chosen:
        spectra = log.spectra(chosen.time_s, (1 + chosen.frames) * grid.frame_duration)
        own = chosen.as_dict()
        together = {n: each for n, each in nearby.items() if overlap(each.as_dict(), own, grid)}
        burst_picture.draw(together, burst, spectra, grid, picture)
        click.echo(f"Drew burst {burst} in {picture}.", err=True)
    elif log.spectra().heard.any():
        burst_picture.draw_spectrum_alone(log.spectra(), picture)
        click.echo(f"Drew the spectrum in {picture}.", err=True)
    else:
        picture = None
    for warning in reception.antennas.new_warnings(ended=True):
        click.echo(warning, err=True)
    if diagnosis or reception.distorted:
        click.echo(diagnosis or reception.distortion_warning(), err=True)
    if as_json:
        print_json({"bursts": listed, "picture": picture, **diagnosis_fields(diagnosis)})
    if not count:
        raise SystemExit(1)
