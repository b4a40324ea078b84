"""`otfsod link` in real time. Nothing is timed, and what a busy computer may lose is sent again."""

import itertools
import json
import os
import select
import selectors
import shutil
import signal
import socket
import subprocess
import time

import pytest

from otfsod._link import kiss
from otfsod_cli.support.endpoint import Endpoint
from otfsod_cli.support.grid_options import GridChoice
from otfsod_cli.support.link.kiss_server import KissServer
from otfsod_cli.support.link.listener import Listener
from otfsod_cli.support.link.namespaces import OTFSOD, Namespace, NamespacesForbidden
from otfsod_cli.support.link.status import status_line
from otfsod_cli.support.link.testbed import RunningEnd

# 480 kS/s, which a busy computer keeps up with.
LIGHT = "--delay-bins 64 --doppler-bins 32 --zero-pad 8 --subcarrier-spacing 3750 --max-wait-s 30"
LIGHT += " --max-offset-hz 10e3"
PATIENCE_S = 60


def attempts():
    deadline = time.monotonic() + PATIENCE_S
    for attempt in itertools.count():
        assert time.monotonic() < deadline
        yield attempt


def connect(port):
    for _ in attempts():
        try:
            return socket.create_connection(("127.0.0.1", port), PATIENCE_S)
        except ConnectionRefusedError:
            time.sleep(0.05)


def deliver(send, file, wanted):
    """Sends until `wanted` has been read from `file`, and returns all that was."""
    got = b""
    for _ in attempts():
        send()
        while wanted not in got and select.select([file], [], [], 0.3)[0]:
            got += (more := os.read(file.fileno(), 1 << 16))
            assert more
        if wanted in got:
            return got


def cross(sender, receiver, text):
    wire = kiss.encode(b"\0" + text)
    return deliver(lambda: sender.sendall(wire), receiver, wire)


def status_when(end, holds):
    for _ in attempts():
        if holds(status := json.loads(end.stdout.readline())):
            return status


@pytest.fixture
def ports(free_port):
    ports = set()
    while len(ports) < 4:
        ports.add(free_port())
    return list(ports)


@pytest.fixture
def start_end(start, ports):
    """Starts end 0 or 1, whose KISS ports are `ports[2:]`."""

    def start_end(index, options=""):
        air = f"tcp://:{ports[index]} tcp://:{ports[1 - index]}"
        return start(f"link {air} --kiss {ports[2 + index]} {LIGHT} --json {options}")

    return start_end


@pytest.fixture
def namespace():
    try:
        namespace = Namespace()
    except NamespacesForbidden as error:
        pytest.skip(str(error))
    with namespace:
        yield namespace


def test_an_end_with_two_antennas_hears_through_a_jammer(start, start_end, ports, free_port):
    grid, port = LIGHT.split(" --max-wait-s")[0], free_port()
    start_end(0, "--constellation qpsk --code ldpc-1/2")
    jammer = "--interferer-db 15 --interferer-bandwidth-hz 240e3 --interferer-deg 40"
    start(
        f"channel tcp://:{ports[0]} tcp://:{port} --live {grid} --scenario awgn --snr-db 10 "
        f"--antennas 2 --path-deg 0 {jammer}"
    )
    start(f"link tcp://:{ports[1]} tcp://:{port} --kiss {ports[3]} {LIGHT} --antennas 2")
    with connect(ports[2]) as sender, connect(ports[3]) as receiver:
        assert b"nulled" in cross(sender, receiver, b"nulled")


def test_kissutil_exchanges_frames(start_end, ports):
    if not shutil.which("kissutil"):
        pytest.skip("kissutil is not installed; it comes with Dire Wolf")
    start_end(0), start_end(1, "--constellation qpsk --code 1/2")
    clients = []
    try:
        for port in ports[2:]:
            connect(port).close()
            words = ["kissutil", "-h", "127.0.0.1", "-p", str(port)]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            clients.append(subprocess.Popen(words, bufsize=0, **pipes))
        for sender, receiver, line in (
            (*clients, b"[0] N0CALL-1>APRS,WIDE1-1:>there"),
            (*clients[::-1], b"[3] N0CALL-2>APRS:>and back"),
        ):
            typed = b"d 30\n" + line + b"\n"
            got = deliver(lambda s=sender, t=typed: s.stdin.write(t), receiver.stdout, line)
            assert line in got.splitlines()
    finally:
        for client in clients:
            client.kill()
            client.communicate()


