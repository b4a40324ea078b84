"""Network namespaces that need no root, and touch none of the computer's own interfaces."""

import subprocess
import sys
from contextlib import ExitStack, suppress
from typing import Any

from otfsod_cli.support.link.tun import find_program

OTFSOD = (sys.executable, "-m", "otfsod_cli")

_STOP_S = 5.0


class NamespacesForbidden(ValueError):
    pass


class Namespace(ExitStack):
    """An empty network with its loopback up. It and what was started in it end when it closes.

    One made `beside` another has the same owner, so interfaces can move between the two.
    """

    _enter: list[str]

    def __init__(self, beside: "Namespace | None" = None) -> None:
        super().__init__()
        unshare, self.ip = find_program("unshare", "util-linux"), find_program("ip", "iproute2")
        words = [*beside._enter, unshare] if beside else [unshare, "--map-root-user"]
        # The shell holds the namespace until its input closes, even if we are killed.
        hold = '"$0" link set lo up && : <>/dev/net/tun && echo ready && read _'
        pipes: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        holder = self.enter_context(
            subprocess.Popen(
                [*words, "--net", "sh", "-c", hold, self.ip],
                text=True,
                start_new_session=True,
                **pipes,
            )
        )
        assert holder.stdout and holder.stderr
        if not holder.stdout.readline():
            cause = holder.stderr.read().strip()
            self.close()
            raise NamespacesForbidden(
                f"cannot make a network namespace with TUN interfaces ({cause}). "
                "Try as root; a container needs --privileged"
            )
        self.pid = holder.pid
        self._enter = [
            find_program("nsenter", "util-linux"),
            *("--target", str(self.pid), "--user", "--net", "--preserve-credentials"),
            *(find_program("setpriv", "util-linux"), "--pdeathsig", "TERM"),
        ]

    def start(self, *words: object, **options: Any) -> subprocess.Popen[str]:
        """`options` are Popen's. Ctrl-C is left to the caller, which stops things in order."""
        command = [*self._enter, *map(str, words)]
        process = subprocess.Popen(command, text=True, start_new_session=True, **options)
        self.enter_context(process)
        self.callback(_stop, process)
        return process

    def run(self, *words: object) -> subprocess.CompletedProcess[str]:
        return subprocess.run([*self._enter, *map(str, words)], capture_output=True, text=True)

    def take_interface(self, name: str, source: "Namespace", address: str) -> None:
        """Moves it here and brings it up. The program that is attached to it stays so."""
        for namespace, words in (
            (source, ("link", "set", "dev", name, "netns", self.pid)),
            (self, ("address", "add", address, "dev", name)),
            (self, ("link", "set", "dev", name, "up")),
        ):
            if (done := namespace.run(self.ip, *words)).returncode:
                raise OSError(f"cannot move {name} to its namespace: {done.stderr.strip()}")


def _stop(process: subprocess.Popen[str]) -> None:
    process.terminate()
    with suppress(subprocess.TimeoutExpired):
        process.wait(_STOP_S)
    process.kill()
