"""The commands `tx` and `rx` on files, from bytes to samples and back, and the stock OFDM receiver.

They run in this process, so the time leaves out Python's start-up.
"""

import contextlib
import io
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np

import otfsod
from otfsod_cli.commands import rx, tx
from otfsod_cli.support.bench.timing import (
    GRID,
    SNR_DB,
    Result,
    Stopwatch,
    has_gnu_radio,
    trials,
)

_FILE_BYTES = 1_000_000
_OFDM_PACKET_BYTES = 500
# At 15 dB it loses nearly every packet.
_OFDM_SNR_DB = 25


def _run(command: click.Command, *arguments: Path) -> dict[str, Any]:
    printed = io.StringIO()
    with (
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(io.StringIO()),
        contextlib.suppress(SystemExit),  # Lost bytes are counted, and end nothing.
    ):
        command.main([*map(str, arguments), "--json"], standalone_mode=False)
    return json.loads(printed.getvalue())


def _send(watch: Stopwatch, file: Path, recording: Path) -> None:
    recording.unlink(missing_ok=True)
    with watch.lap(0):
        samples = _run(tx.command, file, recording)["samples"]
    watch.samples += samples


def _hear(sent: Path, heard: Path, paths: list[otfsod.Path], seed: int) -> None:
    channel = otfsod.Channel(
        paths,
        GRID,
        snr_db=SNR_DB,
        signal_power=otfsod.Transmitter().signal_power,
        samples_per_symbol=2,
        seed=seed,
    )
    with sent.open("rb") as source, heard.open("wb") as sink:
        while (chunk := np.fromfile(source, np.complex64, 1 << 18)).size:
            channel.process(chunk).tofile(sink)
        channel.flush().tofile(sink)


def _receive(watch: Stopwatch, heard: Path, size: int) -> None:
    with watch.lap(0):
        outcome = _run(rx.command, heard, heard.with_suffix(".out"))
    watch.samples += outcome["samples"]
    watch.errors.append(1 - sum(file["received"] for file in outcome["files"]) / size)


def _search(share: float) -> Result:
    watch, receiver = Stopwatch("searching noise", GRID, 2), otfsod.Receiver()
    noise = np.random.default_rng(0).standard_normal(64 * GRID.frame_samples, np.float32)
    for _ in trials(40, share):
        with watch.lap(16):
            watch.errors.append(len(receiver.process(noise.view(np.complex64))))
    return watch.result("false packets")


def _stock_ofdm(share: float) -> Result:
    from otfsod_cli.support.bench import stock_ofdm

    rng = np.random.default_rng(0)
    watch = Stopwatch(f"stock OFDM rx, 1 path, {_OFDM_SNR_DB} dB", GRID, 2)
    payloads = [rng.bytes(_OFDM_PACKET_BYTES) for _ in trials(1500, share)]
    sent = stock_ofdm.transmit(payloads)
    noise = rng.normal(0, (10 ** (-_OFDM_SNR_DB / 10) / 2) ** 0.5, 2 * sent.size).view(complex)
    received = (sent + noise).astype(np.complex64)
    with watch.lap(0):
        arrived = stock_ofdm.receive(received)
    watch.samples += sent.size
    watch.errors.append(1 - len(arrived) / (len(payloads) * _OFDM_PACKET_BYTES))
    return watch.result("lost", in_frames=False)


def measure(share: float) -> Iterator[Result]:
    size = int(_FILE_BYTES * share)
    with tempfile.TemporaryDirectory() as folder:
        file, sent, heard = (Path(folder, name) for name in ("file", "sent.cf32", "heard.cf32"))
        file.write_bytes(np.random.default_rng(0).bytes(size))
        watch = Stopwatch("tx", GRID, 2)
        for _ in trials(5, share):
            _send(watch, file, sent)
        yield watch.result()
        for name, scenario in (("rx, 1 path", "awgn"), ("rx, 5 off-grid paths", "off-grid")):
            watch = Stopwatch(name, GRID, 2)
            for seed in trials(8, share):
                _hear(sent, heard, otfsod.scenario(scenario, GRID, seed).paths(), seed)
                _receive(watch, heard, size)
            yield watch.result("lost")
    yield _search(share)
    if has_gnu_radio():
        yield _stock_ofdm(share)
