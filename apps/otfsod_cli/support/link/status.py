"""What a running link tells its user: a line, or a JSON object, each second."""

import math
import shutil
import sys
from collections import deque
from dataclasses import replace
from typing import Any

import click

from otfsod._link.messages import MAX_DATA_BYTES
from otfsod._link.station import Direction, Station
from otfsod_cli.support.link.end import End
from otfsod_cli.support.link.kiss_server import KissServer
from otfsod_cli.support.link.listener import Listener
from otfsod_cli.support.link.tun import Tun
from otfsod_cli.support.options import CLEAR_LINE, print_json

STATUS_VERSION = 1
STATUS_INTERVAL_S = 1.0
# Loss is over this many intervals, and a log gets one line in as many.
_WINDOW = 10

Status = dict[str, Any]

# Each is said once, when its counter first moves.
_WARNINGS = {
    "oversized": f"A packet of over {MAX_DATA_BYTES} bytes was dropped: lower the interface's MTU.",
    "own": "This end hears its own signal, and ignores it.",
    "distorted": "The other end's data are far noisier than its SNR says, so it is asked for a "
    "slower mode. An amplifier may be compressing: lower its gain, or this receiver's.",
    "unclaimed": "The other end sends IP or KISS, but this end has no --tun or no --kiss for it.",
    "tun_refused": "The interface refused a packet. Is it up? --address brings it up.",
    "kiss_bad": "A KISS client sent a frame that is malformed or too long. It was dropped.",
    "kiss_unread": "A KISS client has stopped reading, and is missing frames.",
    "skipped_s": "The receiver cannot keep up, and skips samples. Try a smaller --bandwidth.",
}


class Meter:
    """Turns the running totals into rates."""

    def __init__(
        self,
        station: Station,
        end: End,
        listener: Listener,
        tun: Tun | None,
        kiss: KissServer | None,
        now: float,
    ) -> None:
        self._station, self._end, self._listener = station, end, listener
        self._tun, self._kiss = tun, kiss
        self._started = self._read_at = now
        self._past = {way: deque([Direction()], _WINDOW) for way in ("tx", "rx")}

    def read(self, now: float) -> Status:
        station, kiss = self._station, self._kiss
        status = {
            "version": STATUS_VERSION,
            "time_s": now - self._started,
            "tx": self._way("tx", replace(station.outgoing), now),
            "rx": self._way("rx", replace(station.incoming), now),
            "dropped": station.queue.dropped,
            "oversized": station.oversized,
            "own": station.own,
            "distorted": station.distorted,
            "foreign": station.foreign,
            "foreign_reason": station.foreign_reason,
            "unclaimed": self._end.unclaimed,
            "tun_refused": self._tun.refused if self._tun else 0,
            "kiss_clients": kiss.clients if kiss else 0,
            "kiss_bad": kiss.bad_frames if kiss else 0,
            "kiss_unread": kiss.unread if kiss else 0,
            "heard_s": self._listener.heard_s,
            "skipped_s": self._listener.skipped_s,
        }
        self._read_at = now
        return status

    def _way(self, name: str, totals: Direction, now: float) -> Status:
        oldest, latest = self._past[name][0], self._past[name][-1]
        self._past[name].append(totals)
        lost, arrived = totals.lost - oldest.lost, totals.packets - oldest.packets
        up = now - totals.heard_at <= max(self._station.patience_s, STATUS_INTERVAL_S)
        return {
            "up": up,
            "snr_db": totals.snr_db if up else None,
            "mode": totals.mode if up or name == "tx" else None,
            "bit_rate": 8 * (totals.data_bytes - latest.data_bytes) / (now - self._read_at),
            "loss": lost / max(lost + arrived, 1),
            "bytes": totals.data_bytes,
            "packets": totals.packets,
            "lost": totals.lost,
        }


def status_line(status: Status) -> str:
    def way(name: str, when_down: str) -> str:
        figures = status[name]
        if not figures["up"] or figures["snr_db"] is None:
            return f"{name} {when_down}"
        return (
            f"{name} {figures['snr_db']:.1f} dB {figures['mode']} "
            f"{figures['bit_rate'] / 1e3:.0f} kb/s {figures['loss']:.1%} lost"
        )

    parts = [
        way("tx", f"{status['tx']['mode']}, not confirmed"),
        way("rx", "hears no other end" if status["heard_s"] else "has had no samples"),
    ]
    return " | ".join(parts + [f"{status['dropped']} dropped"] * bool(status["dropped"]))


class Display:
    """On a terminal, one line that is rewritten. In a log, a line now and then, and on changes."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._on_terminal = sys.stderr.isatty() and not as_json
        self._warned: set[str] = set()
        self._logged_at, self._logged_state = -math.inf, (False, False)

    def show(self, status: Status) -> None:
        warnings = {**_WARNINGS, "foreign": f"Ignoring packets that {status['foreign_reason']}."}
        for counter, text in warnings.items():
            if status[counter] and counter not in self._warned:
                self._warned.add(counter)
                click.echo(CLEAR_LINE * self._on_terminal + text, err=True)
        state = status["tx"]["up"], status["rx"]["up"]
        is_due = status["time_s"] - self._logged_at >= _WINDOW * STATUS_INTERVAL_S
        if self._as_json:
            print_json(status)
        elif self._on_terminal:
            line, width = status_line(status), shutil.get_terminal_size().columns
            # A line that wrapped could not be rewritten.
            if len(line) >= width:
                line = line.replace("ldpc-", "").replace(" lost", "")[: width - 1]
            click.echo(CLEAR_LINE + line, nl=False, err=True)
        elif is_due or state != self._logged_state:
            self._logged_at, self._logged_state = status["time_s"], state
            click.echo(status_line(status), err=True)

    def finish(self, status: Status) -> None:
        if self._as_json:
            print_json(status)
        tx, rx = status["tx"], status["rx"]
        if self._on_terminal:
            click.echo(err=True)
        click.echo(
            f"Sent {tx['bytes']} bytes and received {rx['bytes']}. Packets lost on the air: "
            f"{tx['lost']} out, {rx['lost']} in. Dropped from the queue: {status['dropped']}.",
            err=True,
        )
