"""The installed Companion definitions and examples."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from otfsod_cli.commands.companion import _flowgraph_file, installed_data

HERE = Path(__file__).parent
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


def test_the_usrp_transmitter_needs_a_device_and_a_frequency(python):
    assert "Set the device" in python(HERE / "flowgraph_driver.py", "unset_usrp_transmit", status=1)


def test_the_zeromq_link_carries_its_beacon(python):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    assert drive(python, "zeromq_link", address) == {"payload": "Hello over OTFS."}
