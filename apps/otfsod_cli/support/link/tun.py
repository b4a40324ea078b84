"""A Linux TUN interface: IP packets to and from this computer's network stack."""

import errno
import fcntl
import getpass
import ipaddress
import os
import re
import selectors
import shutil
import struct
import subprocess
from collections.abc import Callable
from contextlib import ExitStack, suppress

_DEVICE = "/dev/net/tun"
# From linux/if_tun.h.
_TUNSETIFF, _IFF_TUN, _IFF_NO_PI = 0x400454CA, 0x0001, 0x1000
_NAME = re.compile(r"\w[\w.-]{0,14}", re.ASCII)
_LARGEST_IP_PACKET = 1 << 16
# A flood must leave time for the air.
_PACKETS_AT_ONCE = 64


def find_program(name: str, package: str) -> str:
    """Debian keeps some programs out of an ordinary user's PATH."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin")
    if path is None:
        raise ValueError(f"this needs `{name}`; on Debian: sudo apt install {package}")
    return path


def _ip(*words: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run([find_program("ip", "iproute2"), *words], capture_output=True, text=True)


def _checked_address(address: str) -> str:
    with suppress(ValueError):
        if "/" in address:
            return str(ipaddress.ip_interface(address))
    raise ValueError(f"--address is {address!r}, but must be like 10.73.0.1/24 or fd73::1/64")


class Tun(ExitStack):
    """Makes the interface, or attaches to one that exists. One that it made goes when it closes."""

    def __init__(self, name: str, address: str | None = None) -> None:
        super().__init__()
        if not _NAME.fullmatch(name):
            raise ValueError(f"--tun is {name!r}, but must be 1 to 15 letters, digits, - . or _")
        self.name = name
        #: Packets from the air that the interface did not take: it was down, or they were not IP.
        self.refused = 0
        self._address = address and _checked_address(address)
        with ExitStack() as stack:
            self._attach(stack)
            if self._address and not self._is_up_at(self._address):
                self._configure("address", "replace", self._address, "dev", name)
                self._configure("link", "set", "dev", name, "up")
            self.push(stack.pop_all())

    def watch(self, selector: selectors.BaseSelector, take: Callable[[bytes], None]) -> None:
        selector.register(self._file, selectors.EVENT_READ, lambda _: self._read(take))

    def write(self, packet: bytes) -> None:
        try:
            os.write(self._file, packet)
        except OSError:
            self.refused += 1

    def _read(self, take: Callable[[bytes], None]) -> None:
        try:
            for _ in range(_PACKETS_AT_ONCE):
                take(os.read(self._file, _LARGEST_IP_PACKET))
        except BlockingIOError:
            pass
        except OSError as error:
            raise OSError(f"the interface {self.name} was deleted") from error

    def _attach(self, stack: ExitStack) -> None:
        request = struct.pack("16sH22x", self.name.encode(), _IFF_TUN | _IFF_NO_PI)
        try:
            self._file = os.open(_DEVICE, os.O_RDWR | os.O_NONBLOCK)
        except OSError as error:
            cure = "chmod 666 " + _DEVICE if error.errno == errno.EACCES else "modprobe tun"
            raise ValueError(
                f"cannot open {_DEVICE} ({error.strerror}); run: sudo {cure}"
            ) from None
        stack.callback(os.close, self._file)
        try:
            fcntl.ioctl(self._file, _TUNSETIFF, request)
        except PermissionError:
            make = f"tuntap add dev {self.name} mode tun user {getpass.getuser()}"
            raise self._no_right("make or attach", make) from None
        except OSError as error:
            cause = {
                errno.EBUSY: "another program is attached to it",
                errno.EINVAL: "it exists, and is not a plain TUN interface",
            }.get(error.errno or 0, error.strerror)
            raise ValueError(f"cannot use {self.name}: {cause}") from None

    def _is_up_at(self, address: str) -> bool:
        return address in _ip("-brief", "address", "show", "dev", self.name, "up").stdout.split()

    def _configure(self, *words: str) -> None:
        done = _ip(*words)
        if done.returncode and os.strerror(errno.EPERM) in done.stderr:
            raise self._no_right("configure")
        if done.returncode:
            raise ValueError(f"`ip {' '.join(words)}` failed: {done.stderr.strip()}")

    def _no_right(self, verb: str, *first: str) -> ValueError:
        address = self._address or "10.73.0.1/24"
        steps = [*first, f"address add {address} dev {self.name}", f"link set dev {self.name} up"]
        return ValueError(
            f"this user may not {verb} the interface {self.name}. Run these once, and try again:"
            + "".join(f"\n  sudo ip {step}" for step in steps)
        )