def test_the_link_adapts_and_outlives_a_killed_end_and_bad_frames(start_end, ports):
    near, far = start_end(0), start_end(1)
    with connect(ports[2]) as here:
        with connect(ports[3]) as there:
            cross(here, there, b"first")
            here.sendall(b"\xc0\0bad \xdb escape\xc0" + bytes(100_000))
            assert b"bad" not in cross(here, there, bytes(range(256)) * 8)
        status = status_when(near, lambda s: s["kiss_bad"] == 2 and "64qam" in s["tx"]["mode"])
        assert f"tx {status['tx']['snr_db']:.1f} dB 64qam" in status_line(status)
        far.kill()
        far.wait()
        start_end(1)
        with connect(ports[3]) as there:
            cross(here, there, b"again")
            cross(there, here, b"back")
    near.send_signal(signal.SIGTERM)
    errors = near.communicate(timeout=PATIENCE_S)[1].decode()
    assert near.returncode == 0
    assert "malformed or too long" in errors and "Packets lost on the air" in errors


def test_a_live_channel_outlives_the_end_that_reads_it(start, ports):
    grid = LIGHT.partition(" --max-wait-s")[0]
    channel = start(f"channel --live tcp://:{ports[0]} tcp://:{ports[1]} --scenario awgn {grid}")
    for _ in range(2):
        end = start(f"link tcp://:{ports[0]} tcp://:{ports[1]} --kiss {ports[2]} {LIGHT} --json")
        status_when(end, lambda status: status["own"])
        end.kill()
        end.wait()
    assert channel.poll() is None


def test_an_end_that_hears_only_itself_delivers_nothing(start, ports):
    air = f"pub+tcp://:{ports[0]} sub+tcp://:{ports[0]} --format cs16 --sample-rate 500e3"
    end = start(f"link {air} --kiss {ports[1]} {LIGHT} --json")
    with connect(ports[1]) as client:
        for _ in attempts():
            client.sendall(kiss.encode(b"\0echo"))
            status = json.loads(end.stdout.readline())
            if status["own"] and status["tx"]["bytes"]:
                break
        assert not select.select([client], [], [], 0)[0]
    assert status_line(status) == "tx qpsk ldpc-1/10, not confirmed | rx hears no other end"


def test_a_kiss_client_that_stops_reading_or_resets_costs_the_others_nothing(free_port):
    port, taken, decoder, got = free_port(), [], kiss.Decoder(), []
    with KissServer(str(port)) as server, selectors.DefaultSelector() as selector:

        def serve():
            for key, events in selector.select(0):
                key.data(events)

        server.watch(selector, taken.append)
        with connect(port) as stuck, connect(port) as reader, connect(port) as rude:
            assert stuck.getpeername()[0] == "127.0.0.1"
            for _ in itertools.takewhile(lambda _: server.clients < 3, attempts()):
                serve()
            frames = [b"\0" + number.to_bytes(4, "big") * 500 for number in range(5000)]
            for number, frame in enumerate(frames):
                server.write(frame)
                server.write(b"\x01a command from the air")
                if number == 10:
                    rude.close()
                while len(got) <= number:
                    serve()
                    got += decoder.feed(reader.recv(1 << 16))
            assert got == frames and server.clients == 2
            assert server.unread > 1000

            server.hold_back(True)
            stuck.sendall(kiss.encode(b"\0still heard"))
            serve()
            assert taken == []
            server.hold_back(False)
            late = []
            for _ in attempts():
                if len(late) + server.unread == len(frames):
                    break
                serve()
                if select.select([stuck], [], [], 0.01)[0]:
                    late += decoder.feed(stuck.recv(1 << 16))
            assert set(late) <= set(frames) and taken == [b"\0still heard"]


def test_a_kiss_client_that_floods_is_made_to_wait(start, free_port):
    air, port = f"tcp://:{free_port()} tcp://:{free_port()}", free_port()
    end = start(f"link {air} --kiss {port} --bandwidth 12500 --max-wait-s 0.1 --json")
    with connect(port) as client:
        client.settimeout(1)
        with pytest.raises(TimeoutError):
            for _ in range(2000):
                client.sendall(100 * kiss.encode(b"\0" + bytes(272)))
        assert [json.loads(end.stdout.readline())["dropped"] for _ in range(2)] == [0, 0]


