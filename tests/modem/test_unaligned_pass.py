"""The modem through satellites that all send at once, on a channel that owes nothing to ours."""

import math

import numpy as np
import pytest

from otfsod import BurstReport, Packet, Receiver, Transmitter

LIGHT, EARTH, ORBIT = 299_792_458, 6371e3, 6921e3
ORBIT_RATE = math.sqrt(3.986e14 / ORBIT**3)
SPACING = math.radians(3)
HORIZON = math.acos(EARTH / ORBIT * math.cos(math.radians(10))) - math.radians(10)
SNR_DB = 6
# Straight lines between samples this much closer leave an error some 40 dB under the noise.
OVERSAMPLING = 8


def distance(angle):
    """From a station under the orbit to a satellite at this angle from its zenith."""
    return np.sqrt(EARTH**2 + ORBIT**2 - 2 * EARTH * ORBIT * np.cos(angle))


def through_the_sky(sent, rate, angles, carrier_hz):
    """Each satellite's signal is the one sent a light time ago, on its carrier."""
    padded = np.pad(sent, (0, -len(sent) % 4096 + 4096))
    spectrum = np.fft.fft(padded)
    filler = np.zeros((OVERSAMPLING - 1) * len(padded))
    fine = OVERSAMPLING * np.fft.ifft(np.insert(spectrum, len(padded) // 2, filler))
    fine_times = np.arange(len(fine)) / (OVERSAMPLING * rate)

    times = np.arange(len(sent) + round(6e-3 * rate)) / rate
    first_heard = distance(angles).min() / LIGHT - 1e-3
    amplitudes = 1 / distance(angles) / np.linalg.norm(1 / distance(angles))
    received = np.zeros(len(times), complex)
    for angle, amplitude in zip(angles, amplitudes, strict=True):
        delay = distance(angle + ORBIT_RATE * times) / LIGHT - first_heard
        late = np.interp(times - delay, fine_times, fine, left=0, right=0)
        received += amplitude * late * np.exp(-2j * np.pi * carrier_hz * delay)
    return received


# The leading satellite's angle: two have risen, all four have, they straddle the zenith with
# delays nearly equal in pairs, one is overhead, and the first has set.
@pytest.mark.parametrize("leading_deg", [-11, -5.5, 4.4, 9, 16])
@pytest.mark.parametrize("carrier_hz", [2e9, 20e9])
def test_bursts_back_to_back_arrive_whole_with_each_satellite_at_its_delay(leading_deg, carrier_hz):
    rng = np.random.default_rng([round(10 * leading_deg) + 200, round(carrier_hz / 1e9)])
    angles = math.radians(leading_deg) - SPACING * np.arange(4)
    angles = angles[abs(angles) < HORIZON]
    transmitter, receiver = Transmitter(code="ldpc-1/2", data_frames=2), Receiver()
    packets = [Packet(rng.bytes(transmitter.max_payload), number) for number in range(2)]
    sent = np.concatenate([burst for p in packets for burst in transmitter.send(p.payload)])

    received = through_the_sky(sent, transmitter.sample_rate, angles, carrier_hz)
    noise_var = 2 * transmitter.signal_power / 10 ** (SNR_DB / 10)
    received += rng.normal(0, (noise_var / 2) ** 0.5, 2 * len(received)).view(complex)
    heard = receiver.process(received) + receiver.flush()

    assert [item for item in heard if isinstance(item, Packet)] == packets
    first, _ = (item for item in heard if isinstance(item, BurstReport))
    delays = (distance(angles) - distance(angles).min()) / LIGHT
    speeds = EARTH * ORBIT * ORBIT_RATE * np.sin(angles) / distance(angles)
    found = sorted(first.paths, key=lambda path: path.doppler_hz)
    assert [path.delay_s for path in found] == pytest.approx(delays, abs=0.5e-6)
    assert [path.doppler_hz for path in found] == pytest.approx(
        -carrier_hz * speeds / LIGHT, abs=100
    )
