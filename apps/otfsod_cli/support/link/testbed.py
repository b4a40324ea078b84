"""Two hosts, each a network namespace, with nothing between them but a link."""

import json
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import Any

from otfsod_cli.support.link.namespaces import OTFSOD, Namespace

# A quarter of the default bandwidth, so that two ends and two channels fit on two cores.
GRID_OPTIONS = ("--delay-bins", "128", "--zero-pad", "16")
NEAR_ADDRESS, FAR_ADDRESS = "10.73.0.1", "10.73.0.2"
# Each way, where the sender's samples go and where the receiver's come from. These ports are on
# the near namespace's own loopback, where all the modems run.
OUTWARD = ("tcp://:5001", "tcp://:5002")
HOMEWARD = ("tcp://:5003", "tcp://:5004")

_START_S = 60.0


class RunningEnd:
    """An `otfsod link`, and its latest status."""

    def __init__(self, namespace: Namespace, *words: object) -> None:
        self.status: dict[str, Any] = {}
        self.process = namespace.start(
            *OTFSOD, "link", *words, "--json", stdout=subprocess.PIPE, stderr=subprocess.PIPE
        )
        threading.Thread(target=self._read, daemon=True).start()

    def wait_until(self, holds: Callable[[dict[str, Any]], object], what: str) -> None:
        deadline = time.monotonic() + _START_S
        while not (self.status and holds(self.status)):
            if self.process.poll() is not None:
                assert self.process.stderr
                raise OSError(f"an end of the link stopped: {self.process.stderr.read().strip()}")
            if time.monotonic() > deadline:
                raise OSError(f"waited {_START_S:g} s for {what}; the status is {self.status}")
            time.sleep(0.05)

    def _read(self) -> None:
        # The pipe may be closed, or its last line cut short, when the end is stopped.
        with suppress(ValueError):
            for line in self.process.stdout or ():
                self.status = json.loads(line)


class Testbed(ExitStack):
    """`channel(iq_in, iq_out)` is the command line of one way's channel emulator."""

    def __init__(
        self, channel: Callable[[str, str], Sequence[object]], link_options: Sequence[object] = ()
    ) -> None:
        super().__init__()
        with ExitStack() as stack:
            self.near = stack.enter_context(Namespace())
            self.far = stack.enter_context(Namespace(beside=self.near))
            # The modems stop before the far interface goes.
            stack.callback(self.near.close)
            options = (*GRID_OPTIONS, *link_options)
            near_tun = ("--tun", "near0", "--address", f"{NEAR_ADDRESS}/24")
            self.near_end = RunningEnd(self.near, OUTWARD[0], HOMEWARD[1], *near_tun, *options)
            self.far_end = RunningEnd(self.near, HOMEWARD[0], OUTWARD[1], "--tun", "far0", *options)
            self.channels = [
                self.near.start(*channel(*way), stdin=subprocess.PIPE, stderr=subprocess.PIPE)
                for way in (OUTWARD, HOMEWARD)
            ]
            for end in (self.near_end, self.far_end):
                end.wait_until(self._is_up, "the link to come up")
            self.far.take_interface("far0", self.near, f"{FAR_ADDRESS}/24")
            self.push(stack.pop_all())

    def _is_up(self, status: dict[str, Any]) -> bool:
        for channel in self.channels:
            if channel.poll() is not None and channel.stderr:
                raise OSError(f"a channel stopped: {channel.stderr.read().strip()}")
        return status["tx"]["up"] and status["rx"]["up"]
