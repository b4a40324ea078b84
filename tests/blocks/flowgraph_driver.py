"""Runs one compiled example, with files for radios: python flowgraph_driver.py NAME [ADDRESS].

It runs in the folder of the compiled examples, and prints what it saw as JSON.
"""

import importlib
import json
import os
import sys

from gnuradio import blocks, gr, soapy, uhd
from PyQt5.QtWidgets import QApplication

from blocks.harness import payloads, store, wait_until

AIR_FILE = "air.cf32"


class FileRadio(gr.hier_block2):
    """Stands in for a radio, and ignores its settings."""

    def __init__(self, sends):
        one, none = gr.io_signature(1, 1, 8), gr.io_signature(0, 0, 0)
        super().__init__("file_radio", *((one, none) if sends else (none, one)))
        if sends:
            self.file = blocks.file_sink(8, AIR_FILE)
            self.file.set_unbuffered(True)
            self.connect(self, self.file)
        else:
            self.connect(blocks.file_source(8, AIR_FILE, True), blocks.throttle(8, 1e6), self)

    def __getattr__(self, name):
        return (lambda *_: None) if name.startswith("set_") else super().__getattr__(name)


def drawn_paths(flowgraph, port):
    return flowgraph.path_map._workers[0].paths(port)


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
    uhd.usrp_sink = lambda *_: FileRadio(sends=True)
    uhd.usrp_source = soapy.source = lambda *_: FileRadio(sends=False)
    application = QApplication([])
    drive, settings = {
        "usrp_transmit": (transmit, {"device": "type=b200", "frequency": 2.45e9}),
        "unset_usrp_transmit": (transmit, {}),
        "usrp_receive": (receive, {}),
        "soapy_receive": (receive, {}),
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
