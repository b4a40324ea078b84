"""A live link at 15.36 MS/s: packets lost, memory over time, and the receiver's delay.

transmitter > channel > throttle > receiver. The throttle stands for a radio's sample clock, and the
transmitter always has packets waiting. A delay runs from the moment that the clock is due to give a
frame's last sample to the arrival of a packet that ends in that frame, so a backlog counts in it.
"""

import argparse
import array
import math
import resource
import threading
import time
from pathlib import Path

import numpy as np
import pmt
from gnuradio import blocks, gr, otfsod

from otfsod import Grid
from otfsod._framing.frame import FrameFormat
from otfsod._framing.packets import PACKET_OVERHEAD

GRID = Grid()
SAMPLES_PER_SYMBOL = 2
# One packet fills one frame, so the nth packet of a burst ends in its nth data frame.
PAYLOAD_BYTES = FrameFormat(GRID).capacity("qpsk", "1/2") - PACKET_OVERHEAD
IN_FLIGHT = 100
RADIO_CHUNK = 16384
MAX_BEHIND_S = 0.1


class Traffic(gr.basic_block):
    """Keeps IN_FLIGHT packets on their way, and checks and times those that arrive."""

    def __init__(self) -> None:
        super().__init__("traffic", None, None)
        self.sent = self.intact = 0
        self.sending = True
        self.origin_s = 0.0
        self.delays_s = array.array("d")
        self._arrivals_s: list[float] = []
        payloads = np.random.default_rng(0).integers(0, 256, (17, PAYLOAD_BYTES)).tolist()
        self._payloads = [pmt.init_u8vector(PAYLOAD_BYTES, payload) for payload in payloads]
        self._lock = threading.Lock()
        self.message_port_register_out(pmt.intern("out"))
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.take)

    def send_up_to(self, count: int) -> None:
        with self._lock:
            while self.sending and self.sent < count:
                self.message_port_pub(
                    pmt.intern("out"), pmt.cons(pmt.PMT_NIL, self._nth(self.sent))
                )
                self.sent += 1

    def take(self, message: pmt.pmt_base) -> None:
        if not pmt.is_u8vector(pmt.cdr(message)):
            self._take_report(pmt.to_python(message))
            return
        self._arrivals_s.append(time.monotonic() - self.origin_s)
        sequence = pmt.to_python(pmt.car(message))["sequence"]
        self.intact += pmt.equal(pmt.cdr(message), self._nth(sequence))
        self.send_up_to(sequence + IN_FLIGHT)

    def _take_report(self, report: dict) -> None:
        # After a loss, later packets are put down to earlier frames, which overstates their delay.
        for index, arrival_s in enumerate(self._arrivals_s):
            self.delays_s.append(arrival_s - report["time_s"] - (index + 2) * GRID.frame_duration)
        self._arrivals_s.clear()

    def _nth(self, sequence: int) -> pmt.pmt_base:
        return self._payloads[sequence % len(self._payloads)]


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def measure(seconds: float, scenario: str, snr_db: float, threads: int) -> bool:
    traffic = Traffic()
    transmitter = otfsod.transmitter(GRID, continuous=True)
    channel = otfsod.channel_model(
        scenario,
        GRID,
        snr_db=snr_db,
        signal_power=transmitter.signal_power,
        samples_per_symbol=SAMPLES_PER_SYMBOL,
    )
    clock = blocks.throttle(gr.sizeof_gr_complex, transmitter.sample_rate)
    clock.set_max_noutput_items(RADIO_CHUNK)
    receiver = otfsod.receiver(GRID, threads=threads)
    flowgraph = gr.top_block()
    flowgraph.connect(transmitter, channel, clock, receiver)
    flowgraph.msg_connect(traffic, "out", transmitter, "packets")
    flowgraph.msg_connect(receiver, "packets", traffic, "in")
    flowgraph.msg_connect(receiver, "reports", traffic, "in")

    flowgraph.start()
    # This restarts the throttle's count, at a moment that is known.
    traffic.origin_s = time.monotonic()
    clock.set_sample_rate(transmitter.sample_rate)
    traffic.send_up_to(IN_FLIGHT)
    processor_s = time.process_time()
    print("seconds  packets  memory MB  behind ms")
    steps = min(10, math.ceil(seconds))
    for step in range(1, steps + 1):
        time.sleep(max(0, traffic.origin_s + seconds * step / steps - time.monotonic()))
        elapsed_s = time.monotonic() - traffic.origin_s
        behind_s = elapsed_s - clock.nitems_written(0) / transmitter.sample_rate
        print(f"{elapsed_s:7.1f} {traffic.intact:8d} {resident_mb():10.1f} {behind_s * 1e3:10.1f}")
    cores = (time.process_time() - processor_s) / elapsed_s
    traffic.sending = False
    # Time for the packets in flight to arrive, even if the link runs at a quarter of its rate.
    time.sleep(5 * IN_FLIGHT * GRID.frame_duration)
    flowgraph.stop()
    flowgraph.wait()

    lost = traffic.sent - traffic.intact
    print(f"Lost    {lost} of {traffic.sent} packets of {PAYLOAD_BYTES} bytes")
    print(f"Load    {cores:.2f} cores, transmitter and channel included")
    print(f"Memory  {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-6:.0f} MB at most")
    if traffic.delays_s:
        median, high, longest = np.percentile(traffic.delays_s, [50, 99.9, 100]) * 1e3
        print(f"Delay   median {median:.1f} ms, 99.9 % {high:.1f} ms, longest {longest:.1f} ms")
    return lost == 0 and behind_s < MAX_BEHIND_S


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--scenario", default="a")
    parser.add_argument("--snr-db", type=float, default=15)
    parser.add_argument("--threads", type=int, default=1, help="of the receiver")
    held = measure(**vars(parser.parse_args()))
    raise SystemExit(0 if held else "The link lost packets or fell behind its clock.")
