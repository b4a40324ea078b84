"""Packets through the whole modem, counted."""

import numpy as np

import otfsod
from otfsod import Grid, Packet


def bursts(grid=Grid(), count=1, seed=0, size=1000, **air):
    """The payloads of `count` full bursts, and the bursts' samples back to back."""
    transmitter, rng = otfsod.Transmitter(grid, **air), np.random.default_rng([1, seed])
    size = min(size, transmitter.max_payload)
    sent = [rng.bytes(size) for _ in range(count * ((transmitter.max_payload + 15) // (size + 15)))]
    pieces = [one for payload in sent for one in transmitter.send(payload)] + transmitter.flush()
    return sent, np.concatenate(pieces)


def emulated(samples, paths, snr_db, impairments=None, grid=Grid(), seed=0):
    channel = otfsod.Channel(
        paths,
        grid,
        snr_db=snr_db,
        signal_power=0.25**2,
        samples_per_symbol=2,
        impairments=impairments,
        seed=seed,
    )
    lead = np.random.default_rng([2, seed]).integers(2 * grid.frame_samples)
    heard = channel.process(np.pad(samples, (lead, 0)))
    return np.concatenate([heard, channel.process(np.zeros(channel.echo_samples + 2000))])


def receive(samples, grid=Grid(), **options):
    receiver = otfsod.Receiver(grid, **options)
    return receiver.process(samples) + receiver.flush()


def payloads_of(events):
    return [event.payload for event in events if isinstance(event, Packet)]


def reports_of(events):
    return [event for event in events if isinstance(event, otfsod.BurstReport)]


def lost_share(sent, events):
    """Whatever arrives must have been sent, and come once and in order."""
    got = payloads_of(events)
    assert got == [payload for payload in sent if payload in got]
    return 1 - len(got) / len(sent)


def loss(paths_for, snr_db, channels, impairments=None, grid=Grid(), **air):
    """The share of packets lost over the channels `paths_for(seed)`, every one counted."""
    shares = []
    for seed in range(channels):
        sent, samples = bursts(grid, seed=seed, **air)
        heard = emulated(samples, paths_for(seed), snr_db, impairments, grid, seed)
        shares.append(lost_share(sent, receive(heard, grid)))
    return np.mean(shares)


def through_air(sent, rng, echoes=((0, 0, 1),), snr_db=15, grid=Grid(), lead=3000):
    """In plain NumPy. `echoes` are (delay in symbols, Doppler in Hz, gain), and the SNR is that of
    a gain of 1. Delays are made in the spectrum."""
    size = lead + sent.size + 2 * int(max(delay for delay, *_ in echoes)) + 2000
    spectrum = np.fft.fft(np.pad(sent, (lead, 0)), 4096 * -(-size // 4096))
    f, t = np.fft.fftfreq(spectrum.size), np.arange(spectrum.size) / (2 * grid.symbol_rate)
    heard = sum(
        gain
        * np.fft.ifft(spectrum * np.exp(-4j * np.pi * f * delay))
        * np.exp(2j * np.pi * doppler * t)
        for delay, doppler, gain in echoes
    )
    deviation = 0.25 * 10 ** (-snr_db / 20)
    return (heard + rng.normal(0, deviation, 2 * t.size).view(complex)).astype(np.complex64)
