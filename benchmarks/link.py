"""Two ends of `otfsod link` under the real ping and iperf3, with a satellite channel each way.

python benchmarks/link.py [idle] [tcp] [ramp] [memory]

The hosts are network namespaces made here. Both ends, both channels and the traffic share this
computer's cores. Without arguments it runs all but `memory`, which takes ten minutes.
"""

import argparse
import json
import re
import select
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from otfsod import Channel, Grid, Transmitter, scenario
from otfsod._io import open_source
from otfsod._link.ladder import ladder
from otfsod_cli.support.link.live_socket import LiveSocketSink
from otfsod_cli.support.link.namespaces import OTFSOD
from otfsod_cli.support.link.testbed import FAR_ADDRESS, GRID_OPTIONS, Testbed

GRID = Grid(delay_bins=128, zero_pad=16)
MODES = ladder(GRID)
HIGH_DB, LOW_DB, RAMP_S = 20.0, -3.0, 60
QUIET = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}


def ramp_db(time_s):
    return np.interp(time_s, [0, RAMP_S / 2, RAMP_S], [HIGH_DB, LOW_DB, HIGH_DB])


def run_ramping_channel(iq_in, iq_out, satellites):
    """`otfsod channel`, with an SNR that follows the ramp once a line comes on standard input."""
    modem = Transmitter(GRID)
    paths = scenario("pass", GRID, satellites=int(satellites))
    channel = Channel(
        paths, GRID, snr_db=HIGH_DB, signal_power=modem.signal_power, samples_per_symbol=2
    )
    began = None
    with open_source(iq_in) as source, LiveSocketSink(iq_out, modem.sample_rate) as sink:
        for chunk in source:
            if began is not None:
                channel.set_snr_db(float(ramp_db(time.monotonic() - began)))
            elif select.select([sys.stdin], [], [], 0)[0]:
                began = time.monotonic()
            sink.write(channel.process(chunk))


def steady_testbed(options):
    settings = ("--scenario", "pass", "--satellites", options.satellites, *GRID_OPTIONS)
    return Testbed(lambda *way: (*OTFSOD, "channel", *way, "--snr-db", options.snr_db, *settings))


def start_ping(testbed, seconds):
    # An interval that no burst divides, so that the pings meet every phase of the bursts.
    count = round(seconds / 0.107)
    return testbed.near.start("ping", "-n", "-i", 0.107, "-c", count, FAR_ADDRESS, **QUIET)


def round_trips(ping):
    text = ping.communicate()[0]
    times = [float(value) for value in re.findall(r"time=([\d.]+) ms", text)]
    sent = int(re.search(r"(\d+) packets transmitted", text)[1])
    median, tail = np.percentile(times, [50, 99])
    return f"median {median:.1f} ms, 99 % {tail:.1f} ms, {sent - len(times)} of {sent} lost"


def start_server(testbed, port):
    server = testbed.far.start(
        "iperf3", "-s", "-B", FAR_ADDRESS, "-p", port, "-i", 0, "--forceflush", **QUIET
    )
    while "listening" not in (line := server.stdout.readline()):
        if not line:
            raise SystemExit("iperf3 did not start; on Debian: sudo apt install iperf3")


def start_client(testbed, port, seconds, *words):
    words = ("-c", FAR_ADDRESS, "-p", port, "-t", seconds, "-i", 0, "--json", *words)
    return testbed.near.start("iperf3", *words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)


def result_of(client):
    result = json.loads(client.communicate()[0])
    if "error" in result:
        raise SystemExit(f"iperf3: {result['error']}")
    return result["end"]


class Load:
    """The CPU that each process of the testbed takes from now on."""

    def __init__(self, testbed):
        ends = [testbed.near_end.process, testbed.far_end.process]
        self._processes = [*ends, *testbed.channels]
        self._began, self._before = time.monotonic(), self._cpu_s()

    def _cpu_s(self):
        stats = [Path(f"/proc/{p.pid}/stat").read_text().split() for p in self._processes]
        return np.array([int(fields[13]) + int(fields[14]) for fields in stats]) / 100

    def __str__(self):
        near, far, *channels = (self._cpu_s() - self._before) / (time.monotonic() - self._began)
        return f"cores: sender {near:.2f}, receiver {far:.2f}, both channels {sum(channels):.2f}"


def idle(options):
    with steady_testbed(options) as testbed:
        load = Load(testbed)
        print(f"idle round trip: {round_trips(start_ping(testbed, 10))}\n  {load}")


