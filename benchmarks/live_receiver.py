"""The receiver on a live, full link at 15.36 MS/s, from a source that drops samples if it must
wait.

A recording is played in a loop by the wall clock, in the place of a radio's driver. From there on
the path is that of `radio_source` and the receiver block. Beside the loss, it logs how long the
machine takes for a fixed piece of work, since a shared machine is at times much slower.
"""

import argparse
import array
import resource
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pmt
from gnuradio import gr, otfsod
from gnuradio.otfsod._radio_source import _Listener
from gnuradio.otfsod._runtime.worker import Worker
from numpy.typing import NDArray

from otfsod import Channel, Grid, Impairments, Transmitter, scenario
from otfsod._framing.frame import FrameFormat
from otfsod._framing.packets import PACKET_OVERHEAD

GRID, CODE, BURSTS = Grid(), "ldpc-1/2", 20
RATE = 2 * GRID.symbol_rate

# What a driver holds while it waits, and what it gives at a time.
DRIVER_BUFFER_S, DRIVER_CHUNK = 0.03, 1 << 14

PROBE_EVERY_S = 0.5


class Loop:
    """Bursts with one packet in each frame. `ends[n]` is the sample after packet n's frame."""

    def __init__(self, scenario_name: str, snr_db: float) -> None:
        transmitter, rng = Transmitter(GRID, code=CODE), np.random.default_rng(0)
        size, frame = FrameFormat(GRID).capacity("qpsk", CODE), 2 * GRID.frame_samples
        frames = transmitter.max_payload // size + 1
        self.payloads, pieces, ends = [], [], []
        for _ in range(BURSTS):
            start = sum(piece.size for piece in pieces)
            for number in range(frames):
                self.payloads.append(rng.bytes(size - PACKET_OVERHEAD))
                ends.append(start + (number + 2) * frame)
                pieces += transmitter.send(self.payloads[-1])
            pieces += transmitter.flush()
        channel = Channel(
            scenario(scenario_name, GRID, 0),
            GRID,
            snr_db=snr_db,
            signal_power=transmitter.signal_power,
            samples_per_symbol=2,
            impairments=Impairments.harsh(),
            seed=0,
        )
        pieces.append(np.zeros(channel.echo_samples, np.complex64))
        self.samples, self.ends = channel.process(np.concatenate(pieces)), np.array(ends)


class Driver(Worker):
    """Plays the loop so many `times`. As UHD does, it drops what is not fetched in time, and tags
    the next sample with its time. Unlike UHD, it stops whenever Python does."""

    def __init__(self, loop: Loop, times: int) -> None:
        super().__init__("driver", writes=np.complex64, batch=8 * DRIVER_CHUNK)
        self.origin_s, self.position, self.overflows = 0.0, 0, 0
        self.finished = threading.Event()
        self._samples, self._end = loop.samples, times * loop.samples.size

    @property
    def due(self) -> int:
        return int((time.monotonic() - self.origin_s) * RATE)

    def step(self, output: NDArray) -> int:
        is_first, self.origin_s = not self.origin_s, self.origin_s or time.monotonic()
        time.sleep(max(self.position + DRIVER_CHUNK - self.due, 0) / RATE)
        overflowed = self.due - self.position > DRIVER_BUFFER_S * RATE
        if overflowed:
            self.position, self.overflows = self.due - DRIVER_CHUNK, self.overflows + 1
        if is_first or overflowed:
            seconds, fraction = divmod(self.position / RATE, 1)
            value = pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(fraction))
            self.add_item_tag(0, self.nitems_written(0), pmt.intern("rx_time"), value)
        if self.position >= self._end:
            self.finished.set()
            return int(gr.WORK_DONE)
        count = min(len(output), self.due - self.position)
        samples = self._samples[self.position % self._samples.size :][:count]
        output[: samples.size] = samples
        self.position += samples.size
        return samples.size


class Counter(gr.basic_block):
    """Checks and times the packets. A delay is known modulo the loop, which outlasts the
    buffers."""

    def __init__(self, loop: Loop, driver: Driver) -> None:
        super().__init__("counter", None, None)
        self.delays_s = array.array("f")
        self._loop, self._driver = loop, driver
        self._payloads = [pmt.init_u8vector(len(each), list(each)) for each in loop.payloads]
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.take)

    def take(self, message: pmt.pmt_base) -> None:
        number = pmt.to_python(pmt.car(message))["sequence"]
        if pmt.equal(pmt.cdr(message), self._payloads[number]):
            late = (self._driver.due - self._loop.ends[number]) % self._loop.samples.size
            self.delays_s.append(late / RATE)


def probe_ms(samples: NDArray) -> float:
    """The CPU time of some Python, and of reading more than the core's own cache holds."""
    start = time.thread_time()
    sorted(str(number) for number in range(2000))
    np.vdot(samples[: 1 << 19], samples[: 1 << 19])
    return 1e3 * (time.thread_time() - start)


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def measure(seconds: float, scenario: str, snr_db: float, threads: int) -> bool:
    loop = Loop(scenario, snr_db)
    times = max(round(seconds * RATE / loop.samples.size), 1)
    driver = Driver(loop, times)
    radio = SimpleNamespace(
        address="the loop",
        sample_rate=RATE,
        channels=1,
        release=lambda: None,
        driver=SimpleNamespace(block=driver, has_true_clock=True, tells_of_overflows=True),
    )
    source, receiver = _Listener(radio, GRID, RATE), otfsod.receiver(GRID, threads=threads)
    counter, flowgraph = Counter(loop, driver), gr.top_block()
    flowgraph.connect(source, receiver)
    flowgraph.msg_connect(receiver, "packets", counter, "in")
    flowgraph.start()

    print("seconds   packets  gaps  dropped s  cores  memory MB  probe ms: median  longest")
    started_s = time.monotonic()
    while not driver.finished.is_set():
        probes, from_s, processor_s = [], time.monotonic(), time.process_time()
        while time.monotonic() - from_s < seconds / 10 or not probes:
            probes.append(probe_ms(loop.samples))
            if driver.finished.wait(PROBE_EVERY_S):
                break
        cores = (time.process_time() - processor_s) / (time.monotonic() - from_s)
        print(
            f"{time.monotonic() - started_s:7.0f}{len(counter.delays_s):10}{source.gaps:6}"
            f"{receiver.samples_lost / RATE:11.2f}{cores:7.2f}{resident_mb():11.0f}"
            f"{np.median(probes):18.2f}{max(probes):9.2f}",
            flush=True,
        )
    flowgraph.wait()

    sent = times * len(loop.payloads)
    lost = sent - len(counter.delays_s)
    print(f"Lost    {lost} of {sent} packets ({lost / sent:.3%})")
    print(f"Gaps    {source.gaps}, with {driver.overflows} overflows in the driver")
    print(f"Memory  includes the loop's {loop.samples.nbytes / 1e6:.0f} MB")
    if counter.delays_s:
        median, high, longest = np.percentile(counter.delays_s, [50, 99.9, 100]) * 1e3
        print(f"Delay   median {median:.1f} ms, 99.9 % {high:.1f} ms, longest {longest:.1f} ms")
    return lost == 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--scenario", default="drifting")
    parser.add_argument("--snr-db", type=float, default=15)
    parser.add_argument("--threads", type=int, default=1, help="of the receiver")
    raise SystemExit(0 if measure(**vars(parser.parse_args())) else "The link lost packets.")
