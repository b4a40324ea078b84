import json
import re
import time
from pathlib import Path

import numpy as np
import pytest
import zmq

from otfsod._io import open_sink


@pytest.fixture
def client():
    """Makes plain pyzmq sockets."""
    context, sockets = zmq.Context(), []

    def client(kind):
        sockets.append(context.socket(kind))
        sockets[-1].rcvtimeo = sockets[-1].sndtimeo = 30000
        return sockets[-1]

    yield client
    context.destroy(linger=0)


@pytest.mark.parametrize(("sink", "source"), [("", ""), ("pub+", "sub+")])
def test_two_processes_carry_a_file_to_a_late_receiver(
    start, tmp_path, message, free_port, sink, source
):
    port = free_port()
    tx = start(f"tx in {sink}tcp://:{port}")
    assert b"once a receiver connects" in tx.stderr.readline()
    rx = start(f"rx {source}tcp://:{port} out")
    assert (rx.wait(30), tx.wait(30)) == (0, 0)
    assert (tmp_path / "out").read_bytes() == message


def test_a_slow_pyzmq_client_gets_every_sample(run, start, client, message, free_port):
    port = free_port()
    tx = start(f"tx in tcp://:{port}")
    run("tx in x.cf32")
    socket = client(zmq.PULL)
    socket.rcvhwm = 1
    socket.connect(f"tcp://127.0.0.1:{port}")
    parts = []
    while part := socket.recv():
        parts.append(part)
        time.sleep(0.01)
    assert b"".join(parts) == Path("x.cf32").read_bytes()
    assert tx.wait(30) == 0


def test_a_pyzmq_client_sends_odd_sizes_and_reads_the_reports(
    run, start, client, message, free_port
):
    run("tx in x.cf32")
    samples, reports, report_port = client(zmq.PUSH), client(zmq.SUB), free_port()
    reports.subscribe(b"")
    reports.connect(f"tcp://127.0.0.1:{report_port}")
    port = samples.bind_to_random_port("tcp://127.0.0.1")
    rx = start(f"rx tcp://:{port} out --reports tcp://:{report_port} --json")
    stored = Path("x.cf32").read_bytes()
    for offset in range(0, len(stored), 10007):
        samples.send(stored[offset : offset + 10007])
    heard = [reports.recv_json() for _ in range(3)]
    samples.send(b"")
    summary = json.loads(rx.communicate(timeout=30)[0])
    assert Path("out").read_bytes() == message
    assert sum(report["packets"] for report in heard) == summary["packets"] == 79
    assert all(abs(report["paths"][0]["doppler_hz"]) < 10 for report in heard)


def test_stock_gr_zeromq_blocks_relay_a_file(start, tmp_path, message, free_port):
    gr, zeromq = (pytest.importorskip(f"gnuradio.{name}") for name in ("gr", "zeromq"))
    first, second = (f"tcp://127.0.0.1:{free_port()}" for _ in range(2))
    relay = gr.top_block()
    relay.connect(zeromq.pull_source(8, 1, first), zeromq.push_sink(8, 1, second))
    relay.start()
    try:
        tx, rx = start(f"tx in {first}"), start(f"rx {second} out")
        assert (tx.wait(30), rx.wait(30)) == (0, 0)
    finally:
        relay.stop()
        relay.wait()
    assert (tmp_path / "out").read_bytes() == message


def test_gr_zeromq_tags_are_named_as_the_cause(run, free_port):
    gr, blocks, zeromq = (pytest.importorskip(f"gnuradio.{n}") for n in ("gr", "blocks", "zeromq"))
    address = f"tcp://127.0.0.1:{free_port()}"
    sender = gr.top_block()
    sender.connect(blocks.vector_source_c([1] * 100), zeromq.push_sink(8, 1, address, 100, True))
    sender.start()
    outcome = run(f"rx {address} out --timeout 10")
    sender.stop()
    sender.wait()
    assert outcome.status == 2
    assert "Pass Tags" in outcome.err


