"""A data frame of the air format: header rows, pilot rows, and payload rows between them."""

import functools
import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from otfsod import _core
from otfsod._checks import Samples
from otfsod._framing.codes import SCHEMES
from otfsod._framing.decoder import FrameDecoder
from otfsod._framing.field import CODES, Field
from otfsod._framing.header import HEADER_BYTES, MODULATIONS, Header, pack_header, parse_header
from otfsod._framing.header_search import HeaderSearch
from otfsod._grid import Grid
from otfsod._waveform.qam import bits_per_symbol

# Of an LDPC decoder that gets no second try. Twice as many gain under 0.05 dB.
FULL_ITERATIONS = 40

_HEADER_REPEATS = 4
_HEADER_WIDTH = 2
_ROWS_PER_PILOT = 60

# Bursts of one length repeat their headers.
_HEADERS_KEPT = 64


def _spread(count: int, places: int) -> NDArray[np.intp]:
    return (2 * np.arange(count) + 1) * places // (2 * max(count, 1))


# A field takes as long to build as a burst to decode, and a sweep has a new modem for each trial.
_shared_field = functools.lru_cache(4)(Field)


class FrameFormat:
    """Writes and reads the data frames of one grid. Thread-safe.

    LLRs are positive for 0 and have shape (data_rows, N, bits per symbol). The header rows are
    QPSK, so they are read from the sign bits of whichever constellation the detector assumed.
    `pilots` is a frame with nothing else in it.
    """

    def __init__(self, grid: Grid) -> None:
        if not isinstance(grid, Grid):
            raise ValueError(f"grid is {grid!r}, but must be a Grid; the rest are given by name")
        columns = grid.doppler_bins
        header_bits = _HEADER_REPEATS * _core.ConvolutionalCode(HEADER_BYTES).codeword_bits
        count = math.ceil(header_bits / (_HEADER_WIDTH * columns))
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
        self._pilot_rows = others[pilots]
        self._qpsk_rows = np.concatenate([self._header_rows, self._pilot_rows])
        self.qpsk_rows: list[int] = self._qpsk_rows.tolist()
        self.pilots = np.zeros((grid.delay_bins, grid.doppler_bins), np.complex64)
        if pilots.size:
            Field(1, "none", self._pilot_rows, columns, _HEADER_WIDTH).encode(b"", self.pilots)
        self._header_field = Field(HEADER_BYTES, "1/2", range(count), columns, _HEADER_WIDTH)
        self.capacity = functools.cache(self._capacity)
        self.shared_symbols = functools.cache(self._shared_symbols)
        self._known_rows = functools.lru_cache(_HEADERS_KEPT)(self._make_known_rows)
        self._parse_header = functools.lru_cache(_HEADERS_KEPT)(parse_header)
        self._payload_fields: dict[tuple[str, str], Field] = {}

    def _capacity(self, constellation: str, code: str) -> int:
        """The payload bytes of a full frame: 0 if the grid is too small for the mode."""
        symbols = self._payload_rows.size * self._grid.doppler_bins
        return SCHEMES[code].capacity(symbols * bits_per_symbol(constellation))

    def require_room(self, constellation: str, code: str) -> int:
        """The capacity, or a ValueError that names a mode for which the grid is too small."""
        if (capacity := self.capacity(constellation, code)) < 1:
            raise ValueError(
                f"a grid of {self._grid.delay_bins} by {self._grid.doppler_bins} is too small for "
                f"{constellation} with code {code}: its {self._payload_rows.size} payload rows "
                "hold no byte beside the code's CRC"
            )
        return capacity

    def known_symbols(self, header: Header | None) -> Samples:
        """A new (M, N) frame with the pilots, the header if there is one, and zeros elsewhere."""
        symbols = self.pilots.copy()
        if header is not None:
            symbols[self._qpsk_rows] = self._known_rows(header)
        return symbols

    def _shared_symbols(self, mode: tuple[str, str] | None) -> Samples:
        """A frame with the pilots, and with the bits that all headers have in common: those of any
        frame, or those of a last frame in this `mode`. It must not be changed."""
        first = Header(*(mode or (MODULATIONS[0], CODES[0])), 0, 0)
        longest = self.capacity(*(mode or (MODULATIONS[-1], CODES[0])))
        # The CRC and the code are affine, so single bits show all that can differ.
        others = [replace(first, length=1 << bit) for bit in range(longest.bit_length())]
        if mode is None:
            others += [replace(first, frames_left=1 << bit) for bit in range(8)]
            others += [replace(first, code=CODES[1 << bit]) for bit in range(4)]
            others += [replace(first, constellation=name) for name in MODULATIONS]
        parts = np.array(
            [self._header_symbols(pack_header(h)).view(np.float32) for h in [first, *others]]
        )
        symbols = self.pilots.copy()
        symbols[self._header_rows] = (parts[0] * (parts == parts[0]).all(axis=0)).view(np.complex64)
        return symbols

    def encode(self, header: Header, payload: bytes) -> Samples:
        """The (M, N) delay-Doppler symbols of one frame."""
        if len(payload) != header.length:
            raise ValueError(f"the payload has {len(payload)} bytes, not {header.length}")
        symbols = self._without_payload(header)
        self._payload_field(header).encode(payload, symbols)
        return symbols

    def decode_header(
        self, llrs: NDArray[np.float32], expected: Header | None = None
    ) -> Header | None:
        """None if the header is too damaged, or impossible. May raise UnsupportedFormat.

        `expected` helps with a weak header, by its mode and `frames_left`; its length is ignored.
        A header that is intact is returned whatever was expected.
        """
        rows = llrs.take(self._header_rows, axis=0)[..., :_HEADER_WIDTH]
        data = self._header_field.decode(rows)
        if (header := self._parse_header(data)) is None:
            return self._header_search.find(rows, data, expected)
        capacity = self.capacity(header.constellation, header.code)
        return header if capacity >= max(header.length, 1) else None

    def decoder(self, header: Header) -> FrameDecoder:
        """For the payload of one frame."""
        grid = self._grid
        return FrameDecoder(
            self._payload_field(header),
            header.length,
            (grid.data_rows, grid.doppler_bins, bits_per_symbol(header.constellation)),
            self.qpsk_rows,
            functools.partial(self._without_payload, header),
        )

    def decode_payload(self, llrs: NDArray[np.float32], header: Header) -> bytes:
        """The most likely payload. Whether it is right is for the packets' checksums to say."""
        return self.decoder(header).decode(llrs, FULL_ITERATIONS).payload

    def _without_payload(self, header: Header) -> Samples:
        """`known_symbols`, but with the payload rows left for the caller to write."""
        symbols = np.empty(self.pilots.shape, np.complex64)
        symbols[self._grid.data_rows :] = 0
        symbols[self._qpsk_rows] = self._known_rows(header)
        return symbols

    def _make_known_rows(self, header: Header) -> Samples:
        rows = self._header_symbols(pack_header(header)), self.pilots[self._pilot_rows]
        return np.concatenate(rows)

    def _header_symbols(self, data: bytes) -> Samples:
        rows = np.empty((self._header_rows.size, self._grid.doppler_bins), np.complex64)
        self._header_field.encode(data, rows)
        return rows

    @functools.cached_property
    def _header_search(self) -> HeaderSearch:
        return HeaderSearch(
            lambda data: np.sign(self._header_symbols(data).view(np.float32).ravel()), self.capacity
        )

    def _payload_field(self, header: Header) -> Field:
        mode = (header.constellation, header.code)
        if mode not in self._payload_fields:
            self._payload_fields[mode] = _shared_field(
                self.require_room(*mode),
                header.code,
                tuple(self._payload_rows.tolist()),
                self._grid.doppler_bins,
                bits_per_symbol(header.constellation),
            )
        return self._payload_fields[mode]
