"""When nothing decodes, rx names the cause, and its advice works."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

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
