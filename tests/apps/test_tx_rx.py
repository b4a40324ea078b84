import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import otfsod

FRAME = 2 * 512 * 64


def samples_of(name="x.cf32"):
    return np.fromfile(name, np.complex64)


def with_zeros(data, missing):
    expected = bytearray(data)
    for start, end in missing:
        expected[start:end] = bytes(end - start)
    return expected


@pytest.mark.parametrize(
    ("name", "sent_with", "read_with"),
    [
        ("x.cf32", "", ""),
        ("x.cs16", "--constellation 64qam --code none", ""),
        ("x.cs8", "--constellation 16qam --code 3/4", ""),
        ("x.cu8", "--data-frames 3", ""),
        ("x.wav", "--sample-rate 20e6", ""),
        ("x.sigmf-meta", "--sample-rate 10e6 --format cs16 --training cosine", ""),
        ("x.raw", "--sample-rate 30.72e6 --format cs8", "--sample-rate 30.72e6 --format cs8"),
        ("x.wav", "--subcarrier-spacing 3750", "--subcarrier-spacing 3750 --max-offset-hz 1e5"),
    ],
)
def test_a_file_comes_back_whole(run, message, name, sent_with, read_with):
    sent = run(f"tx in {name} {sent_with} --json").json
    received = run(f"rx {name} out {read_with} --json")
    assert received.status == 0
    assert Path("out").read_bytes() == message
    assert received.json["files"] == [
        {"path": "out", "size": 80000, "received": 80000, "missing": []}
    ]
    assert (received.json["bursts"], received.json["samples"]) == (sent["bursts"], sent["samples"])


def test_an_empty_file_comes_back(run):
    Path("in").touch()
    Path("out").write_text("old")
    run("tx in x.cf32")
    assert run("rx x.cf32 out").status == 0
    assert Path("out").read_bytes() == b""


def test_resampling_keeps_within_full_scale(run, message):
    run("tx in x.cf32 --sample-rate 25e6")
    assert 0.9 < np.abs(samples_of()).max() <= 1


def test_pipes_at_every_end_and_a_pause_sends_at_once(start, message):
    tx = start("tx - - --format cs16")
    rx = start("rx - - --format cs16", stdin=tx.stdout)
    tx.stdin.write(b"hello\n")
    tx.stdin.flush()
    assert rx.stdout.readline() == b"hello\n"
    tx.stdin.write(message[:30000])
    tx.stdin.close()
    assert rx.communicate(timeout=30)[0] == message[:30000]
    assert (tx.wait(30), rx.returncode) == (0, 0)


@pytest.mark.parametrize("lost", [(0, 2), (12, 14), (21, 99)], ids=["head", "middle", "tail"])
def test_lost_bytes_are_zeros_and_are_named(run, message, lost):
    run("tx in x.cf32")
    samples = samples_of()
    samples[lost[0] * FRAME : lost[1] * FRAME] = 0
    samples.tofile("x.cf32")
    outcome = run("rx x.cf32 out --json")
    (file,) = outcome.json["files"]
    assert outcome.status == 1
    assert 40000 < file["received"] == 80000 - sum(end - start for start, end in file["missing"])
    assert Path("out").read_bytes() == with_zeros(message, file["missing"]) != message
    assert all(f"bytes {start}-{end - 1}" in outcome.err for start, end in file["missing"])


def test_a_second_sending_fills_the_gaps_and_another_file_is_kept(run, message):
    Path("other").write_text("another file")
    run("tx in x.cf32")
    run("tx other y.cf32")
    samples = samples_of()
    np.concatenate([samples[5 * FRAME :], samples_of("y.cf32"), samples[: 13 * FRAME]]).tofile("z")
    assert run("rx z out").status == 0
    assert (Path("out").read_bytes(), Path("out.2").read_text()) == (message, "another file")


