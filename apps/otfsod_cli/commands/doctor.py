"""`otfsod doctor`: checks each part of the install, and says how to mend what is wrong."""

import dataclasses
import importlib.metadata
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator

import click

from otfsod_cli.commands.companion import installed_data

_PIP = f"{shlex.quote(sys.executable)} -m pip install"
_REBUILD = (
    "install otfsod again with this interpreter; in a checkout, delete .venv and run scripts/demo"
)
_PROBE_TIMEOUT_S = 120

# Import name: name on PyPI.
_LIBRARIES = {"matplotlib.figure": "matplotlib", "zmq": "pyzmq"} | {
    name: name for name in ("cloudpickle", "scipy", "sgp4", "sigmf", "tqdm")
}
_KERNELS = "from otfsod import _core; print(_core.instruction_sets[0], _core.compiler, sep=', ')"
_MODEM = """
import otfsod
tx, rx = otfsod.Transmitter(), otfsod.Receiver()
events = rx.process((tx.send(b"doctor") + tx.flush())[0]) + rx.flush()
assert otfsod.Packet(b"doctor", 0) in events, "a packet did not arrive"
print("a packet went from the transmitter to the receiver")
"""
_GNU_RADIO = "from gnuradio import gr; print(gr.version())"
_BLOCKS = "from gnuradio import otfsod; print(*otfsod.__path__)"
_GTK = "import gi; gi.require_version('Gtk', '3.0'); print('GTK 3 is there')"
# It lists the files and loads none, since a driver that looks for devices may use the network.
_SOAPY_DRIVERS = """
import ctypes, os
from gnuradio import soapy
modules = ctypes.CDLL(soapy.soapy_python.__file__).SoapySDR_listModules
modules.restype, count = ctypes.POINTER(ctypes.c_char_p), ctypes.c_size_t()
files = modules(ctypes.byref(count))[: count.value]
names = [os.path.basename(os.fsdecode(file)).partition(".")[0] for file in files]
if not names:
    raise SystemExit("no driver is installed, so only uhd: radios can be opened")
print(*sorted(name.removeprefix("lib").removesuffix("Support") for name in names), sep=", ")
"""
_GET_SOAPY_DRIVERS = "sudo apt install soapysdr-module-all"
# Debian 12's packages have neither.
_OWN_BUILDS = {"PlutoSDR": "SoapyPlutoSDR", "sdrPlay": "SoapySDRPlay3"}


@dataclasses.dataclass(frozen=True)
class _Finding:
    part: str
    state: str  # "ok"; "absent", for a part that the rest works without; or "BROKEN"
    detail: str
    remedy: str = ""


def _probe(code: str, python: str = sys.executable) -> tuple[bool, str]:
    """Whether `code` ran, and its last line. A broken extension can crash the process it is in."""
    try:
        done = subprocess.run(
            [python, "-c", code], capture_output=True, text=True, timeout=_PROBE_TIMEOUT_S
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, str(error)
    lines = (done.stderr if done.returncode else done.stdout).strip().splitlines()
    return done.returncode == 0, lines[-1] if lines else f"ended with status {done.returncode}"


def _check(part: str, code: str, remedy: str, otherwise: str = "BROKEN") -> _Finding:
    worked, detail = _probe(code)
    return _Finding(part, "ok", detail) if worked else _Finding(part, otherwise, detail, remedy)


def _library(module: str, name: str, otherwise: str = "BROKEN") -> _Finding:
    code = f"import {module}, importlib.metadata as m; print(m.version({name!r}))"
    try:
        keep_numpy = f" numpy=={importlib.metadata.version('numpy')}"
    except importlib.metadata.PackageNotFoundError:
        keep_numpy = ""
    return _check(name, code, f"{_PIP} {name}{keep_numpy}", otherwise)


def _python_with_gnu_radio() -> tuple[str, str] | None:
    """Another interpreter that imports GNU Radio, and the version of its NumPy."""
    folders = dict.fromkeys([*os.get_exec_path(), "/usr/bin"])
    for python in filter(None, (shutil.which("python3", path=folder) for folder in folders)):
        worked, numpy = _probe(f"{_GNU_RADIO}; import numpy; print(numpy.__version__)", python)
        if worked:
            return python, numpy
    return None


def _gnu_radio() -> _Finding:
    worked, detail = _probe(_GNU_RADIO)
    if worked:
        return _Finding("GNU Radio", "ok", detail)
    # Our own gnuradio/otfsod makes `gnuradio` importable, so `gr` is what tells.
    present, _ = _probe("import importlib.util as u; assert u.find_spec('gnuradio.gr')")
    other = _python_with_gnu_radio()
    if present:
        remedy = "GNU Radio works only with the NumPy that it was built for"
        if other:
            remedy += f": {_PIP} numpy=={other[1]}"
        return _Finding("GNU Radio", "BROKEN", detail, remedy)
    if other:
        remedy = f"install otfsod in a venv made by `{other[0]} -m venv --system-site-packages`"
    else:
        remedy = "sudo apt install gnuradio (or conda install gnuradio), then run this again"
    return _Finding("GNU Radio", "absent", "the blocks, loopback and radios need it", remedy)


def _soapy() -> _Finding:
    found = _check("Soapy", _SOAPY_DRIVERS, _GET_SOAPY_DRIVERS, otherwise="absent")
    lacking = [source for name, source in _OWN_BUILDS.items() if name not in found.detail]
    if not lacking:
        return found
    note = f". {' and '.join(lacking)} may have to be built from github.com/pothosware"
    return dataclasses.replace(found, detail=found.detail + note)


def _block_definitions() -> _Finding:
    try:
        return _Finding("definitions", "ok", str(installed_data() / "grc" / "blocks"))
    except ValueError as error:
        return _Finding("definitions", "BROKEN", str(error))


def _findings() -> Iterator[_Finding]:
    yield _Finding("Python", "ok", f"{sys.version.split()[0]}, {sys.executable}")
    yield _check("numpy", "import numpy; print(numpy.__version__)", f"{_PIP} numpy")
    yield _check("kernels", _KERNELS, _REBUILD)
    yield _check("modem", _MODEM, _REBUILD)
    for module, name in _LIBRARIES.items():
        yield _library(module, name)
    yield _library("distributed", "distributed", otherwise="absent")
    yield (gnu_radio := _gnu_radio())
    if gnu_radio.state == "ok":
        yield _check("blocks", _BLOCKS, _REBUILD)
        yield _block_definitions()
        yield _soapy()
        yield _check("Companion", _GTK, "sudo apt install gir1.2-gtk-3.0", otherwise="absent")


@click.command()
def command() -> None:
    """Check the install, and say how to mend it.

    Exits 1 if a part is broken. A part that is only absent does not stop the rest from working.
    """
    broken = False
    for finding in _findings():
        click.echo(f"{finding.state:8}{finding.part:13}{finding.detail}")
        if finding.remedy:
            click.echo(f"{'':21}To mend it: {finding.remedy}")
        broken |= finding.state == "BROKEN"
    if broken:
        raise SystemExit(1)
