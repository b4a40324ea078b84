"""Bursts that are not whole, and noise that is not even."""

import numpy as np
import pytest

from otfsod import Grid, Receiver, Transmitter
from otfsod._framing.frame import FrameFormat
from reference import link
from reference.trials import bursts, payloads_of, receive, reports_of, through_air

FRAME = 2 * 512 * 64  # samples
LEAD = 3000 + 24
POWER = 0.25**2
MODES = [("qpsk", "1/2", 20), ("qpsk", "ldpc-1/2", 20), ("64qam", "ldpc-3/4", 30)]


def paths(rng, count):
    gains = link.noise(rng, count)
    delays, dopplers = rng.uniform(0, 20, count), rng.uniform(-50e3, 50e3, count)
    return list(zip(delays, dopplers, gains / np.linalg.norm(gains), strict=True))


def clear_of(sent, frames, constellation, code):
    """The packets that have no byte in these data frames, which count from 1."""
    size, span = FrameFormat(Grid()).capacity(constellation, code), len(sent[0]) + 15
    return [
        payload
        for n, payload in enumerate(sent)
        if not {n * span // size + 1, ((n + 1) * span - 1) // size + 1} & set(frames)
    ]


@pytest.mark.parametrize(("constellation", "code", "snr_db"), MODES)
@pytest.mark.parametrize("count", [1, 5])
@pytest.mark.parametrize("fault", ["muted", "ramped", "first half", "second half", "gain step"])
def test_a_damaged_training_frame_costs_nothing(fault, count, constellation, code, snr_db):
    rng = np.random.default_rng(count)
    sent, samples = bursts(constellation=constellation, code=code, data_frames=2)
    t = np.arange(samples.size)
    gain = {
        "muted": t >= 7680,
        "ramped": np.minimum(t / 7680, 1),
        "first half": t >= FRAME / 2,
        "second half": (t < FRAME / 2) | (t > FRAME),
        "gain step": np.where(t < rng.uniform(0.1, 0.9) * FRAME, 3.16, 1),
    }[fault]
    heard = through_air(samples * gain, rng, paths(rng, count), snr_db)
    assert payloads_of(receive(heard)) == sent


def test_the_edges_of_weak_paths_do_not_misplace_a_frame_that_is_half_gone():
    sent, samples = bursts(data_frames=1)
    muted = samples * (np.arange(samples.size) >= FRAME / 2)
    for seed in range(20):
        rng = np.random.default_rng(100 + seed)
        heard = through_air(muted, rng, paths(rng, 1 + seed % 5), 20)
        assert payloads_of(receive(heard)) == sent, seed


@pytest.mark.parametrize(("constellation", "code", "snr_db"), MODES)
@pytest.mark.parametrize("frames", [(1, 2), (2, 3, 4, 5)], ids=str)
@pytest.mark.parametrize("fault", ["zeros", "noise"])
def test_wiped_frames_cost_only_themselves(fault, frames, constellation, code, snr_db):
    rng = np.random.default_rng(len(frames))
    sent, samples = bursts(constellation=constellation, code=code, data_frames=frames[-1] + 2)
    heard = through_air(samples, rng, paths(rng, 3), snr_db)
    wiped = heard[LEAD + frames[0] * FRAME + 80 : LEAD + (frames[-1] + 1) * FRAME - 80]
    wiped[:] = link.noise(rng, wiped.size, 30 * POWER * (fault == "noise"))
    events = receive(heard)
    assert payloads_of(events) == clear_of(sent, frames, constellation, code)
    assert reports_of(events)[0].frames_lost == len(frames)


@pytest.mark.parametrize(("constellation", "code", "snr_db"), MODES)
@pytest.mark.parametrize("frame", [1, 2])
@pytest.mark.parametrize("fault", ["gain down", "gain up", "dc", "dc without the front end"])
def test_a_step_costs_only_its_frame(fault, frame, constellation, code, snr_db):
    rng = np.random.default_rng(frame)
    sent, samples = bursts(constellation=constellation, code=code, data_frames=4)
    heard = through_air(samples, rng, paths(rng, 5), snr_db)
    after = heard[LEAD + int((frame + rng.uniform(0.1, 0.9)) * FRAME) :]
    after *= {"gain down": 0.316, "gain up": 3.16}.get(fault, 1)
    after += (10 * POWER) ** 0.5 * fault.startswith("dc")
    got = payloads_of(receive(heard, front_end="without" not in fault))
    assert set(clear_of(sent, [frame], constellation, code)) <= set(got)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("code", ["1/2", "ldpc-1/2"])
def test_noise_in_part_of_each_frame_is_weighed(code, seed):
    """Spread evenly, as LLRs that ignore it would have it, this noise is 2 dB over the signal."""
    rng = np.random.default_rng(seed)
    sent, samples = bursts(code=code, data_frames=3)
    heard = through_air(samples, rng, paths(rng, 1), 20)
    busy = (np.arange(heard.size) - LEAD) % FRAME < FRAME / 7
    busy[: LEAD + FRAME] = False
    heard += busy * link.noise(rng, heard.size, 2 * 11 * POWER)
    assert payloads_of(receive(heard, front_end=False)) == sent


@pytest.mark.parametrize("code", ["1/2", "ldpc-1/2"])
@pytest.mark.parametrize("begins", [0, 1.99])
def test_noise_in_part_of_the_band_is_weighed(code, begins):
    """A signal 1 MHz wide, and 3 dB stronger than ours."""
    rng = np.random.default_rng(1)
    sent, samples = bursts(code=code, data_frames=3)
    heard = through_air(samples, rng, paths(rng, 2), 20)
    inside = np.abs(np.fft.fftfreq(heard.size, 1 / 15.36e6) - 1.7e6) < 0.5e6
    other = np.fft.ifft(inside * link.noise(rng, heard.size))
    other *= (2 * POWER / np.mean(np.abs(other) ** 2)) ** 0.5
    other[: int(begins * (FRAME + LEAD))] = 0
    assert payloads_of(receive(heard + other, front_end=False)) == sent


def test_a_burst_that_vanishes_ends_within_a_few_frames():
    rng = np.random.default_rng(2)
    transmitter = Transmitter(data_frames=256)
    (long,) = transmitter.send(bytes(transmitter.max_payload))
    cut = np.pad(long[: 3 * FRAME], (0, 7 * FRAME))
    (report,) = reports_of(Receiver().process(through_air(cut, rng)))
    assert (report.frames, report.frames_lost) == (256, 254)

    sent, following = bursts(data_frames=1)
    heard = through_air(np.concatenate([long[: 3 * FRAME + 999], following]), rng)
    assert payloads_of(Receiver().process(heard)) == sent


def test_regular_holes_in_the_training_frame_make_no_false_paths():
    rng = np.random.default_rng(3)
    sent, samples = bursts(code="ldpc-1/2", data_frames=2)
    heard = through_air(samples, rng, paths(rng, 1), 20)
    heard[np.arange(heard.size) % 768 < 32] = 0
    events = receive(heard, front_end=False)
    assert payloads_of(events) == sent
    assert len(reports_of(events)[0].paths) == 1
