"""One stretch of the emulator's input, with the paths that it meets."""

import math

from otfsod import _core
from otfsod._checks import Samples
from otfsod._grid import Grid
from otfsod._path import Path

# Input samples: the reach of the filter that reads between samples, and a margin for rounding.
LOOK_AHEAD = 20

_MAX_DELAY_SAMPLES = 1 << 22
_MAX_DRIFT = 0.01
# Without a limit, a drifting path in a stream with no gaps would need ever more memory.
_MAX_DRIFTED_SAMPLES = 1 << 16


def require_emulable(paths: list[Path], grid: Grid, samples_per_symbol: float) -> None:
    sample_rate = grid.symbol_rate * samples_per_symbol
    for path in (path.physical(grid) for path in paths):
        if not 0 <= path.delay_s * sample_rate <= _MAX_DELAY_SAMPLES:
            raise ValueError(
                f"a path's delay is {path.delay_s:g} s, "
                f"but must be from 0 to {_MAX_DELAY_SAMPLES / sample_rate:g} s"
            )
        if abs(path.doppler_hz) > sample_rate / 2:
            raise ValueError(
                f"a path's Doppler is {path.doppler_hz:g} Hz, "
                f"but must be within half the sample rate, {sample_rate / 2:g} Hz"
            )
        if abs(path.delay_drift_ppm) > _MAX_DRIFT * 1e6:
            raise ValueError(
                f"a path's delay drift is {path.delay_drift_ppm:g} ppm, "
                f"but must be within {_MAX_DRIFT * 1e6:g} ppm"
            )


class Burst:
    """Input samples `start` to `end`, whose echoes add to those of the bursts around them.

    Times are in input samples from the stream's start. Output sample n is taken at n * `step`.
    """

    def __init__(
        self, paths: list[Path], grid: Grid, samples_per_symbol: float, step: float, start: int
    ) -> None:
        self.end = math.inf
        self._start, self._step = start, step
        self._first_output = round(start / step)
        offset = self._first_output * step - start
        self._multipath = _core.Multipath(
            paths, grid.frame_samples, samples_per_symbol, offset, step
        )
        self._delays = {
            (path.delay * samples_per_symbol, path.delay_drift / grid.frame_samples)
            for path in paths
        } or {(0.0, 0.0)}
        fastest = max(abs(drift) for _, drift in self._delays)
        self.latest_end = start + _MAX_DRIFTED_SAMPLES / fastest if fastest else math.inf

    def delay_range(self, time: float) -> tuple[float, float]:
        """The shortest and the longest delay of the input sample sent at `time`."""
        elapsed = time - self._start
        delays = [(delay + drift * elapsed) / (1 - drift) for delay, drift in self._delays]
        return min(delays), max(delays)

    def last_echo(self, input_end: float = math.inf) -> float:
        """The time after which this burst adds nothing, if the input ends at `input_end`."""
        end = min(self.end, input_end)
        return end if end == math.inf else end + self.delay_range(end)[1] + LOOK_AHEAD

    def oldest_input(self, time: float) -> int:
        """The first input sample that the output from `time` on needs."""
        longest = max(0.0, self.delay_range(time)[1])
        return max(self._start, math.floor(time - longest) - LOOK_AHEAD)

    def add(self, held: Samples, held_from: int, out: Samples, out_from: int) -> None:
        """Add the echoes of `held` to `out`. Each array begins at the sample number given."""
        first_in = max(self._start, held_from)
        end_in = int(min(self.end, held_from + len(held)))
        first_out = max(out_from, math.floor((self._start - LOOK_AHEAD) / self._step))
        end_out = math.ceil(min(self.last_echo() / self._step, out_from + len(out)))
        if first_in < end_in and first_out < end_out:
            self._multipath.add(
                held[first_in - held_from : end_in - held_from],
                first_in - self._start,
                out[first_out - out_from : end_out - out_from],
                first_out - self._first_output,
            )
