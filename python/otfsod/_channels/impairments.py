"""The faults of a pair of radios."""

import math
from dataclasses import dataclass
from typing import Any

from otfsod._checks import real_number, whole_number

_MAX_CLOCK_ERROR_PPM = 1000
_HEADROOM = 4.0


@dataclass(frozen=True)
class Impairments:
    """What the radios add to the paths. All are off by default.

    carrier_offset_hz, doppler_rate_hz_per_s: every path is turned by
        exp(2j*pi * (offset*t + rate*t**2/2)), with t in seconds from the stream's start.
    clock_error_ppm: the receiver takes this many more samples than were sent.
    phase_noise_linewidth_hz: the phase walks at random, with variance 2*pi*linewidth*t.
    iq_gain_db, iq_phase_deg: the Q branch's gain and phase against the I branch's.
    dc_offset_db: the power of a constant, against the signal's.
    adc_bits: bits in each of I and Q. Full scale is 12 dB above the RMS of signal plus noise.
    """

    carrier_offset_hz: float = 0.0
    clock_error_ppm: float = 0.0
    doppler_rate_hz_per_s: float = 0.0
    phase_noise_linewidth_hz: float = 0.0
    iq_gain_db: float = 0.0
    iq_phase_deg: float = 0.0
    dc_offset_db: float | None = None
    adc_bits: int | None = None

    def __post_init__(self) -> None:
        real_number("carrier_offset_hz", self.carrier_offset_hz)
        real_number(
            "clock_error_ppm", self.clock_error_ppm, -_MAX_CLOCK_ERROR_PPM, _MAX_CLOCK_ERROR_PPM
        )
        real_number("doppler_rate_hz_per_s", self.doppler_rate_hz_per_s, -1e12, 1e12)
        real_number("phase_noise_linewidth_hz", self.phase_noise_linewidth_hz, 0, 1e9)
        real_number("iq_gain_db", self.iq_gain_db, -20, 20)
        real_number("iq_phase_deg", self.iq_phase_deg, -90, 90)
        if self.dc_offset_db is not None:
            real_number("dc_offset_db", self.dc_offset_db, high=100)
        if self.adc_bits is not None:
            whole_number("adc_bits", self.adc_bits, 2, 24)

    @classmethod
    def harsh(cls) -> "Impairments":
        """Every impairment at once, with the offset and clock error at the receiver's limits."""
        return cls(
            carrier_offset_hz=500e3,
            clock_error_ppm=-50.0,
            doppler_rate_hz_per_s=-680.0,
            phase_noise_linewidth_hz=1.0,
            iq_gain_db=0.5,
            iq_phase_deg=3.0,
            dc_offset_db=-10.0,
            adc_bits=8,
        )


def fault_settings(
    impairments: Impairments, sample_rate: float, signal_power: float, noise_var: float
) -> dict[str, Any]:
    """The impairments per sample, as the kernel takes them."""
    real_number(
        "carrier_offset_hz", impairments.carrier_offset_hz, -sample_rate / 2, sample_rate / 2
    )
    angle = math.radians(impairments.iq_phase_deg)
    q_branch = 10 ** (impairments.iq_gain_db / 20) * complex(math.cos(angle), math.sin(angle))
    dc_db = impairments.dc_offset_db
    dc_power = 0.0 if dc_db is None else signal_power * 10 ** (dc_db / 10)
    return {
        "frequency": impairments.carrier_offset_hz / sample_rate,
        "frequency_rate": impairments.doppler_rate_hz_per_s / sample_rate**2,
        "phase_step": math.sqrt(impairments.phase_noise_linewidth_hz / (2 * math.pi * sample_rate)),
        "noise_deviation": math.sqrt(noise_var),
        "image": (1 - q_branch.conjugate()) / (1 + q_branch),
        "dc": math.sqrt(dc_power / 2) * (1 + 1j),
        "bits": int(impairments.adc_bits or 0),
        "full_scale": _HEADROOM * math.sqrt(signal_power + noise_var),
    }
