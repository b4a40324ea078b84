"""`tx` and `rx` on a stand-in for gr-uhd. tests/radios has them on the real gr-soapy."""

import sys
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr

from radios import usrp

RATE = 16e6


@pytest.fixture(autouse=True)
def air(monkeypatch):
    """`samples` and `tags` are what a receiving radio hears; `opened` lists the radios."""
    air = usrp.driver(
        lambda: [blocks.vector_sink_c()],
        lambda: [blocks.vector_source_c(air.samples, tags=air.tags)],
        RATE,
    )
    air.samples, air.tags = [], []
    monkeypatch.setitem(sys.modules, "gnuradio.uhd", air)
    monkeypatch.setitem(sys.modules, "gnuradio.soapy", None)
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


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("24e9", "covers 42 to 6008 MHz"),
        ("6005e6", "tuned to 6000000000"),
        ("1e9 --gain -5", "at least 0"),
        ("1e9 --antenna RX2", "only TX/RX"),
    ],
)
def test_nothing_transmits_at_another_setting(run, message, air, setting, words):
    outcome = run(f"tx in uhd:type=b200 --frequency {setting}")
    assert (outcome.status, len(air.opened[0].inner[0].data())) == (2, 0)
    assert words in outcome.err


def test_bursts_go_out_whole_and_tagged_at_the_radios_own_rate(run, message, air):
    assert run("tx in uhd:type=b200 --frequency 2.4e9 --gain 7 --antenna TX/RX").status == 0
    (opened,) = air.opened
    sent, expected = np.array(opened.inner[0].data()), recording(run)
    np.testing.assert_array_equal(sent[: len(expected)], expected)
    assert not sent[len(expected) :].any()
    starts, ends = (
        [tag.offset for tag in opened.inner[0].tags() if str(tag.key) == key]
        for key in ("tx_sob", "tx_eob")
    )
    assert starts == [0, *(end + 1 for end in ends)][: len(starts)]
    assert ends[2] + 1 == len(expected)
    # With a length tag, the sink would ignore those tags.
    assert opened.settings["opened_with"][-1] == ""
    wanted = {"gain": 7, "antenna": "TX/RX", "samp_rate": 15.36e6, "bandwidth": 12.8e6}
    assert {name: opened.settings[name] for name in wanted} == wanted


def test_a_file_is_received(run, message, air):
    air.samples = np.pad(recording(run), 50000)
    assert run("rx uhd:type=b200 out --frequency 2.4e9").status == 0
    assert Path("out").read_bytes() == message


def test_an_overflow_is_counted_and_costs_only_its_burst(run, message, air):
    air.samples = np.delete(np.pad(recording(run), (0, 50000)), np.s_[1_000_000:1_012_345])
    air.tags = [rx_time(0, 0), rx_time(300_000, 300_000), rx_time(1_000_000, 1_012_345)]
    outcome = run("rx uhd:type=b200 out --frequency 2.4e9 --json")
    assert (outcome.status, outcome.json["gaps"], outcome.json["samples_dropped"]) == (1, 1, 12345)
    ((start, end),) = outcome.json["files"][0]["missing"]
    assert 35000 < start < end < 76000


def test_a_lead_in_and_an_ldpc_code_are_passed_on(run, message):
    plain = run("tx in x.cf32 --code ldpc-2/3 --json").json
    led = run("tx in x.cf32 --code ldpc-2/3 --lead-in-s 0.001 --json").json
    assert led["air_time_s"] - plain["air_time_s"] == pytest.approx(0.001 * led["bursts"])
    assert run("rx x.cf32 out").status == 0
    assert Path("out").read_bytes() == message
