"""`otfsod link` on one full-duplex device, through the real gr-soapy."""

import json
import socket
import subprocess
import time

from otfsod._link import kiss
from otfsod_cli.support.link.namespaces import OTFSOD
from otfsod_cli.support.link.tun import find_program
from radios.bench import radio

FRAME = b"\0over the pretend air"
# The radio runs at another rate than the modem, so the bursts are resampled both ways.
GRID = "--delay-bins 64 --doppler-bins 32 --zero-pad 8 --subcarrier-spacing 3750"
OPTIONS = f"{GRID} --sample-rate 600e3 --max-offset-hz 10e3 --max-wait-s 30 --kiss 8001 --json"


def run_end(tx_hz, rx_hz, frame, done):
    """The last status. The pretend air is a file, so one end runs after the other."""
    line = f"link {radio('pluto')} {radio('pluto')} --tx-frequency {tx_hz} --rx-frequency {rx_hz}"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*OTFSOD, *f"{line} {OPTIONS}".split()], text=True, **pipes) as end:
        try:
            while "Carrying" not in (said := end.stderr.readline()):
                assert said
            with socket.create_connection(("127.0.0.1", 8001)) as client:
                client.sendall(kiss.encode(frame))
                deadline = time.monotonic() + 45
                while not done(status := json.loads(end.stdout.readline())):
                    assert time.monotonic() < deadline, status
        finally:
            end.terminate()
            errors = end.communicate()[1]
            assert end.returncode == 0, errors
    return status


def both_ends():
    subprocess.run([find_program("ip", "iproute2"), "link", "set", "lo", "up"], check=True)
    first = run_end(2.40e9, 2.45e9, FRAME, lambda status: status["tx"]["bytes"])
    return first, run_end(2.45e9, 2.40e9, b"", lambda status: status["rx"]["bytes"])


def test_one_device_sends_on_one_frequency_and_listens_on_another(bench):
    first, second = bench.call(both_ends)
    assert first["own"] == first["rx"]["packets"] == 0
    assert second["rx"]["bytes"] == len(FRAME)
    assert bench.settings("tx")["frequency"] == 2.45e9
    assert bench.settings("rx")["frequency"] == 2.40e9