@pytest.mark.parametrize("size", [0, 3, 8 * 100, 8 * FRAME // 2, 8 * FRAME + 5, 12 * FRAME])
def test_a_recording_cut_before_any_packet_ends_and_keeps_the_old_output(run, message, size):
    run("tx in x.cf32")
    os.truncate("x.cf32", size)
    Path("out").write_text("old")
    outcome = run("rx x.cf32 out")
    assert (outcome.status, Path("out").read_text()) == (1, "old")
    assert "no samples" in outcome.err or "too short" in outcome.err


def test_packets_that_are_not_a_file_are_explained(run):
    transmitter = otfsod.Transmitter()
    np.concatenate(transmitter.send(b"a bare packet") + transmitter.flush()).tofile("x.cf32")
    outcome = run("rx x.cf32 out")
    assert (outcome.status, Path("out").exists()) == (1, False)
    assert "not parts of a file" in outcome.err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("tx in in", "also the input"),
        ("rx in ./in", "also the input"),
        ("tx nowhere x.cf32", "nowhere: No such file"),
        ("rx nowhere.sigmf-data out", "nowhere.sigmf-meta: No such file"),
        ("rx in nowhere/out", "nowhere/out: No such file"),
        ("rx in .", "Is a directory"),
        ("rx in - --json", "--json needs standard output"),
        ("rx in out --sample-rate 2e6", "2000000, but must be at least the symbol rate, 7680000"),
        ("rx in out --sample-rate 0", "is 0"),
        ("tx in x.cf32 --sample-rate nan", "is nan"),
        ("tx in x.cf32 --zero-pad 600", "zero_pad is 600, but must be at most 511"),
        ("tx in x.cf32 --frequency 1e9", "for a radio"),
        ("tx in x.wav --format cs8", "cannot hold cs8"),
        ("tx in udp://:5555", "tcp://:PORT"),
    ],
)
def test_unusable_input_gets_one_line_and_touches_nothing(run, message, line, words):
    outcome = run(line)
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert words in outcome.err
    assert (os.listdir(), Path("in").read_bytes()) == (["in"], message)


@pytest.mark.parametrize("line", ["tx in y.wav", "rx x.cf32 out"])
def test_a_full_disk_ends_cleanly(run, start, message, line):
    run("tx in x.cf32")
    process = start(
        line, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))
    )
    assert (
        process.communicate(timeout=30)[1].decode() == f"Error: {line.split()[2]}: File too large\n"
    )
    assert process.returncode == 2


def test_ctrl_c_keeps_and_reports_what_has_arrived(run, start, message):
    run("tx in x.cf32")
    rx = start("rx - out")
    rx.stdin.write(samples_of()[: 15 * FRAME].tobytes())
    rx.stdin.flush()
    rx.send_signal(signal.SIGINT)
    assert rx.wait(30) == 1
    assert "-79999\n" in rx.stderr.read().decode()
    assert Path("out").read_bytes()[:30000] == message[:30000]


def test_ctrl_c_leaves_a_readable_recording(run, start):
    tx = start("tx - x.wav")
    tx.stdin.write(b"hello")
    tx.stdin.flush()
    deadline = time.monotonic() + 30
    while not Path("x.wav").exists() or Path("x.wav").stat().st_size < 2 * FRAME * 4:
        assert time.monotonic() < deadline
        time.sleep(0.02)
    tx.send_signal(signal.SIGINT)
    assert (tx.wait(30), tx.stderr.read()) == (130, b"Interrupted.\n")
    assert "from byte 5 on" in run("rx x.wav out").err
    assert Path("out").read_bytes() == b"hello"


def test_files_need_no_heavy_library(run, message):
    run("tx in x.cf32")
    command = [sys.executable, "-X", "importtime", "-m", "otfsod_cli", "rx", "x.cf32", "out"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.split("|")[-1].strip() for line in log.splitlines()}
    assert "numpy" in imported
    assert not imported & {"gnuradio.gr", "matplotlib", "scipy", "sigmf", "zmq"}
