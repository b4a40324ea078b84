"""otfsod link --demo: a ping between two namespaces, through a satellite channel each way."""

import click

from otfsod_cli.support.link.namespaces import OTFSOD
from otfsod_cli.support.link.status import status_line
from otfsod_cli.support.link.testbed import FAR_ADDRESS, GRID_OPTIONS, NEAR_ADDRESS, Testbed
from otfsod_cli.support.link.tun import find_program

_CHANNEL = ("--scenario", "pass", "--snr-db", "10")
_PINGS = ("-n", "-c", "5", "-i", "0.2")


def run_demo() -> int:
    """Returns ping's exit status."""
    ping = find_program("ping", "iputils-ping")
    click.echo(
        f"Linking two network namespaces, {NEAR_ADDRESS} and {FAR_ADDRESS}, through "
        f"`otfsod channel {' '.join(_CHANNEL)}` each way.",
        err=True,
    )
    with Testbed(lambda *way: (*OTFSOD, "channel", *way, *_CHANNEL, *GRID_OPTIONS)) as testbed:
        exit_status = testbed.near.start(ping, *_PINGS, FAR_ADDRESS).wait()
        click.echo(status_line(testbed.near_end.status), err=True)
    return exit_status
