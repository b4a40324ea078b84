"""The streaming transmitter: payloads in, bursts of samples out."""

from __future__ import annotations

import hashlib
import math

import numpy as np

from otfsod._checks import Samples, one_of, real_number, whole_number
from otfsod._framing.field import CODES
from otfsod._framing.frame import FrameFormat
from otfsod._framing.header import MAX_DATA_FRAMES, MODULATIONS, Header
from otfsod._framing.packets import (
    MAX_PACKET_PAYLOAD,
    PACKET_OVERHEAD,
    SEQUENCE_MODULUS,
    Packet,
    pack_packet,
)
from otfsod._grid import Grid
from otfsod._waveform.pulse import AMPLITUDE, shape_pulses
from otfsod._waveform.qam import bits_per_symbol, points
from otfsod._waveform.training import air_training
from otfsod._waveform.zak import idzt

# 2 GiB of samples.
_MAX_BURST_SAMPLES = 1 << 28

_LEAD_IN_SEED = b"otfsod lead-in"


def _lead_in(count: int) -> Samples:
    """QPSK symbols that never repeat, and so are not taken for a training frame."""
    noise = np.frombuffer(hashlib.shake_128(_LEAD_IN_SEED).digest(count), np.uint8)
    return points(2)[noise >> 6]


class Transmitter:
    """Packs payloads into bursts of one training frame and up to `data_frames` data frames.

    `training` is "flat" or "cosine"; `constellation`, "qpsk", "16qam" or "64qam"; `code`,
    "ldpc-" and a rate (1/10, 1/5, 1/3, 1/2, 2/3, 3/4 or 5/6), the convolutional "1/2" or "3/4",
    or "none". A burst is one complex64 array with no magnitude above 1. It ends in a gap, so
    bursts may be sent back to back. For a radio that turns on slowly, it can begin with
    `lead_in_s` seconds of signal that carries nothing.
    """

    def __init__(
        self,
        grid: Grid = Grid(),
        *,
        training: str = "flat",
        constellation: str = "qpsk",
        code: str = "1/2",
        samples_per_symbol: int = 2,
        data_frames: int = 10,
        lead_in_s: float = 0.0,
    ) -> None:
        self._grid = grid
        self._format = FrameFormat(grid)
        self._samples_per_symbol = whole_number("samples_per_symbol", samples_per_symbol, 2)
        frames = whole_number("data_frames", data_frames, 1, MAX_DATA_FRAMES)
        longest = (1 + frames) * grid.frame_samples * self._samples_per_symbol
        if longest > _MAX_BURST_SAMPLES:
            raise ValueError(
                f"{frames} data frames at {samples_per_symbol} samples per symbol make bursts of "
                f"{longest} samples, but the limit is {_MAX_BURST_SAMPLES}"
            )
        spare_s = (_MAX_BURST_SAMPLES - longest) / self.sample_rate
        lead_in_s = real_number("lead_in_s", lead_in_s, 0, spare_s)
        self._lead_in = _lead_in(round(lead_in_s * grid.symbol_rate))
        self._training = air_training(training, grid).samples
        self._data_frames = frames
        self._waiting = bytearray()
        self._sequence = 0
        self.set_mode(constellation, code)

    @property
    def max_payload(self) -> int:
        """The bytes of the largest payload that fits in a burst."""
        return min(self._burst_bytes - PACKET_OVERHEAD, MAX_PACKET_PAYLOAD)

    @property
    def sample_rate(self) -> float:
        """Samples per second."""
        return self._grid.symbol_rate * self._samples_per_symbol

    @property
    def signal_power(self) -> float:
        """The mean of |sample|**2 outside the zero pads: the reference for an SNR."""
        return AMPLITUDE**2

    def set_mode(self, constellation: str, code: str) -> list[Samples]:
        """Sets the mode of later packets, and returns those queued as a burst of the old mode.

        Sequence numbers run on, and `max_payload` follows the mode.
        """
        mode = MODULATIONS[bits_per_symbol(constellation) // 2 - 1], one_of("code", code, CODES)
        frame_bytes = self._format.require_room(*mode)
        if self._data_frames * frame_bytes <= PACKET_OVERHEAD:
            raise ValueError(
                f"the grid is too small for {mode[0]} with code {mode[1]}: {self._data_frames} "
                f"data frames of {frame_bytes} bytes hold no packet, which takes at least "
                f"{PACKET_OVERHEAD + 1}"
            )
        bursts = self.flush()
        self._constellation, self._code = mode
        self._frame_bytes = frame_bytes
        self._burst_bytes = self._data_frames * frame_bytes
        return bursts

    def send(self, payload: bytes) -> list[Samples]:
        """Queues one packet, and returns the bursts that are now full. `flush` sends the rest."""
        try:
            data = memoryview(payload).tobytes()
        except TypeError:
            raise ValueError(f"payload is a {type(payload).__name__}, but must be bytes") from None
        if len(data) > self.max_payload:
            raise ValueError(
                f"the payload has {len(data)} bytes, but a burst holds at most {self.max_payload}"
            )
        bursts = [] if self._has_room_for(len(data)) else self.flush()
        self._waiting += pack_packet(Packet(data, self._sequence), len(self._waiting))
        self._sequence = (self._sequence + 1) % SEQUENCE_MODULUS
        return bursts if self._has_room_for(1) else bursts + self.flush()

    def flush(self) -> list[Samples]:
        """The queued packets as one burst, no longer than they need; no burst if there are none."""
        if not self._waiting:
            return []
        grid, size = self._grid, self._frame_bytes
        count = math.ceil(len(self._waiting) / size)
        symbols = np.empty(self._lead_in.size + (1 + count) * grid.frame_samples, np.complex64)
        symbols[: self._lead_in.size] = self._lead_in
        frames = symbols[self._lead_in.size :].reshape(1 + count, -1)
        frames[0] = self._training
        for index in range(count):
            payload = bytes(self._waiting[index * size : (index + 1) * size])
            header = Header(self._constellation, self._code, len(payload), count - 1 - index)
            frames[1 + index] = idzt(self._format.encode(header, payload), grid)
        self._waiting.clear()
        return [shape_pulses(symbols, self._samples_per_symbol, gap=grid.delay_bins)]

    def _has_room_for(self, payload_bytes: int) -> bool:
        return len(self._waiting) + PACKET_OVERHEAD + payload_bytes <= self._burst_bytes
