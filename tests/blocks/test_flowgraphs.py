"""The installed Companion definitions and examples."""

import pathlib
import re
import socket

import numpy as np
import pytest

from blocks.examples import EXAMPLES, Compiled
from otfsod import Channel, Grid, Impairments, Path
from otfsod_cli.commands.companion import command

DRIVER = pathlib.Path(__file__).with_name("flowgraph_driver.py")


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    return Compiled(tmp_path_factory.mktemp("flowgraphs"), EXAMPLES)


def test_the_commands_help_names_every_example():
    assert set(re.findall(r"\w+_\w+", command.help)) == set(EXAMPLES)


def test_the_papers_chain_prints_its_paths_and_errors(examples):
    printed = examples.python("paper_chain.py")
    assert len(re.findall(r"Hz +-?[\d.]+ dB", printed)) >= 4
    errors, bits = map(int, re.search(r"(\d+) errors in (\d+) bits", printed).groups())
    assert errors < bits / 1000


def test_the_qt_loopback_follows_its_sliders(examples):
    seen = examples.drive(DRIVER, "qt_loopback")
    assert seen["first_rate"] < 1e-4
    assert seen["true_doppler_hz"] == pytest.approx(-20e3)


def test_the_usrp_receiver_decodes_the_usrp_transmitter(examples):
    assert examples.drive(DRIVER, "usrp_transmit") == {"dropped": 0}
    assert examples.drive(DRIVER, "usrp_receive") == {"payload": "Hello over OTFS."}


@pytest.mark.parametrize("name", ["usrp_transmit", "paper_usrp_transmit"])
def test_a_transmitter_needs_a_device_and_a_frequency(examples, name):
    complaint = examples.python(DRIVER, f"unset_{name}", status=1)
    assert "a frequency on which you may transmit" in complaint


def test_the_papers_flowgraphs_cross_an_emulated_radio_link(examples):
    seen = examples.drive(DRIVER, "paper_usrp_transmit")
    sent = np.fromfile(examples.folder / "air.cf32", np.complex64, seen["samples"])
    assert 0.9 < np.abs(sent).max() < 0.99
    # Their Dopplers are overspread and whole bins apart, with a mean that lies between bins.
    paths = [Path(0, 100, 0.8), Path(3, -77, 0.5j), Path(7, 139, -0.33)]
    radios = Impairments(
        carrier_offset_hz=12_345, clock_error_ppm=5, dc_offset_db=-25, iq_phase_deg=0.5
    )
    settings = {"signal_power": seen["signal_power"], "samples_per_symbol": 2, "snr_db": 20}
    channel = Channel(paths, Grid(128, 64, 16), impairments=radios, **settings)
    channel.process(np.pad(sent, 5001)).tofile(examples.folder / "air.cf32")
    # The paper has a rate of 1e-4 at 17.5 dB.
    assert examples.drive(DRIVER, "paper_usrp_receive")["errors_in_a_million"] < 100


def test_the_zeromq_link_carries_its_beacon(examples):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    assert examples.drive(DRIVER, "zeromq_link", address) == {"payload": "Hello over OTFS."}