def tcp(options):
    with steady_testbed(options) as testbed:
        start_server(testbed, 5201)
        load, modes = Load(testbed), set()
        client = start_client(testbed, 5201, options.seconds, "-C", options.congestion)
        ping = start_ping(testbed, options.seconds - 0.5)
        while ping.poll() is None:
            modes.add(testbed.near_end.status["tx"]["mode"])
            time.sleep(0.5)
        cores, end = str(load), result_of(client)
        mode = [mode for mode in MODES if str(mode) in modes][-1]
        rate = end["sum_received"]["bits_per_second"]
        print(
            f"TCP ({options.congestion}): {rate / 1e6:.2f} Mbit/s, {rate / mode.bit_rate:.1%} of "
            f"the {mode.bit_rate / 1e6:.2f} of {mode}, the fastest of {len(modes)} used\n"
            f"  its own round trip: mean {end['streams'][0]['sender']['mean_rtt'] / 1e3:.0f} ms\n"
            f"  a ping beside it: {round_trips(ping)}\n  {cores}"
        )


def ramp(options):
    with Testbed(
        lambda *way: (sys.executable, __file__, "channel", *way, options.satellites)
    ) as testbed:
        for port in (5201, 5202):
            start_server(testbed, port)
        before, load = testbed.far_end.status["rx"], Load(testbed)
        flood = ("--udp", "--length", 1472, "--bitrate", round(1.1 * MODES[-1].bit_rate))
        stream = start_client(testbed, 5201, RAMP_S, *flood)
        # A light one: a second bulk flow would take half of the link from the stream.
        connection = start_client(testbed, 5202, RAMP_S, "--length", 200, "--bitrate", 8000)
        ping = start_ping(testbed, RAMP_S)
        for channel in testbed.channels:
            print(file=channel.stdin, flush=True)
        heard_db = []
        while stream.poll() is None:
            heard_db.append(testbed.far_end.status["rx"]["snr_db"] or np.nan)
            time.sleep(0.5)
        received, talk = result_of(stream)["sum_received"], result_of(connection)
        after = testbed.far_end.status
        best = np.mean(
            [
                max(mode.bit_rate for mode in MODES if mode.threshold_db <= snr_db)
                for snr_db in ramp_db(np.linspace(0, RAMP_S, 6001))
            ]
        )
        rate = 8 * received["bytes"] / RAMP_S
        lost, arrived = (after["rx"][key] - before[key] for key in ("lost", "packets"))
        sent = lost + arrived
        print(
            f"ramp from {HIGH_DB:g} to {LOW_DB:g} dB and back in {RAMP_S} s, "
            f"heard as {np.nanmax(heard_db):.1f} to {np.nanmin(heard_db):.1f} dB\n"
            f"  UDP: {rate / 1e6:.2f} Mbit/s, {rate / best:.1%} of the best, {best / 1e6:.2f}\n"
            f"  packets lost on the air: {lost} of {sent}, {lost / sent:.2%}\n"
            f"  TCP lived: {talk['sum_received']['bytes']} of {talk['sum_sent']['bytes']} bytes, "
            f"{talk['sum_sent']['retransmits']} segments sent again\n"
            f"  ping: {round_trips(ping)}\n"
            f"  {load}; the receiver skipped {after['skipped_s']:.2f} s"
        )


def memory(options):
    def megabytes(end):
        status = Path(f"/proc/{end.process.pid}/status").read_text()
        return int(re.search(r"VmRSS:\s+(\d+)", status)[1]) / 1e3

    # A pass lasts only eight minutes, so this is one path that stays.
    settings = ("--scenario", "drifting", "--path-count", 1, "--snr-db", options.snr_db)
    with Testbed(lambda *way: (*OTFSOD, "channel", *way, *settings, *GRID_OPTIONS)) as testbed:
        start_server(testbed, 5201)
        client = start_client(testbed, 5201, options.memory_seconds, "--bidir")
        for step in range(1, 11):
            time.sleep(options.memory_seconds / 10)
            near, far = megabytes(testbed.near_end), megabytes(testbed.far_end)
            elapsed = step * options.memory_seconds / 10
            print(f"memory after {elapsed:.0f} s: {near:.1f} and {far:.1f} MB", flush=True)
        rate = result_of(client)["sum_received"]["bits_per_second"]
        print(f"  under TCP both ways, at {rate / 1e6:.2f} Mbit/s outward")


def main():
    parts = {part.__name__: part for part in (idle, tcp, ramp, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["idle", "tcp", "ramp"])
    parser.add_argument("--snr-db", type=float, default=HIGH_DB, help="for all but the ramp")
    parser.add_argument("--satellites", type=int, default=1)
    parser.add_argument("--seconds", type=int, default=15, help="of each TCP transfer")
    parser.add_argument("--memory-seconds", type=int, default=600)
    parser.add_argument("--congestion", default="cubic", help="TCP's congestion control")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}, only: {', '.join(parts)}")
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    if sys.argv[1:2] == ["channel"]:
        run_ramping_channel(*sys.argv[2:])
    else:
        main()
