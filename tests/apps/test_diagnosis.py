"""When much is lost, rx names the cause, and its advice works."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from reference.interferers import carrier

COUNT = 400_000


def noise(count, level):
    return level * np.random.default_rng(0).standard_normal(2 * count, np.float32).view(
        np.complex64
    )


def complaint(run, samples, options=""):
    samples.astype(np.complex64).tofile("x.cf32")
    outcome = run(f"rx x.cf32 out --json {options}")
    assert (outcome.status, Path("out").exists()) == (1, False)
    assert outcome.json["diagnosis"] in outcome.err
    return outcome.json["diagnosis"]


@pytest.fixture
def sent(run):
    Path("in").write_bytes(bytes(range(256)) * 30)

    def sent(options=""):
        run(f"tx in sent.cf32 {options}")
        return np.fromfile("sent.cf32", np.complex64)

    return sent


@pytest.mark.parametrize(
    ("samples", "words"),
    [
        (np.zeros(COUNT), "every sample is zero"),
        (noise(COUNT, 0.01), "no signal, or it is too weak"),
        (noise(COUNT, 0.01) + 0.1, "most of the power is DC"),
        (np.exp(2j * np.pi * np.arange(COUNT) / 16), "a carrier at +960 kHz"),
        (np.full(COUNT, np.nan), "NaN"),
    ],
    ids=["zeros", "noise", "dc", "carrier", "nan"],
)
def test_no_signal(run, samples, words):
    assert words in complaint(run, samples)


def test_misread_samples_are_not_taken_for_interference(run, sent):
    sent("--format cs16")
    lines = run("rx sent.cf32 out --json").json["diagnosis"].splitlines()
    assert lines[1:] == ["The sample format is wrong: it decodes with --format cs16."]


def test_clipping(run, sent):
    clipped = np.clip(20 * sent("--constellation 64qam --code none").view(np.float32), -1, 1)
    assert "clipping" in complaint(run, clipped.view(np.complex64))


def test_too_weak_for_the_modulation(run, sent):
    samples = sent("--constellation 64qam")
    assert "too weak or distorted" in complaint(run, samples + noise(len(samples), 0.1))


def test_another_grid(run, sent):
    assert "another grid" in complaint(run, sent("--delay-bins 128"))


def follow_advice(run, name, flag):
    advice = re.search(r"it decodes with (.*)\.$", run(f"rx {name} out --json").json["diagnosis"])[
        1
    ]
    assert advice.startswith(flag)
    assert run(f"rx {name} out {advice}").status == 0
    assert Path("out").read_bytes() == Path("in").read_bytes()


def test_swapped_i_and_q(run, sent):
    sent().view(np.float32).reshape(-1, 2)[:, ::-1].tofile("x.cf32")
    follow_advice(run, "x.cf32", "--swap-iq")


@pytest.mark.parametrize(("real", "assumed"), [("cs16", "cf32"), ("cf32", "cs8"), ("cu8", "cs16")])
def test_wrong_format(run, sent, real, assumed):
    sent(f"--format {real}")
    shutil.move("sent.cf32", f"x.{assumed}")
    follow_advice(run, f"x.{assumed}", f"--format {real}")


@pytest.mark.parametrize("rate", [10e6, 15.625e6, 30.72e6])
def test_wrong_rate(run, sent, rate):
    samples = np.pad(sent(f"--sample-rate {rate}"), 100_000)
    (samples + noise(len(samples), 0.05)).tofile("x.cf32")
    follow_advice(run, "x.cf32", f"--sample-rate {rate / 1e6:g}e6")


def partial(run, samples):
    samples.astype(np.complex64).tofile("x.cf32")
    outcome = run("rx x.cf32 out --json")
    assert (outcome.status, outcome.json["packets"] > 0) == (1, True)
    assert outcome.json["diagnosis"] in outcome.err
    return outcome.json["diagnosis"]


@pytest.fixture
def bursts(run, message):
    """Several short ones."""
    run("tx in sent.cf32 --constellation 64qam --code 3/4 --data-frames 1")
    return np.fromfile("sent.cf32", np.complex64)


def test_clipping_that_loses_only_a_part(run, bursts):
    bursts[len(bursts) // 2 :] *= 8
    diagnosis = partial(run, np.clip(bursts.view(np.float32), -1, 1).view(np.complex64))
    assert re.match(r"\d\d% was lost", diagnosis)
    assert "clipping" in diagnosis


def test_noise_that_loses_only_a_part(run, bursts):
    late = np.arange(len(bursts)) > len(bursts) / 2
    assert "too weak or distorted" in partial(run, bursts + late * noise(len(bursts), 0.08))


def test_a_recording_that_ends_early(run, bursts):
    assert "end early" in partial(run, bursts[: 3 * 2 * (2 * 512 * 64 + 24 + 512)])


def test_a_small_loss_gets_no_diagnosis(run, message):
    run("tx in sent.cf32")
    samples = np.fromfile("sent.cf32", np.complex64)
    samples[10 * 65536 : 11 * 65536] = 0
    samples.tofile("x.cf32")
    outcome = run("rx x.cf32 out --json")
    assert (outcome.status, outcome.json["diagnosis"]) == (1, None)


def test_a_carrier_is_named_whether_or_not_it_is_removed(run, sent):
    samples = np.pad(sent("--constellation 16qam"), 20_000)
    samples = samples + noise(len(samples), 0.01) + 2.5 * carrier(len(samples), -2e6)
    diagnosis = complaint(run, samples, "--no-front-end")
    assert "would remove a carrier at -2000.0 kHz (+8 dBFS)" in diagnosis
    outcome = run("rx x.cf32 out --json")
    assert (outcome.status, outcome.json["diagnosis"]) == (0, None)
    assert "Removed a carrier at -2000.0 kHz (+20 dB)." in outcome.err
    (entry,) = outcome.json["interference"]
    assert entry["level_db"] == pytest.approx(20, abs=0.5)


def test_swapped_i_and_q_under_a_carrier(run, sent):
    samples = np.pad(sent(), 20_000)
    (samples + carrier(len(samples), 2e6)).conj().tofile("x.cf32")
    follow_advice(run, "x.cf32", "--swap-iq")
