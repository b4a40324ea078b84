"""Runs one compiled example, with a file for a USRP: python flowgraph_driver.py NAME [ADDRESS].

It runs in the folder of the compiled examples, and prints what it saw as JSON.
"""

import importlib
import json
import os
import sys

from gnuradio import blocks
from PyQt5.QtWidgets import QApplication

from blocks.harness import payloads, store, wait_until
from radios import usrp

AIR_FILE = "air.cf32"
# Eight bursts of the paper's chain, which hold over a million bits.
PAPER_SAMPLES = 1_500_000


def file_sink():
    sink = blocks.file_sink(8, AIR_FILE)
    sink.set_unbuffered(True)
    return [blocks.throttle(8, 4e6), sink]


def file_source():
    return [blocks.file_source(8, AIR_FILE, True), blocks.throttle(8, 1e6)]


def drawn_paths(flowgraph, port):
    latest = flowgraph.path_map._workers[0]
    return latest.true_paths() if port == "true" else next(iter(latest.senders().values()))


def transmit(flowgraph):
    flowgraph.start()
    wait_until(lambda: os.path.getsize(AIR_FILE) > 500_000)
    return {"dropped": flowgraph.transmitter.dropped}


def receive(flowgraph):
    packets = store(flowgraph, flowgraph.receiver, "packets")
    flowgraph.start()
    wait_until(packets.num_messages)
    if hasattr(flowgraph, "path_map"):
        wait_until(lambda: drawn_paths(flowgraph, "estimated"))
    return {"payload": payloads(packets)[0].decode()}


def transmit_frames(flowgraph):
    flowgraph.start()
    wait_until(lambda: os.path.getsize(AIR_FILE) > 8 * PAPER_SAMPLES)
    return {"signal_power": flowgraph.frames.signal_power, "samples": PAPER_SAMPLES}


def count_errors(flowgraph):
    thousands = blocks.vector_sink_f()
    flowgraph.connect(flowgraph.count, thousands)
    flowgraph.start()
    wait_until(lambda: len(thousands.data()) >= 1000 and drawn_paths(flowgraph, "estimated"))
    return {"errors_in_a_million": sum(thousands.data()[:1000])}


def slide(flowgraph):
    rate = blocks.probe_signal_f()
    flowgraph.connect(flowgraph.mean, rate)
    flowgraph.start()
    wait_until(lambda: rate.nitems_read(0) > 60)
    seen = {"first_rate": rate.level()}
    flowgraph.set_doppler_khz(20)

    def lowest_doppler(port):
        return min((path["doppler_hz"] for path in drawn_paths(flowgraph, port)), default=0)

    wait_until(lambda: abs(lowest_doppler("estimated") + 20e3) < 10)
    seen["true_doppler_hz"] = lowest_doppler("true")
    before = rate.level()
    flowgraph.set_snr_db(0)
    wait_until(lambda: rate.level() > before + 0.02)
    return seen


def main(name, address=None):
    # No device may be opened: that would broadcast on the network.
    sys.modules["gnuradio.uhd"] = usrp.driver(file_sink, file_source)
    sys.modules["gnuradio.soapy"] = None
    application = QApplication([])
    drive, settings = {
        "usrp_transmit": (transmit, {"device": "type=b200", "frequency": 2.45e9}),
        "unset_usrp_transmit": (transmit, {}),
        "usrp_receive": (receive, {}),
        "paper_usrp_transmit": (transmit_frames, {"address": "uhd:type=b200", "frequency": 2.45e9}),
        "unset_paper_usrp_transmit": (transmit, {}),
        "paper_usrp_receive": (count_errors, {}),
        "zeromq_link": (receive, {"address": address}),
        "qt_loopback": (slide, {}),
    }[name]
    name = name.removeprefix("unset_")
    flowgraph = getattr(importlib.import_module(name), name)(**settings)
    try:
        seen = drive(flowgraph)
        if hasattr(flowgraph, "path_map"):
            application.processEvents()
            flowgraph.grab()
    finally:
        flowgraph.stop()
        flowgraph.wait()
    print(json.dumps(seen))


if __name__ == "__main__":
    main(*sys.argv[1:])
