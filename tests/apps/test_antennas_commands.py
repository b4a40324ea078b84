"""The commands, on several antennas."""

import json
import wave
from pathlib import Path

import numpy as np
import pytest
import sigmf

from otfsod import Grid
from reference import antennas

GRID = "--delay-bins 128 --zero-pad 16"
JAMMER = "--interferer-db 15 --interferer-bandwidth-hz 1.92e6 --interferer-deg 40"


@pytest.fixture
def sent(run):
    Path("in").write_bytes(np.random.default_rng(0).bytes(3000))
    run(f"tx in sent.cf32 {GRID} --code ldpc-1/2")
    return np.fromfile("sent.cf32", np.complex64)


def heard_by(count, sent, snr_db):
    """(samples, antennas), as a recorder interleaves them."""
    rng, grid = np.random.default_rng(1), Grid(128, 64, 16)
    heard = antennas.through_array(rng, sent, antennas.one_path(rng, count, grid), grid)
    return np.ascontiguousarray(antennas.with_noise(rng, heard, snr_db).T) / 4


def as_sigmf(heard):
    heard.tofile("x.sigmf-data")
    fields = {"core:datatype": "cf32_le", "core:sample_rate": 3.84e6, "core:num_channels": 3}
    sigmf.SigMFFile(data_file="x.sigmf-data", global_info=fields).tofile("x.sigmf-meta")
    return "x.sigmf-meta"


def as_wav(heard):
    with wave.open("x.wav", "wb") as file:
        file.setparams((6, 2, 3_840_000, 0, "NONE", ""))
        file.writeframes(np.rint(heard.view(np.float32) * 32767).astype("<i2").tobytes())
    return "x.wav"


def as_bytes(heard):
    np.rint(heard.view(np.float32) * 127).astype(np.int8).tofile("x.cs8")
    return "x.cs8"


@pytest.mark.parametrize("store", [as_sigmf, as_wav, as_bytes])
def test_rx_adds_up_the_channels_of_other_programs_files(run, sent, store):
    name = store(heard_by(3, sent, -2.5))
    outcome = json.loads(run(f"rx {name} out {GRID} --antennas 3 --json").out)
    assert Path("out").read_bytes() == Path("in").read_bytes()
    assert outcome["antenna_snr_db"] == pytest.approx([-2.5] * 3, abs=0.5)


@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.wav", "x.cf32"])
def test_a_file_crosses_the_emulators_jammer(run, sent, name):
    array = f"--antennas 2 --scenario awgn --path-deg 0 {JAMMER}"
    (sent / 16).tofile("sent.cf32")
    run(f"channel sent.cf32 {name} {GRID} --snr-db 6 {array}")
    assert run(f"rx {name} out {GRID} --antennas 2").status == 0
    assert Path("out").read_bytes() == Path("in").read_bytes()


def test_a_dead_antenna_is_named_and_the_count_must_suit_the_file(run, sent):
    name = as_sigmf(heard_by(3, sent, 10) * np.complex64([1, 0, 1]))
    assert "Antenna 1 (counted from 0)" in run(f"rx {name} out {GRID} --antennas 3").err
    outcome = run(f"inspect {name} {GRID} --antennas 3")
    assert "Antenna 1 (counted from 0)" in outcome.err and "-60.0" in outcome.out
    assert "--antennas 3 uses them all" in run(f"rx {name} out {GRID}").err
    assert "holds 3 of the 4 antennas" in run(f"rx {name} out {GRID} --antennas 4").err
    assert "carries audio" in run("rx audio: out --preset ssb --antennas 2").err
