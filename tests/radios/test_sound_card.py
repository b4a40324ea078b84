"""The real gr-audio, on ALSA's `file` plugin."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile

from blocks.examples import Compiled

# The whole of ALSA's configuration, so that no real card can be opened.
CARDS = """
pcm.silent { type null }
pcm.!default {
  type file
  slave.pcm { type null }
  file "played.raw"
  infile "to_hear.raw"
  format raw
}
"""
PATIENCE_S = 60


@pytest.fixture
def start(tmp_path, monkeypatch):
    Path(tmp_path, "alsa.conf").write_text(CARDS)
    Path(tmp_path, "to_hear.raw").touch()
    Path(tmp_path, "in").write_bytes(b"Hello over OTFS.")
    monkeypatch.setenv("ALSA_CONFIG_PATH", str(tmp_path / "alsa.conf"))
    monkeypatch.setenv("GR_CONF_AUDIO_AUDIO_MODULE", "alsa")
    monkeypatch.chdir(tmp_path)
    processes = []

    def start(line, program=("-m", "otfsod_cli")):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        processes.append(subprocess.Popen([sys.executable, *program, *line.split()], **pipes))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate()


def finished(process):
    out, err = process.communicate(timeout=PATIENCE_S)
    return process.returncode, out, err.decode()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def replay():
    """What was played becomes what is heard, with a little noise. gr-audio chooses 32 bits."""
    played = np.fromfile("played.raw", "<i4")
    heard = np.pad(played / 2, 30_000) + np.random.default_rng(0).normal(
        0, 1e7, played.size + 60_000
    )
    heard.astype("<i4").tofile("to_hear.raw")
    os.remove("played.raw")
    os.symlink(os.devnull, "played.raw")
    return played


def test_a_file_crosses_a_sound_card(start):
    assert finished(start("tx in audio: --preset ssb"))[0] == 0
    assert finished(start("tx in a.wav --preset ssb"))[0] == 0
    played = replay()
    with pytest.warns(wavfile.WavFileWarning):
        stored = wavfile.read("a.wav")[1]
    assert played[: stored.size] / 2**16 == pytest.approx(stored, abs=1)
    # A real card would still have held this much when it was closed.
    assert played.size - stored.size > 0.32 * 48000
    assert finished(start("rx audio:default - --preset ssb"))[:2] == (0, b"Hello over OTFS.")


def test_a_missing_card_is_named(start):
    status, _, complaint = finished(start("tx in audio:nothing --preset ssb"))
    assert status == 2 and "cannot open the sound card audio:nothing" in complaint


def test_a_link_sends_and_hears_on_sound_cards(start):
    options = "--bandwidth 20e3 --constellation qpsk --json"
    end = start(
        f"link audio: tcp://:{free_port()} --tx-frequency 12e3 --kiss {free_port()} {options}"
    )
    # Its first report has left by the time of its second status.
    assert end.stdout.readline() and end.stdout.readline()
    end.terminate()
    assert finished(end)[0] == 0
    replay()
    end = start(
        f"link tcp://:{free_port()} audio: --rx-frequency 12e3 --kiss {free_port()} {options}"
    )
    statuses = (json.loads(end.stdout.readline()) for _ in range(PATIENCE_S))
    assert any(status["rx"]["packets"] for status in statuses)


EXAMPLE = """
import os, sys, sound_card
from blocks.harness import payloads, store, wait_until
flowgraph = sound_card.sound_card(speaker=sys.argv[1], microphone=sys.argv[2])
packets = store(flowgraph, flowgraph.receiver, "packets")
flowgraph.transmitter._workers[0].take(flowgraph.beacon.msg())
flowgraph.start()
if sys.argv[1] == "default":
    wait_until(lambda: os.path.getsize("played.raw") > 4 * 48000 * 5)
else:
    wait_until(packets.num_messages)
    print(payloads(packets)[0], flush=True)
os._exit(0)
"""


def test_the_example_flowgraph_hears_what_it_played(start, tmp_path):
    example = Compiled(tmp_path, ["sound_card"])
    example.python("-c", EXAMPLE, "default", "silent")
    os.truncate("played.raw", 4 * 48000 * 5)
    replay()
    assert "Hello over OTFS." in example.python("-c", EXAMPLE, "silent", "default")