def test_a_receiver_that_leaves_ends_the_sender(start, client, tmp_path, free_port):
    (tmp_path / "in").write_bytes(bytes(2_000_000))
    port = free_port()
    tx = start(f"tx in tcp://:{port}")
    socket = client(zmq.PULL)
    socket.connect(f"tcp://127.0.0.1:{port}")
    socket.recv()
    socket.close(linger=0)
    assert tx.wait(30) == 2
    assert b"the receiver left" in tx.stderr.read()


def test_a_port_in_use_is_named(run, client, message):
    port = client(zmq.PUSH).bind_to_random_port("tcp://127.0.0.1")
    outcome = run(f"tx in tcp://:{port}")
    assert outcome.status == 2
    assert f"tcp://127.0.0.1:{port}: Address already in use" in outcome.err


def test_silence_ends_at_the_timeout(run, client):
    port = client(zmq.PUSH).bind_to_random_port("tcp://127.0.0.1")
    outcome = run(f"rx tcp://:{port} out --timeout 0.1")
    assert outcome.status == 1
    assert "no samples" in outcome.err


def test_overload_drops_are_counted_and_what_is_held_is_bounded(start, client, tmp_path):
    """Nobody reads rx's output, so it stalls while samples keep coming."""
    (tmp_path / "in").write_bytes(bytes(range(1, 251)) * 4000)
    tx = start("tx in - --format cs8")
    stored = tx.communicate(timeout=30)[0]
    socket = client(zmq.XPUB)
    socket.sndhwm, socket.xpub_nodrop = 1, True
    port = socket.bind_to_random_port("tcp://127.0.0.1")
    rx = start(f"rx sub+tcp://:{port} - --format cs8")
    socket.recv()
    for _ in range(3):
        for offset in range(0, len(stored), 1 << 18):
            socket.send(stored[offset : offset + (1 << 18)])
    socket.send(b"")
    out, err = rx.communicate(timeout=60)
    dropped = int(re.search(rb"Overload: (\d+) samples dropped", err)[1])
    assert 0 < 3 * len(stored) // 2 - dropped < 20e6
    received, sent = np.frombuffer(out, np.uint8), np.fromfile(tmp_path / "in", np.uint8)
    assert received.any()
    assert ((received == sent) | (received == 0)).all()


def test_a_gr_zeromq_subscriber_with_a_key_gets_every_sample(run, start, message, free_port):
    gr, blocks, zeromq = (pytest.importorskip(f"gnuradio.{n}") for n in ("gr", "blocks", "zeromq"))
    address = f"tcp://127.0.0.1:{free_port()}"
    run("tx in x.cf32")
    sent = Path("x.cf32").read_bytes()
    flowgraph, sink = gr.top_block(), blocks.file_sink(8, "heard.cf32")
    sink.set_unbuffered(True)
    flowgraph.connect(zeromq.sub_source(8, 1, address, 100, False, -1, "otfs"), sink)
    flowgraph.start()
    try:
        assert start(f"tx in pub+{address}").wait(30) == 0
        deadline = time.monotonic() + 10
        while Path("heard.cf32").stat().st_size < len(sent) and time.monotonic() < deadline:
            time.sleep(0.05)
    finally:
        flowgraph.stop()
        flowgraph.wait()
    assert Path("heard.cf32").read_bytes() == sent


def test_a_subscriber_with_another_key_is_named(client, free_port, caplog):
    address = f"tcp://127.0.0.1:{free_port()}"
    with open_sink(f"pub+{address}", 1e3) as sink:
        for key in "first", "second":
            socket = client(zmq.SUB)
            socket.subscribe(key)
            socket.connect(address)
            sink.write(np.zeros(1, np.complex64))
        deadline = time.monotonic() + 30
        while not caplog.text and time.monotonic() < deadline:
            sink.write(np.zeros(10, np.complex64))
    assert re.search("the key 'first'.* the key 'second'", caplog.text)
