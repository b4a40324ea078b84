"""The two ends of the emulator: what happens to a stream before its paths, and after them."""

import cmath
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from otfsod import _core
from otfsod._channels.array import Antenna
from otfsod._channels.impairments import Impairments
from otfsod._channels.interferers import Interferers
from otfsod._checks import Samples, real_number

# The converter's full scale over the RMS of all that it hears: 12 dB.
_HEADROOM = 4.0
_NO_CONVERTER = {"image": 0, "dc": 0, "bits": 0}
_NO_OSCILLATOR = {"frequency": 0, "frequency_rate": 0, "phase_step": 0}
_NO_NOISE = {"noise_deviation": 0}


def _dc(level_db: float | None, signal_power: float) -> np.complex64:
    """A constant with equal parts in I and Q."""
    power = 0.0 if level_db is None else signal_power * 10 ** (level_db / 10)
    return np.complex64(math.sqrt(power / 2) * (1 + 1j))


class TransmitEnd:
    """The slow start of each burst, and the carrier's leak."""

    def __init__(self, impairments: Impairments, sample_rate: float, signal_power: float) -> None:
        self._muted = round(impairments.tx_mute_s * sample_rate)
        self._ramp = round(impairments.tx_ramp_s * sample_rate)
        self._leak = _dc(impairments.tx_leak_db, signal_power)
        self._age = 0

    def process(self, samples: Samples, burst_starts: Sequence[int]) -> Samples:
        """`burst_starts` are indices into `samples`, which are not changed."""
        if not (self._muted or self._ramp or self._leak):
            return samples
        sent = samples.copy()
        for index, part in enumerate(np.split(sent, burst_starts)):
            age = 0 if index else self._age
            rising = part[: max(0, self._muted + self._ramp - age)]
            since_mute = age - self._muted + np.arange(len(rising))
            rising *= (np.maximum(since_mute, 0) / max(self._ramp, 1)).astype(np.float32)
            self._age = age + len(part)
        sent += self._leak
        return sent


class ReceiveEnd:
    """In order: the oscillator, noise, interferers, steps, IQ imbalance, DC and the converter."""

    def __init__(
        self,
        impairments: Impairments,
        sample_rate: float,
        symbol_rate: float,
        signal_power: float,
        seed: int,
        antenna: Antenna | None,
    ) -> None:
        self._impairments, self._seed = impairments, seed
        self._sample_rate, self._signal_power = sample_rate, signal_power
        self._interferers = Interferers(
            impairments, sample_rate, symbol_rate, signal_power, seed, antenna
        )
        self._gain_step = np.float32(10 ** (impairments.gain_step_db / 20))
        self._dc_step = _dc(impairments.dc_step_db, signal_power)
        self._steps = self._gain_step != 1 or self._dc_step != 0
        self._step_period = max(1, round(impairments.step_period_s * sample_rate))
        self._position = 0
        self.others_power = 0.0  # of other senders, for which the converter leaves room
        self._faults = _core.RadioFaults()
        # One pass does it all, unless something has to come between.
        self._converter = _core.RadioFaults() if self._interferers.power or self._steps else None
        # An array's antennas share the oscillator's seed, and not the noise's.
        self._oscillator = _core.RadioFaults() if antenna else None
        self._noise_seed = antenna.noise_seed if antenna else seed

    def set_noise(self, noise_var: float) -> None:
        settings = self._kernel_settings(noise_var)
        if self._converter:
            self._converter.configure(seed=self._seed, **settings | _NO_OSCILLATOR | _NO_NOISE)
            settings |= _NO_CONVERTER
        if self._oscillator:
            self._oscillator.configure(seed=self._seed, **settings | _NO_CONVERTER | _NO_NOISE)
            settings |= _NO_OSCILLATOR
        self._faults.configure(seed=self._noise_seed, **settings)

    def process(self, samples: Samples) -> None:
        """Changes the stream's next samples in place."""
        if self._oscillator:
            self._oscillator.process(samples)
        self._faults.process(samples)
        if self._converter:
            self._interferers.add_to(samples)
            if self._steps:
                self._step(samples)
            self._converter.process(samples)

    def _kernel_settings(self, noise_var: float) -> dict[str, Any]:
        """The impairments per sample."""
        faults, rate = self._impairments, self._sample_rate
        offset_hz = real_number("carrier_offset_hz", faults.carrier_offset_hz, -rate / 2, rate / 2)
        q_branch = cmath.rect(10 ** (faults.iq_gain_db / 20), math.radians(faults.iq_phase_deg))
        heard_power = self._signal_power + noise_var + self._interferers.power + self.others_power
        return {
            "frequency": offset_hz / rate,
            "frequency_rate": faults.doppler_rate_hz_per_s / rate**2,
            "phase_step": math.sqrt(faults.phase_noise_linewidth_hz / (2 * math.pi * rate)),
            "noise_deviation": math.sqrt(noise_var),
            "image": (1 - q_branch.conjugate()) / (1 + q_branch),
            "dc": complex(_dc(faults.dc_offset_db, self._signal_power)),
            "bits": int(faults.adc_bits or 0),
            "full_scale": _HEADROOM * math.sqrt(heard_power),
        }

    def _step(self, samples: Samples) -> None:
        period = self._step_period
        for start in range(period - self._position % (2 * period), len(samples), 2 * period):
            stepped = samples[max(0, start) : start + period]
            stepped *= self._gain_step
            stepped += self._dc_step
        self._position += len(samples)
