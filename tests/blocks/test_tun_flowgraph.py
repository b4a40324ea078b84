"""The example with GNU Radio's own TUN block, between two network namespaces."""

import sys
import time

import pytest

from blocks.examples import Compiled
from otfsod_cli.support.link.namespaces import Namespace, NamespacesForbidden

ADDRESSES = ("tcp://127.0.0.1:5001", "tcp://127.0.0.1:5002")
PATIENCE_S = 60


def test_two_copies_carry_a_ping(tmp_path):
    try:
        near = Namespace()
    except NamespacesForbidden as error:
        pytest.skip(str(error))
    with near, Namespace(beside=near) as far:
        # The block aborts if its interface goes before it does.
        far.callback(near.close)
        Compiled(tmp_path, ["tun_link"])
        for name, (tx, rx) in (("near0", ADDRESSES), ("far0", ADDRESSES[::-1])):
            options = ("--interface", name, "--tx-address", tx, "--rx-address", rx)
            near.start(sys.executable, tmp_path / "tun_link.py", *options)
        deadline = time.monotonic() + PATIENCE_S
        # The block sets the interface up after making it, and only then is the socket bound.
        while len(near.run("ss", "--no-header", "--listening", "--tcp").stdout.splitlines()) < 2:
            assert time.monotonic() < deadline
            time.sleep(0.1)
        near.take_interface("near0", near, "10.73.0.1/24")
        far.take_interface("far0", near, "10.73.0.2/24")
        ping = near.run("ping", "-n", "-c", 1, "-w", PATIENCE_S, "10.73.0.2")
        assert ping.returncode == 0, ping.stdout
