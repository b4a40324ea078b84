"""The drift of a carrier that also fades.

Within one frame a fade bends the phase as a drift does. Only over several frames does the mean
Doppler of a fade stay where it is, while that of a drift moves on.
"""

import statistics
from collections import deque

from otfsod._receiver.channel.scattering import Estimate, Scattering
from otfsod._receiver.stream.common_gain import CommonGain

# An overhead satellite at 435 MHz. Where that moves a frame's Doppler by under the second number of
# bins, the scattering's own spectrum follows it.
_USUAL_DRIFT_HZ_PER_S, _NEGLIGIBLE_BINS = 200.0, 0.1

# The drift is the median over so many frames, so that a retune does not count as one.
_FRAMES = 5

# A drift of this many standard deviations is half believed.
_SIGMAS = 1.5


class Drift:
    """For one burst. Frequencies are in bins, and include the sampling's and the common gain's."""

    def __init__(self, scattering: Scattering, gain: CommonGain | None) -> None:
        self._usual = _USUAL_DRIFT_HZ_PER_S * scattering.grid.frame_duration**2
        self._frame = scattering.grid.frame_samples * round(scattering.sampling.step)
        self._number, self._frequency = scattering.number, self._carrier(scattering, gain)
        self._steps: deque[float] = deque(maxlen=_FRAMES)

    def followed(
        self, before: Scattering, estimate: Estimate, after: Scattering, gain: CommonGain | None
    ) -> CommonGain | None:
        """The common gain for later frames. A decoded frame gave the `estimate` for the scattering
        as it was `before`, and left it as it is `after`."""
        if self._usual < _NEGLIGIBLE_BINS:
            return gain
        frequency = self._carrier(before, gain) + before.mean_doppler(estimate)
        if before.number > self._number:
            self._steps.append((frequency - self._frequency) / (before.number - self._number))
        self._number, self._frequency = before.number, frequency
        if not self._steps:
            return gain
        median = statistics.median(self._steps)
        doubt = _SIGMAS**2 * before.spectrum.spread**2 / len(self._steps)
        belief = median**4 / (median**4 + doubt**2)
        gain, frame = gain or CommonGain(), self._frame
        rate = belief * median / frame**2
        end = after.sampling.position((after.number + 1) * after.grid.frame_samples)
        lag = frequency / frame + rate * frame / 2 - after.sampling.frequency
        lag -= gain.mean_frequency(end, end + 1)
        return gain.times(CommonGain(end, frequency=belief * lag, rate=rate - gain.rate))

    def _carrier(self, scattering: Scattering, gain: CommonGain | None) -> float:
        start = scattering.sampling.position(scattering.number * scattering.grid.frame_samples)
        common = gain.mean_frequency(start, start + self._frame) if gain else 0.0
        return (scattering.sampling.frequency + common) * self._frame
