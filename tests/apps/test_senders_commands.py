"""The commands, with several senders on the air."""

import pathlib

import matplotlib.colors
import matplotlib.image
import numpy as np

from otfsod._receiver.senders.on_air import COLOURS

GRID = "--delay-bins 128 --zero-pad 16"


def test_rx_keeps_two_senders_files_apart_and_inspect_colours_them(run):
    rng, heard = np.random.default_rng(0), []
    files = [rng.bytes(3000) for _ in range(2)]
    for n, data in enumerate(files):
        pathlib.Path("in").write_bytes(data)
        run(f"tx in sent.cf32 {GRID} --code ldpc-1/5 --data-frames 4")
        run(f"channel sent.cf32 one.cf32 {GRID} --snr-db 15 --seed {n}")
        heard.append(np.pad(np.fromfile("one.cf32", np.complex64), (9000 * n, 9000 * (1 - n))))
    size = min(each.size for each in heard)
    (heard[0][:size] + heard[1][:size]).tofile("both.cf32")

    run(f"rx both.cf32 out {GRID}")
    assert [pathlib.Path(name).read_bytes() for name in ("out", "out.2")] == files

    run(f"inspect both.cf32 {GRID} --picture both.png")
    pixels = matplotlib.image.imread("both.png")[..., :3]
    distances = [np.abs(pixels - matplotlib.colors.to_rgb(each)).max(axis=2) for each in COLOURS]
    assert [np.sum(each < 0.004) > 100 for each in distances[:3]] == [True, True, False]


def test_a_file_crosses_the_emulators_other_senders(run):
    pathlib.Path("in").write_bytes(data := np.random.default_rng(1).bytes(1000))
    run(f"tx in sent.cf32 {GRID} --code ldpc-1/5")
    run(f"channel sent.cf32 heard.cf32 {GRID} --senders 3 --sender-spread-db 4 --snr-db 15")
    assert "3 bursts" in run(f"rx heard.cf32 out {GRID}").err
    assert pathlib.Path("out").read_bytes() == data
