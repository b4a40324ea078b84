"""Two stations in simulated time, with a model of the modem or with the modem itself."""

import heapq
import itertools
import math
import random
from collections import defaultdict

import numpy as np

from otfsod import BurstReport, Channel, Grid, Packet, PhysicalPath, Receiver
from otfsod._framing.packets import PACKET_OVERHEAD
from otfsod._link.ladder import ladder
from otfsod._link.messages import Kind
from otfsod._link.modulator import Modulator
from otfsod._link.station import Station

GRID = Grid(delay_bins=128, zero_pad=16)
MODES = ladder(GRID)
STEP_S = 0.002


def udp(port, size, number=0):
    """An IPv4 datagram of `size` bytes, whose last four are `number`."""
    header = bytes([0x45, 0, *size.to_bytes(2, "big"), 0, 0, 0x40, 0, 64, 17, 0, 0])
    header += bytes([10, 73, 0, 1, 10, 73, 0, 2]) + 2 * port.to_bytes(2, "big")
    return header.ljust(size - 4, b"\0") + number.to_bytes(4, "big")


def best_rate(snr_db):
    return max(mode.bit_rate for mode in MODES if mode.threshold_db <= snr_db)


class ModelAir:
    """A burst is lost whole, and unseen, when the SNR is under its mode's threshold.

    `extra_db(mode)` is what the channel needs beyond that, unknown to the stations.
    """

    def __init__(self, snr_db, extra_db=lambda mode: 0, paths=1, delay_s=0.004):
        self.snr_db = snr_db if callable(snr_db) else lambda now: snr_db
        self.delay_s, self._extra_db = delay_s, extra_db
        self._paths = [PhysicalPath(0, 0, -10 * math.log10(paths))] * paths
        self._random = random.Random(1)
        self.restart()

    def restart(self):
        self._sequence = itertools.count()

    def carry(self, burst, now):
        """The burst's duration, and what the other end's receiver gives."""
        mode = burst.mode
        size = sum(PACKET_OVERHEAD + len(payload) for payload in burst.payloads)
        frames = math.ceil(size / mode.frame_bytes)
        events = [Packet(payload, next(self._sequence)) for payload in burst.payloads]
        snr_db = self.snr_db(now)
        measured_db = self._random.gauss(snr_db, 0.2)
        channel = ("flat", mode.constellation, mode.code, self._paths, measured_db, -snr_db)
        events.append(BurstReport(0, now, *channel, frames, 0, len(events), 0))
        heard = snr_db >= mode.threshold_db + self._extra_db(mode)
        return (1 + frames) * GRID.frame_duration, events if heard else []


class RealAir:
    """The transmitter, the emulator and the receiver."""

    delay_s = 0.004

    def __init__(self, snr_db, paths):
        self.snr_db = snr_db
        self._modulator = Modulator(GRID, MODES[0], Station(1, GRID, MODES).max_frames)
        power = self._modulator.transmitter.signal_power
        self._channel = Channel(paths, GRID, signal_power=power, samples_per_symbol=2)
        self._receiver = Receiver(GRID)

    def carry(self, burst, now):
        samples = self._modulator.modulate(burst)
        self._channel.set_snr_db(self.snr_db(now))
        heard = self._channel.process(np.pad(samples, 1000))
        return len(samples) / self._receiver.sample_rate, self._receiver.process(heard)


class Side:
    def __init__(self, number, air, modes):
        self.air, self.free_at, self.on = air, 0.0, True
        self.station = Station(number, GRID, modes)
        #: For each UDP port, the time, size and number of each datagram that arrived.
        self.got = defaultdict(list)
        #: The time of each burst sent, and the mode then chosen for full bursts.
        self.sent = []


class SimulatedLink:
    def __init__(self, outward, homeward, modes=MODES):
        self.now = 0.0
        self.near, self.far = Side(1, outward, modes), Side(2, homeward, modes)
        self.hears_itself = False
        self._modes = {str(mode): mode for mode in modes}
        self._arrivals, self._order = [], itertools.count()
        self.flows = []

    def add_flow(self, port, size, bit_rate):
        """From the near end. Each datagram's number is its time of sending in milliseconds."""
        self.flows.append([self.now, port, size, 8 * size / bit_rate])

    def run(self, seconds):
        for _ in range(round(seconds / STEP_S)):
            self.now += STEP_S
            for flow in self.flows:
                while flow[0] <= self.now:
                    packet = udp(flow[1], flow[2], round(1000 * self.now))
                    self.near.station.send(Kind.IP, packet, self.now)
                    flow[0] += flow[3]
            while self._arrivals and self._arrivals[0][0] <= self.now:
                self._hear(*heapq.heappop(self._arrivals)[2:])
            self._send(self.near, self.far)
            self._send(self.far, self.near)

    def _hear(self, side, events):
        for event in events if side.on else ():
            if message := side.station.hear(event, self.now):
                body = message.body
                port, number = int.from_bytes(body[20:22], "big"), int.from_bytes(body[-4:], "big")
                side.got[port].append((self.now, len(body), number))

    def _send(self, side, other):
        if side.on and self.now >= side.free_at and (burst := side.station.next_burst(self.now)):
            duration_s, events = side.air.carry(burst, self.now)
            side.free_at = max(side.free_at, self.now - STEP_S) + duration_s
            side.sent.append((self.now, self._modes[side.station.outgoing.mode]))
            arrival = side.free_at + side.air.delay_s
            heapq.heappush(self._arrivals, (arrival, next(self._order), other, events))
            if self.hears_itself:
                heapq.heappush(self._arrivals, (side.free_at, next(self._order), side, events))
