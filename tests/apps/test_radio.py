"""The radio paths, with stand-ins for gr-uhd and gr-soapy. No device is ever opened."""

import sys
import types
from pathlib import Path

import numpy as np
import pytest

gr, blocks = (pytest.importorskip(f"gnuradio.{name}") for name in ("gr", "blocks"))
pmt = gr.pmt

RADIOS = ["uhd:type=b200", "soapy:driver=lime"]
# Like many radios, the stand-in has only some rates and frequencies.
RATE = 16e6
TOP_FREQUENCY = 6e9
# Importing the drivers, and making their plain value types, looks for no device.
UHD_GAINS = pytest.importorskip("gnuradio.uhd").meta_range_t(0, 60, 1)
SOAPY_GAINS = pytest.importorskip("gnuradio.soapy").range_t(0, 60)


class StandIn(gr.hier_block2):
    """A vector source or sink that notes its settings, in the words of either driver."""

    def __init__(self, inner, transmits):
        ports = gr.io_signature(1, 1, 8), gr.io_signature(0, 0, 0)
        super().__init__("stand-in", *(ports if transmits else ports[::-1]))
        self.connect(*((self, inner) if transmits else (inner, self)))
        self.inner, self.settings = inner, {}

    def __getattr__(self, name):
        if name.startswith("set_"):
            return lambda *arguments: self.settings.update({name: arguments})
        if name in ("get_samp_rate", "get_sample_rate"):
            return lambda *_: RATE
        if name in ("get_center_freq", "get_frequency"):
            return lambda _: min(max(self.settings["s" + name[1:]]), TOP_FREQUENCY)
        return super().__getattr__(name)

    def get_gain_range(self, channel):
        uhd = "set_samp_rate" in self.settings
        return UHD_GAINS if uhd else SOAPY_GAINS


@pytest.fixture(autouse=True)
def air(monkeypatch):
    """`samples` and `tags` are what a receiving radio hears; `opened` lists the radios."""
    air = types.SimpleNamespace(samples=[], tags=[], opened=[])

    def make(transmits, device, *arguments):
        if "absent" in device:
            raise RuntimeError("LookupError: No devices found for ----->\nDevice Address")
        source = blocks.vector_source_c(air.samples, tags=air.tags)
        air.opened.append(StandIn(blocks.vector_sink_c() if transmits else source, transmits))
        air.opened[-1].settings["opened_with"] = (device, *arguments)
        return air.opened[-1]

    driver = types.SimpleNamespace(stream_args=dict)
    driver.usrp_sink = driver.sink = lambda *arguments: make(True, *arguments)
    driver.usrp_source = driver.source = lambda *arguments: make(False, *arguments)
    monkeypatch.setitem(sys.modules, "gnuradio.uhd", driver)
    monkeypatch.setitem(sys.modules, "gnuradio.soapy", driver)
    return air


def recording(run):
    run(f"tx in x.cf32 --sample-rate {RATE}")
    return np.fromfile("x.cf32", np.complex64)


def rx_time(offset, sample):
    value = pmt.make_tuple(pmt.from_uint64(1_700_000_000), pmt.from_double(sample / RATE))
    return gr.python_to_tag(
        {"offset": offset, "key": pmt.intern("rx_time"), "value": value, "srcid": pmt.PMT_F}
    )


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("uhd:type=b200", "needs --frequency"),
        ("soapy:driver=lime --gain 10", "needs --frequency"),
        ("uhd: --frequency 1e9", "names no device"),
        ("soapy --frequency 1e9", "names no device"),
        ("uhd:type=b200 --frequency 0", "--frequency is 0"),
        ("uhd:type=absent --frequency 1e9", "No devices found"),
    ],
)
def test_nothing_transmits_without_a_device_and_a_frequency(run, message, air, line, words):
    outcome = run(f"tx in {line}")
    assert (outcome.status, outcome.err.count("\n"), air.opened) == (2, 1, [])
    assert words in outcome.err


@pytest.mark.parametrize("radio", RADIOS)
@pytest.mark.parametrize(
    ("setting", "words"), [("24e9", "tuned to 6000000000"), ("1e9 --gain -5", "at least 0")]
)
def test_nothing_transmits_at_another_setting(run, message, air, radio, setting, words):
    outcome = run(f"tx in {radio} --frequency {setting}")
    assert (outcome.status, len(air.opened[0].inner.data())) == (2, 0)
    assert words in outcome.err


@pytest.mark.parametrize("radio", RADIOS)
def test_bursts_go_out_whole_and_tagged_at_the_radios_own_rate(run, message, air, radio):
    assert run(f"tx in {radio} --frequency 2.4e9 --gain 7 --antenna TX/RX").status == 0
    (opened,) = air.opened
    sent, tags, expected = np.array(opened.inner.data()), opened.inner.tags(), recording(run)
    np.testing.assert_array_equal(sent[: len(expected)], expected)
    ends = np.cumsum([pmt.to_long(tag.value) for tag in tags])
    assert [tag.offset for tag in tags] == [0, *ends[:-1]]
    assert (ends[2], ends[-1]) == (len(expected), len(sent))
    told = opened.settings.get("set_length_tag_name", opened.settings["opened_with"])[-1]
    assert {str(tag.key) for tag in tags} == {told}
    gain = (7, 0) if radio.startswith("uhd") else (0, 7)
    assert (opened.settings["set_gain"], "TX/RX" in opened.settings["set_antenna"]) == (gain, True)


@pytest.mark.parametrize("radio", RADIOS)
def test_a_file_is_received(run, message, air, radio):
    air.samples = np.pad(recording(run), 50000)
    assert run(f"rx {radio} out --frequency 2.4e9").status == 0
    assert Path("out").read_bytes() == message


def test_an_overflow_is_counted_and_costs_only_its_burst(run, message, air):
    air.samples = np.delete(np.pad(recording(run), (0, 50000)), np.s_[1_000_000:1_012_345])
    air.tags = [rx_time(0, 0), rx_time(300_000, 300_000), rx_time(1_000_000, 1_012_345)]
    outcome = run("rx uhd:type=b200 out --frequency 2.4e9 --json")
    assert (outcome.status, outcome.json["gaps"], outcome.json["samples_dropped"]) == (1, 1, 12345)
    ((start, end),) = outcome.json["files"][0]["missing"]
    assert 35000 < start < end < 76000
