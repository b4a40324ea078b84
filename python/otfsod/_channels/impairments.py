"""The faults of a pair of radios, and what else is on the air."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

from otfsod._checks import real_number, whole_number

_MAX_CLOCK_ERROR_PPM = 1000
_MAX_INTERFERERS = 64
_MAX_TIME_S = 1e6
_LEVELS = ("dc_offset_db", "interferer_db", "pulse_db", "neighbour_db", "tx_leak_db", "dc_step_db")

# Every stored sweep names these. Later fields are stored only when set, so that old ones match.
_ALWAYS_STORED = 8


@dataclass(frozen=True)
class Impairments:
    """What the radios and the band add to the paths. All are off by default.

    - carrier_offset_hz, doppler_rate_hz_per_s: every path is turned by `exp(2j*pi * (offset*t +
      rate*t**2/2))`, with t in seconds from the stream's start.
    - clock_error_ppm: the receiver takes this many more samples than were sent.
    - phase_noise_linewidth_hz: the phase walks at random, with variance `2*pi*linewidth*t`.
    - iq_gain_db, iq_phase_deg: the Q branch's gain and phase against the I branch's.
    - dc_offset_db: the power of a constant, against the signal's.
    - adc_bits: bits in each of I and Q. Full scale is 12 dB above the RMS of all that is heard.

    Levels are powers against the signal's, and frequencies are from the receiver's centre.

    - interferer_db, interferer_count: so many signals in the band, each at this level. The first is
      at `interferer_hz`, if given; the others lie at random. Each is a carrier, or Gaussian noise
      `interferer_bandwidth_hz` wide, moves at `interferer_drift_hz_per_s`, and is silent until
      `interferer_start_s`.
    - pulse_db, pulse_width_s, pulse_duty: white noise, once at a random time in each width/duty.
    - neighbour_db, neighbour_edge_hz: noise from this frequency outward, to half the sample rate.
    - tx_leak_db: a constant added before the paths, between bursts too.
    - tx_mute_s, tx_ramp_s: each burst is silent at first, and then its amplitude rises linearly.
    - gain_step_db, dc_step_db, step_period_s: a gain and a constant in every second period.
    """

    carrier_offset_hz: float = 0.0
    clock_error_ppm: float = 0.0
    doppler_rate_hz_per_s: float = 0.0
    phase_noise_linewidth_hz: float = 0.0
    iq_gain_db: float = 0.0
    iq_phase_deg: float = 0.0
    dc_offset_db: float | None = None
    adc_bits: int | None = None
    interferer_db: float | None = None
    interferer_count: int = 1
    interferer_hz: float | None = None
    interferer_bandwidth_hz: float = 0.0
    interferer_drift_hz_per_s: float = 0.0
    interferer_start_s: float = 0.0
    pulse_db: float | None = None
    pulse_width_s: float = 20e-6
    pulse_duty: float = 0.02
    neighbour_db: float | None = None
    neighbour_edge_hz: float = 5.3e6
    tx_leak_db: float | None = None
    tx_mute_s: float = 0.0
    tx_ramp_s: float = 0.0
    gain_step_db: float = 0.0
    dc_step_db: float | None = None
    step_period_s: float = 0.02

    def __post_init__(self) -> None:
        real_number("carrier_offset_hz", self.carrier_offset_hz)
        real_number(
            "clock_error_ppm", self.clock_error_ppm, -_MAX_CLOCK_ERROR_PPM, _MAX_CLOCK_ERROR_PPM
        )
        real_number("doppler_rate_hz_per_s", self.doppler_rate_hz_per_s, -1e12, 1e12)
        real_number("phase_noise_linewidth_hz", self.phase_noise_linewidth_hz, 0, 1e9)
        real_number("iq_gain_db", self.iq_gain_db, -20, 20)
        real_number("iq_phase_deg", self.iq_phase_deg, -90, 90)
        for name in _LEVELS:
            if getattr(self, name) is not None:
                real_number(name, getattr(self, name), high=100)
        if self.adc_bits is not None:
            whole_number("adc_bits", self.adc_bits, 2, 24)
        whole_number("interferer_count", self.interferer_count, 0, _MAX_INTERFERERS)
        if self.interferer_hz is not None:
            real_number("interferer_hz", self.interferer_hz)
        real_number("interferer_bandwidth_hz", self.interferer_bandwidth_hz, 0)
        real_number("interferer_drift_hz_per_s", self.interferer_drift_hz_per_s, -1e12, 1e12)
        for name in ("interferer_start_s", "tx_mute_s", "tx_ramp_s"):
            real_number(name, getattr(self, name), 0, _MAX_TIME_S)
        real_number("pulse_width_s", self.pulse_width_s, 1e-9, _MAX_TIME_S)
        real_number("pulse_duty", self.pulse_duty, 1e-9, 1)
        real_number("neighbour_edge_hz", self.neighbour_edge_hz)
        real_number("gain_step_db", self.gain_step_db, -100, 100)
        real_number("step_period_s", self.step_period_s, 1e-6, _MAX_TIME_S)

    @classmethod
    def harsh(cls) -> Impairments:
        """Every steady fault at once, with the offset and clock error at the receiver's limits."""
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


def stored_fields(impairments: Impairments) -> dict[str, Any]:
    """The fields by which a sweep's file tells its points apart."""
    return {
        field.name: getattr(impairments, field.name)
        for index, field in enumerate(fields(impairments))
        if index < _ALWAYS_STORED or getattr(impairments, field.name) != field.default
    }
