"""The radio blocks and `soapy_receive` through the real gr-soapy, and the sink on a USRP."""

import importlib
import shutil
import sys
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfsod

from blocks.harness import Sender, chain, messages, payloads, store, tags_of, wait_until
from otfsod import Grid
from otfsod._io.backlog import Backlog
from otfsod_cli.commands.companion import installed_data
from radios import usrp
from radios.bench import finish, radio

GRID = Grid(128, 64, 16)
FREQUENCY = 915e6
PAYLOADS = [bytes([number]) * 3000 for number in range(4)]


def send(address, timed=(), **settings):
    """Runs a flowgraph that ends once it has sent PAYLOADS, one to a burst."""
    sender, transmitter = Sender(), otfsod.transmitter(GRID, data_frames=4)
    flowgraph = chain(transmitter, otfsod.radio_sink(address, FREQUENCY, GRID, **settings))
    flowgraph.msg_connect(sender, "pdus", transmitter, "packets")
    when = pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(0.25))
    stamp = pmt.dict_add(pmt.make_dict(), pmt.intern("tx_time"), when)
    flowgraph.start()
    for number, payload in enumerate(PAYLOADS):
        sender.send(payload, stamp if number in timed else pmt.PMT_NIL)
    sender.close()
    flowgraph.wait()
    return str(flowgraph.members[1].error)


def hear(flowgraph, receiver):
    """The numbers of the packets up to the last one sent, and the jumps in time."""
    packets, gaps = (store(flowgraph, receiver, port) for port in ("packets", "gaps"))
    flowgraph.start()
    wait_until(lambda: PAYLOADS[-1] in payloads(packets))
    flowgraph.stop()
    flowgraph.wait()
    return [PAYLOADS.index(each) for each in payloads(packets)], messages(gaps)


def send_to_the_example():
    from PyQt5.QtWidgets import QApplication

    _application, heard = QApplication([]), {}
    sys.path.append(".")
    example = importlib.import_module("soapy_receive").soapy_receive
    for model in ["hackrf", "pluto", "lime", "bladerf", "rtlsdr"]:
        if model in ("hackrf", "pluto"):
            send(radio(model))
        flowgraph = example(driver=radio(model).partition("=")[2], frequency=FREQUENCY)
        # Beyond an RTL-SDR's range, but not the slider's.
        flowgraph.set_gain(70)
        if model == "rtlsdr":
            send(radio("pluto"), radio_rate=flowgraph.radio.radio_rate)
        heard[model] = flowgraph.radio.radio_rate, hear(flowgraph, flowgraph.receiver)[0]
    return heard


def test_the_soapy_example_hears_the_sink_on_each_radio(bench):
    bench.environment["GRC_BLOCKS_PATH"] = str(installed_data() / "grc" / "blocks")
    example = installed_data() / "examples" / "otfsod" / "soapy_receive.grc"
    assert finish(bench.python(shutil.which("grcc"), "-o", ".", example)).status == 0
    rates = {"hackrf": 4e6, "pluto": 3.84e6, "lime": 3.84e6, "bladerf": 3.84e6, "rtlsdr": 3.2e6}
    assert bench.call(send_to_the_example) == {m: [rate, [0, 1, 2, 3]] for m, rate in rates.items()}


def hear_through_an_overflow():
    send(radio("pluto"), radio_rate=5e6)
    source = otfsod.radio_source(
        radio("bladerf", "overflow=150000"), FREQUENCY, GRID, radio_rate=5e6
    )
    receiver = otfsod.receiver(GRID)
    return *hear(chain(source, receiver), receiver), source.gaps


def test_an_overflow_reaches_the_receiver_and_costs_only_its_burst(bench):
    numbers, (gap,), count = bench.call(hear_through_an_overflow)
    assert (numbers, count) == ([0, 2, 3], 1)
    assert gap["jump_s"] == pytest.approx(2 * 4096 / 5e6, abs=1e-6)


class Stall(gr.sync_block):
    """Takes nothing until the source has had 3 million samples, and keeps the tags that say so."""

    def __init__(self, arrived):
        super().__init__("stall", [np.complex64], [])
        self.arrived, self.states = arrived, []

    def work(self, inputs, outputs):
        wait_until(lambda: sum(self.arrived) > 3_000_000)
        tags = self.get_tags_in_window(0, 0, len(inputs[0]), pmt.intern("otfsod_behind"))
        self.states += [pmt.is_true(tag.value) for tag in tags]
        return len(inputs[0])


def fall_behind_and_catch_up():
    send(radio("lime"))
    (air,) = Path().rglob("*.cf32")
    np.zeros(4_000_000, np.complex64).tofile(air)
    arrived, put = [], Backlog.put
    Backlog.put = lambda self, samples: (arrived.append(len(samples)), put(self, samples))
    source, stall = otfsod.radio_source(radio("lime"), FREQUENCY, GRID), Stall(arrived)
    flowgraph = chain(source, stall)
    flowgraph.start()
    wait_until(lambda: len(stall.states) > 1)
    flowgraph.stop()
    flowgraph.wait()
    return stall.states[:2]


def test_the_source_says_when_it_is_behind(bench):
    assert bench.call(fall_behind_and_catch_up) == [True, False]


def lose_both_radios():
    source = otfsod.radio_source(radio("lime", "unplug=1"), FREQUENCY, GRID)
    listening = chain(source, blocks.null_sink(8))
    listening.start()
    complaint = send(radio("hackrf", "unplug=1"))
    listening.wait()
    return complaint, str(source.error)


def test_an_unplugged_radio_ends_its_flowgraph_with_an_error(bench):
    assert all("was it unplugged?" in error for error in bench.call(lose_both_radios))


def test_on_a_usrp_only_the_timed_burst_has_a_time(monkeypatch):
    driver = usrp.driver(lambda: [blocks.vector_sink_c()], None, rate=4e6)
    monkeypatch.setitem(sys.modules, "gnuradio.uhd", driver)
    assert send("uhd:type=b200", timed=[1]) == "None"
    (sink,) = driver.opened[0].inner
    tags = tags_of(sink)[:9]
    plain = ["tx_sob", "tx_eob"]
    assert [key for _, key, _ in tags] == [*plain, "tx_sob", "tx_time", "tx_eob", *plain, *plain]
    assert tags[3] == (tags[1][0] + 1, "tx_time", (7, 0.25))
    assert (tags[1][0] + 1) / 4e6 == pytest.approx(5 * GRID.frame_duration, abs=2e-4)
    assert np.abs(sink.data()[: tags[-1][0]]).max() <= 1


@pytest.mark.parametrize(
    ("address", "frequency", "words"),
    [("uhd:", 1e9, "names no device"), ("b200", 1e9, "names no device"), ("uhd:x", 0, "is 0")],
)
def test_the_sink_needs_a_device_and_a_frequency(monkeypatch, address, frequency, words):
    monkeypatch.setitem(sys.modules, "gnuradio.uhd", None)
    with pytest.raises(ValueError, match=words):
        otfsod.radio_sink(address, frequency)
