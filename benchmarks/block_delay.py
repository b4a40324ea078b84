"""How long a lone packet takes to cross the transmitter, channel and receiver blocks in real time,
and how fast the same blocks run when nothing holds them back."""

import queue
import time

import numpy as np
import pmt
from gnuradio import blocks, gr, otfsod

from otfsod import Grid

GRIDS = {"default": Grid(), "32 x 64": Grid(32, 64, 8)}
PACKETS = 15
# What a radio hands over at a time.
RADIO_CHUNK_S = 1e-3
FLOOD_BURSTS = 60


class Ends(gr.basic_block):
    def __init__(self) -> None:
        super().__init__("ends", None, None)
        self.arrivals: queue.Queue[float] = queue.Queue()
        self.message_port_register_out(pmt.intern("out"))
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.take)

    def take(self, _: pmt.pmt_base) -> None:
        self.arrivals.put(time.monotonic())

    def send(self, size: int, count: int = 1) -> float:
        """The seconds until the last has arrived."""
        pdu, began = pmt.cons(pmt.PMT_NIL, pmt.make_u8vector(size, 7)), time.monotonic()
        for _ in range(count):
            self.message_port_pub(pmt.intern("out"), pdu)
        return max(self.arrivals.get(timeout=30) for _ in range(count)) - began


def measure(grid: Grid, order: str) -> float:
    """The median delay in ms; or with no throttle in `order`, the MS/s."""
    ends, rate = Ends(), 2 * grid.symbol_rate
    transmitter, receiver = otfsod.transmitter(grid, continuous=True), otfsod.receiver(grid)
    settings = {"signal_power": transmitter.signal_power, "samples_per_symbol": 2}
    middle = {
        "channel": otfsod.channel_model("awgn", grid, **settings),
        "throttle": blocks.throttle(gr.sizeof_gr_complex, rate),
    }
    middle["throttle"].set_max_noutput_items(int(RADIO_CHUNK_S * rate))
    flowgraph = gr.top_block()
    flowgraph.connect(transmitter, *(middle[name] for name in order.split(", ")), receiver)
    flowgraph.msg_connect(ends, "out", transmitter, "packets")
    flowgraph.msg_connect(receiver, "packets", ends, "in")
    flowgraph.start()
    try:
        ends.send(20)
        if "throttle" in order:
            return 1e3 * float(np.median([ends.send(20) for _ in range(PACKETS)]))
        seconds = ends.send(transmitter.max_payload, FLOOD_BURSTS)
        return FLOOD_BURSTS * 11 * grid.frame_duration * rate / seconds / 1e6
    finally:
        flowgraph.stop()
        flowgraph.wait()


if __name__ == "__main__":
    for name, grid in GRIDS.items():
        print(f"{name} grid, {2 * grid.symbol_rate / 1e6:g} MS/s: a burst lasts", end=" ")
        print(f"{2e3 * grid.frame_duration:.1f} ms")
        for order in ("throttle, channel", "channel, throttle"):
            print(f"  {order}: {measure(grid, order):.0f} ms")
        print(f"  unthrottled: {measure(grid, 'channel'):.1f} MS/s")
