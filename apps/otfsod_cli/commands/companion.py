"""otfsod companion: GNU Radio Companion with the otfsod blocks, on this interpreter."""

import importlib
import os
import shutil
import sys
from pathlib import Path

import click

_DEFINITION = Path("grc", "blocks", "otfsod_receiver.block.yml")


def installed_data() -> Path:
    """The share/gnuradio folder of the prefix under which this package is installed."""
    for prefix in (*Path(__file__).parents, Path(sys.prefix)):
        if (prefix / "share" / "gnuradio" / _DEFINITION).is_file():
            return prefix / "share" / "gnuradio"
    raise ValueError(
        f"no folder above {Path(__file__).parent} holds share/gnuradio/{_DEFINITION}; "
        "install otfsod again"
    )


@click.command("companion")
@click.argument("flowgraphs", nargs=-1, metavar="[FLOWGRAPH]...")
def command(flowgraphs: tuple[str, ...]) -> None:
    """Open GNU Radio Companion with the otfsod blocks.

    FLOWGRAPH is a .grc file, or the name of an example, which is copied into the current folder
    unless it is already there: paper_chain, qt_loopback, qt_pass, usrp_transmit, usrp_receive,
    usrp_two_antennas, soapy_receive, paper_usrp_transmit, paper_usrp_receive, tun_link,
    zeromq_link or sound_card.
    """
    importlib.import_module("gnuradio.gr")
    data = installed_data()
    _require_window_system()
    files = [_flowgraph_file(name, data / "examples" / "otfsod") for name in flowgraphs]
    folders = [str(data / _DEFINITION.parent), os.environ.get("GRC_BLOCKS_PATH", "")]
    environment = {**os.environ, "GRC_BLOCKS_PATH": os.pathsep.join(filter(None, folders))}
    # Companion runs flowgraphs with its own interpreter, which must be one that has otfsod.
    os.execve(sys.executable, [sys.executable, "-m", "gnuradio.grc", *files], environment)


def _require_window_system() -> None:
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        raise ValueError("Companion needs a display, but DISPLAY is not set; over ssh, use ssh -X")
    try:
        importlib.import_module("gi").require_version("Gtk", "3.0")
    except (ImportError, ValueError) as error:
        raise ValueError(
            f"Companion needs GTK 3 ({error}); on Debian: sudo apt install gir1.2-gtk-3.0"
        ) from None


def _flowgraph_file(name: str, examples: Path) -> str:
    if Path(name).is_file():
        return str(Path(name).absolute())
    known = {path.stem: path for path in sorted(examples.glob("*.grc"))}
    example = known.get(name.removesuffix(".grc"))
    if example is None:
        raise ValueError(f"{name} is neither a file nor one of the examples: {', '.join(known)}")
    # Companion writes beside the flowgraph, which must not happen inside the install.
    copy = Path(example.name).absolute()
    if not copy.exists():
        shutil.copyfile(example, copy)
        click.echo(f"Copied the example to {copy}", err=True)
    return str(copy)
