"""Several senders on one frequency, in plain NumPy."""

from typing import NamedTuple

import numpy as np

import otfsod
from otfsod import Grid
from reference.plain_channel import noise, phasors, propagate
from reference.trials import payloads_of

GRID = Grid(128, 64, 16)
RATE = 2 * GRID.symbol_rate
NOISE_POWER = 2 * 0.25**2


class Burst(NamedTuple):
    """`arrivals` are (start in seconds, Es/N0 in dB), and each gets a Doppler within 40 kHz."""

    payloads: list
    arrivals: list
    air: dict


def full_burst(rng, arrivals, code, frames=10, size=150, **air):
    air |= {"code": code, "data_frames": frames}
    room = otfsod.Transmitter(GRID, **air).max_payload + 15
    size = min(size, room - 15)
    return Burst([rng.bytes(size) for _ in range(room // (size + 15))], arrivals, air)


def heard_of(rng, bursts, duration_s=0.0):
    parts = []
    for payloads, arrivals, air in bursts:
        transmitter = otfsod.Transmitter(GRID, **air)
        (sent,) = [
            b for payload in payloads for b in transmitter.send(payload)
        ] + transmitter.flush()
        for start_s, snr_db in arrivals:
            first, fraction = divmod(start_s * RATE, 1)
            gain = 10 ** (snr_db / 20) * phasors(rng.random(1))[0]
            path = fraction / RATE, rng.uniform(-40e3, 40e3), gain
            parts.append((int(first), propagate(sent, RATE, [path], rng.uniform(-20, 20), 200)))
    size = max([round(duration_s * RATE)] + [first + part.size for first, part in parts])
    heard = noise(rng, size + 5000, NOISE_POWER)
    for first, part in parts:
        heard[first : first + part.size] += part
    return heard


def lost(bursts, events):
    """The packets lost and sent. Each burst's must come once, in order, and before one report."""
    got = payloads_of(events)
    assert len(set(got)) == len(got)
    groups = [[]]
    for event in events:
        groups[-1].append(event.payload) if isinstance(event, otfsod.Packet) else groups.append([])
    assert not groups[-1]
    for group in filter(None, groups):
        (sent,) = (burst.payloads for burst in bursts if group[0] in burst.payloads)
        assert group == [payload for payload in sent if payload in got]
    count = sum(len(burst.payloads) for burst in bursts)
    return count - len(got), count


def within_5_ms(code, *snrs_db):
    """Each of `snrs_db` is a sender's Es/N0, or a list with one for each of its satellites."""

    def draw(rng):
        starts = 2e-3 + rng.uniform(0, 5e-3, (len(snrs_db), 2))
        arrivals = [
            list(zip(starts[n], np.atleast_1d(each), strict=False))
            for n, each in enumerate(snrs_db)
        ]
        return [full_burst(rng, each, code) for each in arrivals]

    return draw


def poisson(load, duration_s=0.3):
    """`load` is the mean number of bursts on the air. Each has four frames, at 0 to 15 dB."""

    def draw(rng):
        count = rng.poisson(load * duration_s / (5 * GRID.frame_duration))
        starts = np.sort(rng.uniform(0, duration_s, count))
        return [full_burst(rng, [(at, rng.uniform(0, 15))], "ldpc-1/10", 4, 140) for at in starts]

    return draw


# Each with the share of its packets that it may lose.
CASES = {
    "two at 10 dB, `ldpc-1/5`": (within_5_ms("ldpc-1/5", 10, 10), 0.01),
    "three at 21, 13 and 5 dB, `ldpc-1/2`": (within_5_ms("ldpc-1/2", 21, 13, 5), 0.01),
    "two, each through two satellites at -3 dB, `ldpc-1/10`": (
        within_5_ms("ldpc-1/10", [-3, -3], [-3, -3]),
        0.01,
    ),
    "Poisson bursts, four on the air": (poisson(4), 0.02),
    "Poisson bursts, six on the air": (poisson(6), 0.08),
}


def play(draw, seed):
    """The bursts, and what is heard of them."""
    rng = np.random.default_rng([60, seed])
    bursts = draw(rng)
    return bursts, heard_of(rng, bursts)
