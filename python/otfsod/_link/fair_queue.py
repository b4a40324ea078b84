"""The packets that wait for the air: bounded in time, and shared fairly between flows.

Start-time fair queueing (Goyal, Vin and Cheng, 1996), so that a ping, an acknowledgement or a KISS
frame does not wait behind a download, and a flood loses only its own packets.
"""

import zlib
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from otfsod._link.ladder import MESSAGE_OVERHEAD
from otfsod._link.messages import Kind, Message

# Flows are hashed into this many queues, which bounds the work for each packet.
_FLOWS = _KISS = 256
_TCP, _UDP = 6, 17


def _flow_of(message: Message) -> int:
    """By addresses, protocol and ports. All KISS frames are one flow, of their own."""
    if message.kind != Kind.IP:
        return _KISS
    packet = message.body
    if packet[0] >> 4 == 4:
        protocol, addresses = packet[9:10], packet[12:20]
        # Only a datagram's first fragment has the ports, and all must stay in order.
        is_fragment = int.from_bytes(packet[6:8], "big") & 0x3FFF
        ports = b"" if is_fragment else packet[4 * (packet[0] & 15) :][:4]
    else:
        protocol, addresses, ports = packet[6:7], packet[8:40], packet[40:44]
    has_ports = protocol and protocol[0] in (_TCP, _UDP)
    return zlib.crc32(protocol + addresses + (ports if has_ports else b"")) % _FLOWS


def _cost(message: Message) -> int:
    return MESSAGE_OVERHEAD + len(message.body)


class _Waiting(NamedTuple):
    message: Message
    since: float


@dataclass
class _Flow:
    """`turn` is the virtual time, in bytes, at which its next packet is due."""

    turn: int
    size: int = 0
    packets: deque[_Waiting] = field(default_factory=deque)


class FairQueue:
    """Drops an IP packet that has waited `max_wait_s`, and the largest flow's oldest when full.

    KISS frames are never dropped. Their clients are to be held back while it is `full_of_kiss`.
    """

    def __init__(self, max_wait_s: float, max_bytes: int) -> None:
        self.dropped = 0
        self.size = 0
        self._max_wait_s, self._max_bytes = max_wait_s, max_bytes
        self._flows: dict[int, _Flow] = {}
        self._turn = 0

    @property
    def full_of_kiss(self) -> bool:
        return self._kiss_size > self._max_bytes

    @property
    def _kiss_size(self) -> int:
        return self._flows[_KISS].size if _KISS in self._flows else 0

    @property
    def _ip_flows(self) -> dict[int, _Flow]:
        return {key: flow for key, flow in self._flows.items() if key != _KISS}

    def put(self, message: Message, now: float) -> None:
        flow = self._flows.setdefault(_flow_of(message), _Flow(self._turn))
        flow.packets.append(_Waiting(message, now))
        flow.size += _cost(message)
        self.size += _cost(message)
        while self.size - self._kiss_size > self._max_bytes:
            self._pop(max(self._ip_flows, key=lambda key: self._flows[key].size))
            self.dropped += 1

    def take(self, room: int, now: float) -> list[Message]:
        """The next packets, for a burst of `room` bytes.

        One that does not fit still goes if the burst is under half full, or small packets could
        keep a large one waiting for ever.
        """
        for key, flow in self._ip_flows.items():
            while flow.packets and now - flow.packets[0].since > self._max_wait_s:
                self._pop(key)
                self.dropped += 1
        taken: list[Message] = []
        used = 0
        while self._flows:
            key = min(self._flows, key=lambda key: self._flows[key].turn)
            flow = self._flows[key]
            cost = _cost(flow.packets[0].message)
            if used + cost > room and used > room / 2:
                break
            used += cost
            self._turn = flow.turn
            flow.turn += cost
            taken.append(self._pop(key))
        return taken

    def _pop(self, key: int) -> Message:
        flow = self._flows[key]
        message = flow.packets.popleft().message
        flow.size -= _cost(message)
        self.size -= _cost(message)
        if not flow.packets:
            del self._flows[key]
        return message
