"""Keeping a resampled signal within a radio's full scale."""

import numpy as np

from otfsod._checks import Samples
from otfsod._io.resampler import Resampler

# A little under 1, so that rounding cannot carry a sample over.
_FULL_SCALE = np.float32(0.999999)


def resample_to_send(samples: Samples, resampler: Resampler, ends: bool = True) -> Samples:
    """A new array with no magnitude above 1. With `ends`, it has the resampler's tail."""
    samples = np.concatenate([resampler.process(samples), *([resampler.flush()] if ends else [])])
    # Between samples that were limited to full scale, the signal may pass it.
    over = np.flatnonzero(samples.real**2 + samples.imag**2 > _FULL_SCALE**2)
    samples[over] *= _FULL_SCALE / np.abs(samples[over])
    return samples
