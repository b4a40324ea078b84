"""Files through `otfsod tx`, a channel in plain NumPy and `otfsod rx`, with the fewest options."""

import contextlib
import io
import json
import tempfile
from pathlib import Path

import numpy as np
from scipy.io import wavfile

from otfsod import Grid
from otfsod_cli.main import cli
from reference import narrow


def _run(line):
    printed = io.StringIO()
    quiet = contextlib.redirect_stderr(io.StringIO())
    with contextlib.redirect_stdout(printed), quiet, contextlib.suppress(SystemExit):
        cli.main([*line.split(), "--json"], "otfsod")
    return json.loads(printed.getvalue())


def _satellite(snr_db, **options):
    def cross(rng, folder):
        sent = _run(f"tx {folder}/in {folder}/a.cf32 --bandwidth 12500 --code ldpc-1/2")
        samples, grid = np.fromfile(folder / "a.cf32", np.complex64), Grid.for_bandwidth(12500)
        narrow.through_pass(rng, samples, grid, snr_db, **options).tofile(folder / "b.cf32")
        return sent, _run(f"rx {folder}/b.cf32 {folder}/out --bandwidth 12500 --sample-rate 240e3")

    return cross


def _audio(preset, channel, snr_db, rate):
    def cross(rng, folder):
        sent = _run(f"tx {folder}/in {folder}/a.wav --preset {preset}")
        sent_rate, audio = wavfile.read(folder / "a.wav")
        heard = channel(rng, audio / 2**15, sent_rate, snr_db)
        wavfile.write(folder / "b.wav", rate, np.int16(heard / np.abs(heard).max() * 30_000))
        return sent, _run(f"rx {folder}/b.wav {folder}/out --preset {preset}")

    return cross


# The first three should lose under 2 %.
LINKS = {
    "12.5 kHz, a pass, 6 dB": _satellite(6),
    "`ssb`, the disturbed HF path, 10 dB": _audio("ssb", narrow.through_hf, 10, 48000),
    "`speaker`, a room, 15 dB": _audio("speaker", narrow.through_room, 15, 44100),
    "12.5 kHz, a pass with fading, 10 dB": _satellite(10, fading_hz=3),
}


def cross(name, seed, size):
    """The share of the file's bytes that were lost, and the bits sent in a second."""
    rng = np.random.default_rng([40, seed])
    with tempfile.TemporaryDirectory() as name_of_folder:
        folder = Path(name_of_folder)
        (folder / "in").write_bytes(data := rng.bytes(size))
        sent, heard = LINKS[name](rng, folder)
        if heard["complete"]:
            assert (folder / "out").read_bytes() == data
    received = sum(file["received"] for file in heard["files"])
    return 1 - received / size, 8 * size / sent["air_time_s"]
