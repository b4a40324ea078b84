import itertools

import numpy as np

from otfsod._framing.packets import PACKET_OVERHEAD, Packet, PacketParser
from reference.air_format import packet_stream


def parse(stream, rng=None):
    parser, packets, start = PacketParser(), [], 0
    while start < len(stream):
        size = int(rng.integers(0, 60)) if rng else len(stream)
        packets += parser.feed(bytes(stream[start : start + size]))
        start += size
    return packets + parser.finish(), parser.damaged


def numbered(payloads):
    return [Packet(payload, sequence) for sequence, payload in enumerate(payloads)]


def test_fuzzed_streams_give_exactly_the_untouched_packets():
    rng = np.random.default_rng(0)
    for _ in range(1000):
        payloads = [rng.bytes(rng.integers(0, 80)) for _ in range(rng.integers(1, 9))]
        clean = packet_stream(payloads)
        stream = bytearray(clean[: rng.integers(1, 3 * len(clean))])
        for start in rng.integers(0, len(stream), rng.integers(0, 4)):
            size = min(int(rng.integers(1, 40)), len(stream) - start)
            filler = [rng.bytes(size), bytes(size), b"\xd2\x6b" * size][rng.integers(3)]
            stream[start : start + size] = filler[:size]
        edges = np.cumsum([0] + [len(payload) + PACKET_OVERHEAD for payload in payloads])
        intact = [stream[a:b] == clean[a:b] for a, b in itertools.pairwise(edges)]
        packets, damaged = parse(stream, rng)
        assert packets == list(itertools.compress(numbered(payloads), intact))
        assert (damaged > 0) == (len(stream) not in edges or not clean.startswith(stream))
        assert damaged <= intact.count(False)


def test_a_packet_inside_a_payload_is_not_accepted():
    stream = bytearray(packet_stream([packet_stream([b"inner", b"packets"]), b"next"]))
    stream[0] ^= 1
    assert parse(stream) == ([Packet(b"next", 1)], 1)


def test_a_lost_frame_costs_only_the_packets_that_it_touches():
    payloads = [bytes([n + 1]) * 85 for n in range(5)]
    stream, parser = packet_stream(payloads), PacketParser()
    packets = parser.feed(stream[:150])
    parser.skip(100)
    packets += parser.feed(stream[250:]) + parser.finish()
    assert packets == [numbered(payloads)[n] for n in (0, 3, 4)]
    assert parser.damaged == 2


def test_a_packet_is_returned_with_its_last_byte():
    stream, parser = packet_stream([b"", b"ab"]), PacketParser()
    arrivals = [n for n in range(len(stream)) if parser.feed(stream[n : n + 1])]
    assert arrivals == [PACKET_OVERHEAD - 1, len(stream) - 1]


def test_nothing_but_markers_gives_no_packets():
    assert parse(b"\xd2\x6b" * 20000) == ([], 1)
