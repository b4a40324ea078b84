"""The OFDM link: frames through the emulator, and a receiver that is told their timing."""

from collections.abc import Callable, Sequence

import numpy as np

from otfsod._baselines.ofdm.equaliser import equalise
from otfsod._baselines.ofdm.layout import OVERSAMPLING, Layout
from otfsod._baselines.ofdm.response import Response, Spreading
from otfsod._baselines.ofdm.wiener import Search, Wiener
from otfsod._channels.emulator import Channel
from otfsod._checks import Samples
from otfsod._path import Path
from otfsod._waveform.soft_qam import Floats, demap, moments, probabilities

# Takes a frame's LLRs, and gives what the code adds to them, or None once its CRCs pass.
Decode = Callable[[Floats], Floats | None]

_PILOT_UPDATES, _ROUNDS = 4, 8

# The rounds end once the symbols' uncertainty falls by less than this share in one.
_PROGRESS = 0.02


class OfdmLink:
    def __init__(self, layout: Layout) -> None:
        self.layout, self._search = layout, Search(layout)

    def send(
        self, frames: Sequence[Samples], paths: Sequence[Path], snr_db: float, seed: int
    ) -> Samples:
        """What is heard of these frames of data symbols."""
        sent = np.concatenate([self.layout.modulate(data) for data in frames])
        channel = Channel(
            paths, self.layout.grid, snr_db=snr_db, samples_per_symbol=OVERSAMPLING, seed=seed
        )
        heard = channel.process(sent)
        tail = np.zeros(channel.echo_samples + OVERSAMPLING * self.layout.period, np.complex64)
        return np.concatenate([heard, channel.process(tail), channel.flush()])

    def receive(
        self,
        samples: Samples,
        index: int,
        paths: Sequence[Path],
        width: int,
        decode: Decode,
        method: str,
        knows_channel: bool,
    ) -> None:
        """Estimates, equalises and decodes frame `index` in turn. The true `paths` give it only
        its start and its mean Doppler shift, unless it `knows_channel`."""
        layout = self.layout
        frame, paths = self._synchronise(samples, index, paths)
        heard, noise = layout.demodulate(frame)
        wiener = Wiener(self._search, heard, noise)
        true = self._true_response(paths, noise) if knows_channel else None
        for _ in range(0 if true else _PILOT_UPDATES):
            wiener.update(layout.pilots, 0)

        means, variances = layout.pilots, np.zeros(heard.shape, np.float32)
        variances.ravel()[layout.data_cells] = doubt = 1.0
        for _ in range(_ROUNDS):
            cells = equalise(heard, true or wiener.response, means, variances, noise, method)
            symbols, noises = (values.ravel()[layout.data_cells] for values in cells)
            if (priors := decode(demap(symbols, noises, width))) is None:
                return
            data, doubts = moments(probabilities(symbols, noises, width, priors), width)
            doubt, before = float(doubts.mean()), doubt
            if doubt >= (1 - _PROGRESS) * before and before < 1:
                return
            means, variances.ravel()[layout.data_cells] = layout.cells(data), doubts
            if not true:
                wiener.update(means, float(doubts.sum()))

    def _synchronise(
        self, samples: Samples, index: int, paths: Sequence[Path]
    ) -> tuple[Samples, list[Path]]:
        """The frame's samples, with as much of the power as can be centred in the prefix and on the
        carrier. Then the paths as those samples have them, with their gains in mid-frame."""
        layout, grid = self.layout, self.layout.grid
        middle = (index + 0.5) * layout.samples + layout.prefix / 2
        now = [
            path.advanced(middle / grid.frame_samples, grid) for path in paths or [Path(0, 0, 0)]
        ]
        delays, dopplers, powers = np.array([(p.delay, p.doppler, abs(p.gain) ** 2) for p in now]).T
        covered = (delays >= delays[:, None]) & (delays <= delays[:, None] + layout.prefix)
        best = covered[np.argmax(covered @ powers)]
        lag = round(OVERSAMPLING * (delays[best].min() + delays[best].max() - layout.prefix) / 2)
        carrier = float(np.average(dopplers[best], weights=powers[best] + 1e-60))

        places = OVERSAMPLING * index * layout.samples + np.arange(OVERSAMPLING * layout.samples)
        cycles = carrier * (places / OVERSAMPLING - middle) / grid.frame_samples
        frame = samples.take(places + lag, mode="clip") * np.exp(-2j * np.pi * cycles)
        shift = lag / OVERSAMPLING
        return frame.astype(np.complex64), [
            Path(
                path.delay - shift,
                path.doppler - carrier,
                path.gain
                * np.exp(2j * np.pi * path.doppler * (shift - path.delay) / grid.frame_samples),
            )
            for path in now
        ]

    def _true_response(self, paths: Sequence[Path], noise: float) -> Response:
        dopplers = np.array([path.doppler for path in paths]) / self.layout.grid.frame_samples
        delays, columns = np.unique([path.delay for path in paths], return_inverse=True)
        rows, gains = np.arange(len(paths)), np.zeros((len(paths), delays.size), np.complex64)
        gains[rows, columns] = [path.gain for path in paths]
        spreading = Spreading(self.layout, dopplers, delays)
        return spreading.response(gains, rows, np.arange(delays.size), noise)
