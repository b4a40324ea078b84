"""One trial of a waveform other than OTFS: OFDM, or a user's own."""

import functools
from collections.abc import Sequence

import numpy as np

from otfsod._baselines.ofdm.layout import Layout
from otfsod._baselines.ofdm.link import OfdmLink
from otfsod._channels.emulator import propagate
from otfsod._grid import Grid
from otfsod._path import Path
from otfsod._simulation import own_code
from otfsod._simulation.codeword import Codeword
from otfsod._simulation.packets import bit_errors, packets_lost
from otfsod._simulation.settings import TRUE, Settings
from otfsod._simulation.tally import Outcome
from otfsod._waveform.qam import bits_per_symbol
from otfsod._waveform.soft_qam import demap


@functools.lru_cache(4)
def _link(grid: Grid, spacing_hz: float | None, prefix_s: float | None, every: int) -> OfdmLink:
    return OfdmLink(Layout(grid, spacing_hz, prefix_s, every))


def ofdm_link(settings: Settings) -> OfdmLink:
    return _link(
        settings.grid, settings.ofdm_spacing_hz, settings.ofdm_prefix_s, settings.ofdm_pilot_every
    )


def send_frames(
    settings: Settings, paths: Sequence[Path], rng: np.random.Generator, noise_seed: int
) -> Outcome:
    width = bits_per_symbol(settings.constellation)
    code = settings.code if settings.metric == "per" else "none"
    frames = [Codeword(settings.grid, width, code, rng) for _ in range(settings.data_frames)]
    send = _send_own if isinstance(settings.waveform, own_code.Own) else _send_ofdm
    send(settings, frames, paths, noise_seed)
    wrong = np.concatenate([frame.wrong_bits() for frame in frames])
    return packets_lost(settings, wrong) if settings.metric == "per" else bit_errors(wrong)


def _send_ofdm(
    settings: Settings, frames: list[Codeword], paths: Sequence[Path], seed: int
) -> None:
    link, width = ofdm_link(settings), bits_per_symbol(settings.constellation)
    heard = link.send([frame.symbols for frame in frames], paths, settings.snr_db, seed)
    how = settings.ofdm_equaliser, settings.estimator == TRUE
    for index, frame in enumerate(frames):
        link.receive(heard, index, paths, width, frame.decode, *how)


def _send_own(settings: Settings, frames: list[Codeword], paths: Sequence[Path], seed: int) -> None:
    own, grid, start = settings.waveform, settings.grid, 0
    assert isinstance(own, own_code.Own)
    sent = [own_code.modulate(own, frame.symbols, grid) for frame in frames]
    heard = propagate(np.concatenate(sent), paths, grid)
    noise = np.random.default_rng(seed).standard_normal(2 * heard.size, np.float32)
    heard += (noise * (settings.noise_var / 2) ** 0.5).view(np.complex64)
    for frame, samples in zip(frames, sent, strict=True):
        later = [path.advanced(start / grid.frame_samples, grid) for path in paths]
        received, start = heard[start : start + samples.size], start + samples.size
        symbols, variances = own_code.equalise(own, received, later, grid, settings.noise_var)
        frame.decode(demap(symbols, variances, bits_per_symbol(settings.constellation)))
