"""Opens a Qt window and prints what it shows as JSON: python window_driver.py NAME.

It runs in the folder of the compiled examples.
"""

import importlib
import json
import re
import sys

import numpy as np
import pmt
from gnuradio import otfsod
from PyQt5.QtGui import QImage
from PyQt5.QtWidgets import QApplication

from blocks.harness import wait_until


def wait_in_window(condition):
    wait_until(lambda: QApplication.processEvents() or condition())


def opened(name):
    example = importlib.import_module(name)
    window = getattr(example, name)()
    example.snippets_main_after_init(window)
    window.show()
    QApplication.processEvents()
    return window


def scrolls(window):
    bars = window.top_scroll.horizontalScrollBar(), window.top_scroll.verticalScrollBar()
    return any(bar.maximum() for bar in bars)


def qt_loopback():
    return {"scrolls": scrolls(opened("qt_loopback"))}


def qt_pass():
    window = opened("qt_pass")

    def status():
        return dict(re.findall(r"([A-Z][\w ]+): <b>(.*?)</b>", window.status.text()))

    def after_packets(count):
        # The line is redrawn by a timer, which first starts the count again.
        wait_in_window(lambda: window.tally.sliders == (window.time_s, window.snr_db))
        wait_in_window(lambda: int(status()["Packets lost"].split()[-1]) >= count)
        return status()

    def after_an_arrival():
        # On a busy machine, packets are overdue for a while before they come.
        after_packets(3)
        wait_in_window(lambda: window.tally.received >= 3 and status()["Packets lost"][:2] == "0 ")
        drawn = window.path_map._workers[0]
        (estimated,) = drawn.senders().values()
        return status() | {"estimated": estimated, "true": drawn.true_paths()}

    window.start()
    try:
        seen = {"overhead": after_an_arrival(), "scrolls": scrolls(window)}
        window.set_time_s(window._time_s_range.max)
        seen["setting"] = after_an_arrival()
        window.set_snr_db(window._snr_db_range.min)
        window.traffic.set_period(60)
        seen["faint"] = after_packets(2)
    finally:
        window.stop()
        window.wait()
    return seen


def path_map():
    """For each longest delay, the heights of the dots drawn for three paths."""
    block = otfsod.path_map()
    block.qwidget().resize(600, 400)
    seen = {}
    for longest_s in (3e-6, 300e-6, 7e-3):
        paths = [
            {"delay_s": share * longest_s, "doppler_hz": 0.0, "gain_db": 0.0}
            for share in (0, 0.25, 1)
        ]
        block._workers[0].take_estimated(pmt.to_pmt({"paths": paths}))
        image = block.qwidget().grab().toImage().convertToFormat(QImage.Format_RGB32)
        pixels = np.frombuffer(image.bits().asstring(image.byteCount()), np.uint32)
        # Under the legend, which has a dot too.
        rows = np.flatnonzero((pixels.reshape(400, 600)[30:] == 0xFF0A4FD6).any(axis=1))
        dots = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
        seen[longest_s] = sorted(370 - dot.mean() for dot in dots)
    return seen


if __name__ == "__main__":
    application = QApplication([])
    drive = {"qt_loopback": qt_loopback, "qt_pass": qt_pass, "path_map": path_map}[sys.argv[1]]
    print(json.dumps(drive()))
