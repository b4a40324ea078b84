"""What is delivered of two bursts that have one start and one carrier."""

from types import SimpleNamespace

from otfsod import Packet
from otfsod._receiver.deliveries import Deliveries


def delivered(first, second):
    deliveries, given = Deliveries(span=2000, frame=1000), []
    for packets in first, second:
        arrival = SimpleNamespace(sampling=SimpleNamespace(frequency=0.0))
        burst = SimpleNamespace(start=0, end=11_000, contents=object(), arrivals=[arrival])
        given += deliveries.add_packets(packets, burst)
    return given


def packets(text, *numbers):
    return [Packet(text, number) for number in numbers]


def test_a_burst_that_was_taken_for_two_gives_its_packets_once_and_in_order():
    assert delivered(packets(b"a", 0, 2), packets(b"a", 0, 1, 2, 3)) == packets(b"a", 0, 2, 3)


def test_two_senders_that_start_together_both_give_all_of_theirs():
    ours, theirs = packets(b"a", 0, 2), packets(b"b", 0, 1)
    assert delivered(ours, theirs) == ours + theirs