def test_the_demo_pings_across_a_satellite_channel(namespace, start):
    for _ in attempts():
        demo = start("link --demo")
        out, errors = demo.communicate(timeout=3 * PATIENCE_S)
        assert demo.returncode in (0, 1), errors
        if demo.returncode == 0:
            break
    assert b"64 bytes from 10.73.0.2" in out


def test_without_the_right_to_make_an_interface_it_says_what_to_run(namespace):
    powerless = ("setpriv", "--bounding-set", "-net_admin", *OTFSOD, "link")
    words = ("tcp://:5001", "tcp://:5002", "--tun", "sat0", "--address", "fd73::1/64")
    refusal = namespace.run(*powerless, *words)
    assert refusal.returncode == 2
    steps = [line.split()[2:] for line in refusal.stderr.splitlines() if "sudo ip" in line]
    assert len(steps) == 3
    for step in steps:
        # In the namespace, whoever runs the tests is root.
        step = [*step[:-1], "0"] if "user" in step else step
        assert namespace.run(namespace.ip, *step).returncode == 0
    end = namespace.start(*powerless, *words, *LIGHT.split(), stderr=subprocess.PIPE)
    assert end.stderr.readline() == "Carrying IP on sat0.\n"
    assert "another program is attached" in namespace.run(*OTFSOD, "link", *words).stderr
    namespace.run(namespace.ip, "link", "delete", "sat0")
    assert "sat0 was deleted" in end.communicate(timeout=PATIENCE_S)[1] and end.returncode == 2


def test_ipv6_crosses_and_an_oversized_packet_costs_only_itself(namespace):
    air = ("tcp://:5001", "tcp://:5002")
    with Namespace(beside=namespace) as other:
        near = RunningEnd(namespace, *air, "--tun", "a", "--address", "fd73::1/64", *LIGHT.split())
        far = RunningEnd(namespace, *air[::-1], "--tun", "b", *LIGHT.split())
        for end in (near, far):
            end.wait_until(lambda status: status["rx"]["up"], "the other end")
        other.take_interface("b", namespace, "fd73::2/64")
        namespace.run(namespace.ip, "link", "set", "dev", "a", "mtu", 9000)
        namespace.run("ping", "-n", "-c", 1, "-W", 0.1, "-s", 8000, "fd73::2")
        ping = namespace.run("ping", "-n", "-c", 1, "-w", PATIENCE_S, "-s", 1400, "fd73::2")
        assert ping.returncode == 0, ping.stdout
        near.wait_until(lambda status: status["oversized"] == 1, "the count of the large ping")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("tcp://:1 tcp://:2", "nothing to carry"),
        ("x.cf32 tcp://:2 --kiss 8001", "TX_IQ is x.cf32"),
        ("tcp://:1 uhd:type=b200 --kiss 8001", "needs --rx-frequency"),
        ("tcp://:1 uhd:type=b200 --kiss 8001 --rx-frequency 0", "--rx-frequency is 0"),
        ("tcp://:1 tcp://:2 --kiss 8001 --tx-gain 3", "--tx-gain is for a radio"),
        ("tcp://:1 tcp://:2 --kiss 8001 --address 10.73.0.1/24", "--address needs --tun"),
        ("tcp://:1 tcp://:2 --tun a --address 10.73.0.1", "like 10.73.0.1/24"),
        ("tcp://:1 tcp://:2 --tun a-name-that-is-too-long", "1 to 15"),
        ("tcp://:1 tcp://:2 --kiss here", "PORT or HOST:PORT"),
        ("tcp://:1 tcp://:2 --kiss 70000", "at most 65535"),
        ("tcp://:1 tcp://:2 --kiss 8001 --max-wait-s 0", "--max-wait-s"),
        ("tcp://:1 tcp://:2 --kiss 8001 --sample-rate 1e3", "at least the symbol rate"),
    ],
)
def test_bad_options_are_named(run, line, words):
    outcome = run(f"link {line}")
    assert outcome.status == 2 and words in outcome.err


def test_the_receiver_takes_half_of_the_cores_that_the_process_may_use(monkeypatch, free_port):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2, 3})
    monkeypatch.setattr("otfsod_cli.support.link.listener.Receiver", lambda _, **options: options)
    with Listener(Endpoint(f"tcp://:{free_port()}"), GridChoice(None, {}, None), 0) as listener:
        assert listener.receiver["threads"] == 2


def test_a_kiss_port_in_use_is_named(run):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        outcome = run(f"link tcp://:1 tcp://:2 --kiss {port}")
    assert outcome.status == 2 and f"127.0.0.1:{port}: Address already in use" in outcome.err
