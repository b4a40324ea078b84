"""A data frame of the air format: header rows, pilot rows, and payload rows between them."""

import math

import numpy as np
from numpy.typing import NDArray

from otfsod._checks import Samples
from otfsod._framing.field import Field, capacity, coded_bits
from otfsod._framing.header import HEADER_BYTES, Header, pack_header, parse_header
from otfsod._grid import Grid
from otfsod._waveform.qam import bits_per_symbol

_HEADER_REPEATS = 4
_HEADER_WIDTH = 2
_ROWS_PER_PILOT = 60


def _spread(count: int, places: int) -> NDArray[np.intp]:
    return (2 * np.arange(count) + 1) * places // (2 * max(count, 1))


class FrameFormat:
    """Writes and reads the data frames of one grid. Thread-safe.

    LLRs are positive for 0 and have shape (data_rows, N, bits per symbol). The header rows are
    QPSK, so they are read from the sign bits of whichever constellation the detector assumed.
    `pilots` is a frame with nothing else in it.
    """

    def __init__(self, grid: Grid) -> None:
        header_symbols = _HEADER_REPEATS * coded_bits(HEADER_BYTES) // _HEADER_WIDTH
        count = math.ceil(header_symbols / grid.doppler_bins)
        if grid.data_rows < 2 * count:
            raise ValueError(
                f"the grid has {grid.data_rows} data rows (delay_bins - zero_pad), but with "
                f"{grid.doppler_bins} Doppler bins a header and packets need at least {2 * count}"
            )
        self._grid = grid
        self._header_rows = _spread(count, grid.data_rows)
        others = np.delete(np.arange(grid.data_rows), self._header_rows)
        pilots = _spread(grid.data_rows // _ROWS_PER_PILOT, others.size)
        self._payload_rows = np.delete(others, pilots)
        self.qpsk_rows = [int(row) for row in (*self._header_rows, *others[pilots])]
        self.pilots = np.zeros((grid.delay_bins, grid.doppler_bins), np.complex64)
        if pilots.size:
            zeros = Field(1, "none", pilots.size, grid.doppler_bins, _HEADER_WIDTH).encode(b"")
            self.pilots[others[pilots]] = zeros.reshape(pilots.size, -1)
        self._payload_symbols = self._payload_rows.size * grid.doppler_bins
        self._header_field = Field(HEADER_BYTES, "1/2", count, grid.doppler_bins, _HEADER_WIDTH)
        self._payload_fields: dict[tuple[str, str], Field] = {}

    def capacity(self, constellation: str, code: str) -> int:
        """The payload bytes of a full frame."""
        return capacity(self._payload_symbols * bits_per_symbol(constellation), code)

    def encode(self, header: Header, payload: bytes) -> Samples:
        """The (M, N) delay-Doppler symbols of one frame."""
        if len(payload) != header.length:
            raise ValueError(f"the payload has {len(payload)} bytes, not {header.length}")
        columns = self._grid.doppler_bins
        symbols = self.pilots.copy()
        for rows, field, message in (
            (self._header_rows, self._header_field, pack_header(header)),
            (self._payload_rows, self._payload_field(header), payload),
        ):
            symbols[rows] = field.encode(message).reshape(-1, columns)
        return symbols

    def decode_header(self, llrs: NDArray[np.float32]) -> Header | None:
        """None if the header is damaged or impossible. May raise UnsupportedFormat."""
        header = parse_header(self._header_field.decode(llrs[self._header_rows, :, :_HEADER_WIDTH]))
        if header is None or header.length > self.capacity(header.constellation, header.code):
            return None
        return header

    def decode_payload(self, llrs: NDArray[np.float32], header: Header) -> bytes:
        """The most likely payload. Whether it is right is for the packets' checksums to say."""
        return self._payload_field(header).decode(llrs[self._payload_rows])[: header.length]

    def _payload_field(self, header: Header) -> Field:
        mode = (header.constellation, header.code)
        if mode not in self._payload_fields:
            width = bits_per_symbol(header.constellation)
            self._payload_fields[mode] = Field(
                self.capacity(*mode),
                header.code,
                self._payload_rows.size,
                self._grid.doppler_bins,
                width,
            )
        return self._payload_fields[mode]
