"""Bytes of the wrong sign, and stray bytes, through the commands and in the reading layer."""

import os
import threading
import wave
from pathlib import Path

import numpy as np
import pytest

import otfsod
from otfsod._io import open_source

FRAME = 65536
BURST = 11 * FRAME + 2 * (24 + 512)


def noise(count, rms, seed=0):
    return np.random.default_rng(seed).standard_normal(2 * count).view(complex) * rms / np.sqrt(2)


def as_bytes(samples, signed=False):
    values = np.rint(samples.astype(np.complex64).view(np.float32) * 128).clip(-128, 127)
    return (values.astype("i1") if signed else (values + 128).astype("u1")).tobytes()


def read(name, **options):
    with open_source(str(name), **options) as source:
        return np.concatenate(list(source))


@pytest.fixture
def heard(run, message):
    run("tx in sent.cf32")
    run("channel sent.cf32 heard.cf32 --snr-db 20")
    return np.fromfile("heard.cf32", np.complex64)


def test_the_wrong_sign_is_mended_and_every_command_says_so_once(run, heard, message):
    Path("x.cu8").write_bytes(as_bytes(heard, signed=True))
    Path("x.cs8").write_bytes(as_bytes(heard))
    with wave.open("x.wav", "wb") as file:
        file.setparams((2, 1, 15_360_000, 0, "NONE", ""))
        file.writeframes(as_bytes(heard, signed=True))
    for name, kind in ("x.cu8", "signed"), ("x.cs8", "unsigned"), ("x.wav", "signed"):
        outcome = run(f"rx {name} {name}.out")
        assert Path(f"{name}.out").read_bytes() == message
        assert f"Warning: {name} holds {kind} bytes" in outcome.err
    for line in "inspect x.cu8 --json", "channel x.cu8 y.cf32 --json":
        outcome = run(line)
        assert (outcome.status, outcome.err.count("holds signed bytes")) == (0, 1)
        assert outcome.json
    assert "need --format cs8" in run("rx x.cu8 out --format cu8").err


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("rms", [0.01, 0.1, 0.5])
def test_the_sign_is_found_at_any_level_and_after_silence(tmp_path, signed, rms):
    samples = np.pad(noise(50_000, rms), (500_000, 0))
    wrong = tmp_path / ("x.cu8" if signed else "x.cs8")
    wrong.write_bytes(as_bytes(samples, signed))
    right = np.frombuffer(as_bytes(samples, signed=True), "i1") / 128
    np.testing.assert_array_equal(read(wrong).view(np.float32), right)


TURNS = np.exp(0.123j * np.arange(100_000))


@pytest.mark.parametrize(
    ("samples", "doubtful"),
    [
        (noise(100_000, 0.004), False),
        (noise(100_000, 3), False),
        (noise(100_000, 0.02) + 0.3, False),
        (0.5 * TURNS + noise(100_000, 0.01), False),
        (0.98 * TURNS, True),
    ],
    ids=["faint", "clipped", "dc", "carrier", "carrier at full scale"],
)
def test_odd_signals_of_the_right_sign_are_left_alone(tmp_path, caplog, samples, doubtful):
    (tmp_path / "x.cu8").write_bytes(as_bytes(samples))
    right = np.frombuffer(as_bytes(samples, signed=True), "i1") / 128
    np.testing.assert_array_equal(read(tmp_path / "x.cu8").view(np.float32), right)
    assert ["overloaded" in text for text in caplog.messages] == [True] * doubtful


@pytest.mark.parametrize("through", ["file", "pipe"])
def test_a_stray_byte_and_a_lost_one_cost_only_their_own_burst(run, heard, message, through):
    stored = as_bytes(heard)
    stored = b"\x80" + stored[: 2 * BURST - 3 * FRAME] + stored[2 * BURST - 3 * FRAME + 1 :]
    if through == "pipe":
        os.mkfifo("x.cu8")
        threading.Thread(target=Path("x.cu8").write_bytes, args=(stored,), daemon=True).start()
    else:
        Path("x.cu8").write_bytes(stored)
    outcome = run("rx x.cu8 out --json")
    assert outcome.err.count("has a stray or a lost byte") == 2
    # The byte is lost half-way through the last data frame but one.
    assert outcome.json["frames_lost"] <= 2
    assert outcome.json["files"][0]["received"] > 0.88 * len(message)
    assert Path("out").read_bytes()[-40_000:] == message[-40_000:]


def is_put_in_step(tmp_path, caplog, name, snr_db, offset_hz, seed):
    """Whether one burst is, after a stray byte. Without that byte it must be left alone."""
    caplog.clear()
    rng, grid, transmitter = np.random.default_rng(seed), otfsod.Grid(), otfsod.Transmitter()
    (burst,) = transmitter.send(rng.bytes(1000)) + transmitter.flush()
    lead = int(rng.integers(3 * FRAME))
    paths, power = otfsod.scenario(name, grid, seed), transmitter.signal_power
    channel = otfsod.Channel(
        paths, grid, snr_db=snr_db, signal_power=power, samples_per_symbol=2, seed=seed
    )
    samples = channel.process(np.pad(burst, (lead, 1000)))
    stored = as_bytes(samples * np.exp(2j * np.pi * offset_hz / 15.36e6 * np.arange(len(samples))))
    right = ((np.frombuffer(stored, "u1") - np.float32(128)) / 128).view(np.complex64)

    (tmp_path / "x.cu8").write_bytes(stored)
    np.testing.assert_array_equal(read(tmp_path / "x.cu8"), right)
    assert not caplog.messages
    (tmp_path / "x.cu8").write_bytes(b"\x80" + stored)
    mended = np.array_equal(read(tmp_path / "x.cu8")[lead:], right[lead:])
    assert mended == ("put back in step" in caplog.text)
    return mended


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("link", [("awgn", 60, 0), ("awgn", 3, 20e3), ("room", 20, 4e3)], ids=str)
def test_bursts_are_put_in_step_only_if_they_are_out_of_it(tmp_path, caplog, link, seed):
    assert is_put_in_step(tmp_path, caplog, *link, seed)


def test_on_five_paths_the_first_training_frame_usually_suffices(tmp_path, caplog):
    mended = [is_put_in_step(tmp_path, caplog, "off-grid", 10, 0, seed) for seed in range(15)]
    assert np.mean(mended) >= 2 / 3


@pytest.mark.parametrize("training", ["flat", "cosine"])
def test_still_echoes_do_not_pass_for_a_stray_byte(tmp_path, training):
    """An echo of 1j moves a real signal to Q, one sample late, just as a stray byte would."""
    rng, transmitter = np.random.default_rng(0), otfsod.Transmitter(training=training)
    (burst,) = transmitter.send(b"x") + transmitter.flush()
    echoes = [np.array([1, 1j]), np.array([1, -1j]), *noise(90, 1).reshape(30, 3)]
    parts = [
        np.convolve(burst[: FRAME + rng.integers(9999)], h / np.linalg.norm(h)) for h in echoes
    ]
    samples = np.concatenate(parts)
    stored = as_bytes(samples + noise(len(samples), 0.01), signed=True)
    (tmp_path / "x.cs8").write_bytes(stored)
    right = np.frombuffer(stored, "i1") / 128
    np.testing.assert_array_equal(read(tmp_path / "x.cs8").view(np.float32), right)
