"""The entry point: finds each command on first use, and turns errors into one line."""

import importlib
import logging
import os
import signal
import sys
from typing import Any

import click

# The summaries stand here so that `otfsod --help` imports no command.
_COMMANDS = {
    "loopback": "Run the link in a GNU Radio flowgraph.",
    "tx": "Send a file to a recording, a socket or a radio.",
    "channel": "Pass a recording through the channel emulator.",
    "rx": "Receive a file from a recording, a socket or a radio.",
    "link": "Carry IP and KISS both ways, over sockets or radios.",
    "inspect": "Show the bursts and paths in a recording.",
    "sweep": "Measure error-rate and NMSE curves.",
    "reproduce": "Draw the paper's figures.",
    "bench": "Measure speed.",
    "companion": "Open GNU Radio Companion with the otfsod blocks.",
    "doctor": "Check the install.",
}
_UNUSABLE = 2
_INTERRUPTED = 130


def _explain(error: Exception) -> str:
    if isinstance(error, ImportError):
        if (error.name or "").partition(".")[0] != "gnuradio":
            return f"{error}; `otfsod doctor` says how to mend the install"
        return (
            f"this needs GNU Radio 3.10, which {sys.executable} cannot import ({error}). "
            "Install it (`sudo apt install gnuradio`); `otfsod doctor` says more"
        )
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) or type(error).__name__


class _Messages(logging.Handler):
    """Shows what the library logs, over the progress line if there is one."""

    def emit(self, record: logging.LogRecord) -> None:
        clear = "\r\x1b[K" if sys.stderr.isatty() else ""
        label = "Warning" if record.levelno >= logging.WARNING else "Note"
        click.echo(f"{clear}{label}: {record.getMessage()}", err=True)


def _show_messages(ctx: click.Context) -> None:
    log, handler = logging.getLogger("otfsod"), _Messages()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    ctx.call_on_close(lambda: log.removeHandler(handler))


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        return importlib.import_module(f"otfsod_cli.commands.{cmd_name}").command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        _show_messages(ctx)
        try:
            return super().invoke(ctx)
        except (ValueError, OSError, ImportError, MemoryError) as error:
            click.echo(f"Error: {_explain(error)}", err=True)
            ctx.exit(_UNUSABLE)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(_INTERRUPTED)


@click.group("otfsod", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="otfsod", message="otfsod %(version)s")
def cli() -> None:
    """An OTFS modem for channels with overspread Doppler.

    Exit status: 0 success, 1 the job ran and data is missing, 2 unusable input or options.
    """


def main() -> None:
    if sys.stderr is None:
        # It was closed, as by 2>&-. Its number must not go to a socket that libraries then log to.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        sys.stderr = open(2, "w", closefd=False)  # noqa: SIM115
    # The matrices here are tiny, and idle BLAS threads spin on the cores that the kernels need.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # GNU Radio would log to standard output, which carries our JSON or the user's file.
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    cli(prog_name="otfsod")
