"""Real audio, as a signal at baseband around its centre."""

from collections.abc import Iterator

import numpy as np

from otfsod._checks import Samples
from otfsod._grid import OCCUPIED_WIDTH, Grid
from otfsod._io.resampler import Mixer, Resampler
from otfsod._io.stream import CHUNK_SAMPLES, Audio, Sink, Source
from otfsod._units import hertz, samples_per_second

USUAL_RATE = 48e3

# A stereo WAV file at a higher rate is I and Q, even if a preset is named.
HIGHEST_RATE = 192e3


def require_band_for(grid: Grid, audio: Audio) -> None:
    half = OCCUPIED_WIDTH / 2 * grid.symbol_rate
    if not half < audio.centre_hz < audio.sample_rate / 2 - half:
        raise ValueError(
            f"a signal {hertz(2 * half)} wide around {hertz(audio.centre_hz)} does not fit into "
            f"audio at {samples_per_second(audio.sample_rate)}, which holds 0 to "
            f"{hertz(audio.sample_rate / 2)}. Give --preset, or a --bandwidth and a --frequency "
            "that fit"
        )


class AudioSource(Source):
    """The band on each side of the centre, as far as the nearer end of the audio's.

    Stereo comes as left + j right. Both are then heard, and cannot cancel even if one is inverted.
    """

    def __init__(self, source: Source, audio: Audio) -> None:
        super().__init__()
        self._source = self.enter_context(source)
        self.counts_gaps, self.counts_dropped = source.counts_gaps, source.counts_dropped
        self.states_rate = True
        self.audio, self.description = audio, source.description
        self.files, self.live, self.can_read_again = (
            source.files,
            source.live,
            source.can_read_again,
        )
        self.sample_rate = 2 * min(audio.centre_hz, audio.sample_rate / 2 - audio.centre_hz)

    def __iter__(self) -> Iterator[Samples]:
        assert self.audio and self.sample_rate
        source, (centre_hz, rate) = self._source, self.audio
        mixer = Mixer(-centre_hz / rate)
        resampler = Resampler(rate, self.sample_rate, self.sample_rate)
        for chunk in source:
            self.gaps, self.behind = source.gaps, source.behind
            self.dropped = round(source.dropped * self.sample_rate / rate)
            # Half of a real signal's amplitude is in its mirror image, which the filter removes.
            yield 2 * resampler.process(mixer.process(chunk))
        yield 2 * resampler.flush()


class AudioSink(Sink):
    """Takes samples at baseband, at `sample_rate`, for a sink that keeps only real parts."""

    def __init__(self, sink: Sink, centre_hz: float, sample_rate: float) -> None:
        super().__init__()
        self._sink = self.enter_context(sink)
        self.sample_rate, self.audio = sample_rate, Audio(centre_hz, sink.sample_rate)
        self._mixer = Mixer(centre_hz / sink.sample_rate)
        self._resampler = Resampler(sample_rate, sink.sample_rate, sample_rate)
        self.push(lambda error, *_: None if error else self._write(self._resampler.flush()))

    @property
    def queued_s(self) -> float:
        return self._sink.queued_s

    def write(self, samples: Samples) -> None:
        step = max(1, int(CHUNK_SAMPLES * self.sample_rate / self._sink.sample_rate))
        for first in range(0, len(samples), step):
            self._write(
                self._resampler.process(np.ascontiguousarray(samples[first : first + step]))
            )

    def _write(self, samples: Samples) -> None:
        self._sink.write(self._mixer.process(samples))
