"""The installed Companion definitions and examples."""

import json
import os
import pathlib
import re
import shutil
import socket
import subprocess
import sys

import numpy as np
import pytest

from otfsod import Channel, Grid, Impairments, Path
from otfsod_cli.commands.companion import _flowgraph_file, installed_data

HERE = pathlib.Path(__file__).parent
EXAMPLES = sorted((installed_data() / "examples" / "otfsod").glob("*.grc"))


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """Runs this interpreter in a folder that holds every example, compiled."""
    folder = tmp_path_factory.mktemp("flowgraphs")
    environment = {
        **os.environ,
        "GRC_BLOCKS_PATH": str(installed_data() / "grc" / "blocks"),
        "PYTHONPATH": os.pathsep.join([str(folder), str(HERE.parent), *sys.path]),
        "QT_QPA_PLATFORM": "offscreen",
    }

    def python(*arguments, status=0):
        words = [sys.executable, *map(str, arguments)]
        done = subprocess.run(
            words, cwd=folder, env=environment, capture_output=True, text=True, timeout=120
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done.stderr if status else done.stdout

    python(shutil.which("grcc"), "-o", folder, *EXAMPLES)
    assert sorted(path.stem for path in folder.glob("*.py")) == [path.stem for path in EXAMPLES]
    python.folder = folder
    return python


def drive(python, *arguments):
    # GNU Radio's own printing may come before or after.
    return json.loads(re.search(r'{".*}', python(HERE / "flowgraph_driver.py", *arguments))[0])


def test_the_command_offers_every_example():
    with pytest.raises(ValueError, match="neither a file") as refusal:
        _flowgraph_file("unknown", EXAMPLES[0].parent)
    assert all(path.stem in str(refusal.value) for path in EXAMPLES)


def test_the_papers_chain_prints_its_paths_and_errors(python):
    printed = python("paper_chain.py")
    assert len(re.findall(r"Hz +-?[\d.]+ dB", printed)) >= 4
    errors, bits = map(int, re.search(r"(\d+) errors in (\d+) bits", printed).groups())
    assert errors < bits / 1000


def test_the_qt_loopback_follows_its_sliders(python):
    seen = drive(python, "qt_loopback")
    assert seen["first_rate"] < 1e-4
    assert seen["true_doppler_hz"] == pytest.approx(-20e3)


def test_the_usrp_receiver_decodes_the_usrp_transmitter(python):
    assert drive(python, "usrp_transmit") == {"dropped": 0}
    assert drive(python, "usrp_receive") == {"payload": "Hello over OTFS."}


@pytest.mark.parametrize("name", ["usrp_transmit", "paper_usrp_transmit"])
def test_a_transmitter_needs_a_device_and_a_frequency(python, name):
    complaint = python(HERE / "flowgraph_driver.py", f"unset_{name}", status=1)
    assert "a frequency on which you may transmit" in complaint


def test_the_papers_flowgraphs_cross_an_emulated_radio_link(python):
    seen = drive(python, "paper_usrp_transmit")
    sent = np.fromfile(python.folder / "air.cf32", np.complex64, seen["samples"])
    assert 0.9 < np.abs(sent).max() < 0.99
    # Their Dopplers are overspread and whole bins apart, with a mean that lies between bins.
    paths = [Path(0, 100, 0.8), Path(3, -77, 0.5j), Path(7, 139, -0.33)]
    radios = Impairments(
        carrier_offset_hz=12_345, clock_error_ppm=5, dc_offset_db=-25, iq_phase_deg=0.5
    )
    settings = {"signal_power": seen["signal_power"], "samples_per_symbol": 2, "snr_db": 20}
    channel = Channel(paths, Grid(128, 64, 16), impairments=radios, **settings)
    channel.process(np.pad(sent, 5001)).tofile(python.folder / "air.cf32")
    # The paper has a rate of 1e-4 at 17.5 dB.
    assert drive(python, "paper_usrp_receive")["errors_in_a_million"] < 100


def test_the_zeromq_link_carries_its_beacon(python):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    assert drive(python, "zeromq_link", address) == {"payload": "Hello over OTFS."}
