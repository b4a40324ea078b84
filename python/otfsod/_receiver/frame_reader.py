"""Reading one data frame: detection, decoding and tracking, each helping the others."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from otfsod import _core
from otfsod._checks import Samples
from otfsod._framing.frame import FrameFormat
from otfsod._framing.header import Header
from otfsod._waveform.qam import CONSTELLATIONS

# On a fading channel each decoding improves the paths, and the paths the next decoding.
_MAX_DECODINGS = 6

# The noise, for a signal of unit power, at which QPSK packets begin to fail. Each two more bits a
# symbol take 6 dB from it.
_BEARABLE_NOISE = {"1/2": 0.3, "3/4": 0.15, "none": 0.04}

# Shares of that noise. Under the first a frame is right, even on a channel whose errors come in
# clumps. Over the second, too much of it may be wrong to learn from.
_SURE, _DOUBTFUL = 0.4, 0.7

Mode = tuple[str, str]  # a constellation and a code


@dataclass(frozen=True)
class Reading:
    """`symbols` are the header and payload encoded again, and `error_power` their squared EVM."""

    header: Header
    payload: bytes
    symbols: Samples
    error_power: float


class FrameReader:
    """Reads the frames of one burst in turn. `mode` is a first guess, which the headers correct."""

    def __init__(self, demodulator: _core.Demodulator, format: FrameFormat, mode: Mode) -> None:
        self._demodulator = demodulator
        self._format = format
        self._mode = mode
        self._mode_is_known = False
        self._needs_pilots = False

    def read(self, frame: Samples, frames_left: int | None) -> Reading | None:
        """None unless it has a header that agrees with `frames_left`, where that is known."""
        demodulator = self._demodulator
        demodulator.load(frame)
        reading = None if self._needs_pilots else self._decode(frames_left)
        if reading is None or self._noise_share(reading) > _DOUBTFUL:
            # The data have far more energy, but when badly decoded they only confirm the error.
            demodulator.update_from_pilots(self._format.pilots)
            if (reading := self._decode(frames_left)) is None:
                return None
            self._needs_pilots = True
        return self._improve(reading)

    def _improve(self, reading: Reading) -> Reading:
        header, changed = reading.header, False
        for _ in range(_MAX_DECODINGS - 1):
            channel_moved = self._demodulator.track(reading.symbols)
            if not changed and self._noise_share(reading) < _SURE:
                break
            if channel_moved and (header.code == "none" or self._noise_share(reading) > _DOUBTFUL):
                reading = self._decode(header.frames_left, header) or reading
                continue
            if header.code == "none":
                break
            self._demodulator.detect_given(reading.symbols)
            before, reading = reading, self._read_payload(header, self._demodulator.llrs())
            if not (changed := reading.payload != before.payload):
                break
        return reading

    def _decode(self, frames_left: int | None, header: Header | None = None) -> Reading | None:
        """The header shows even under the wrong constellation, best of all under QPSK."""
        bits = CONSTELLATIONS[self._mode[0]]
        self._demodulator.detect(bits, self._format.qpsk_rows, self._bearable_noise())
        llrs = self._demodulator.llrs()
        header = header or self._format.decode_header(llrs)
        if header is None and bits > 2 and not self._mode_is_known:
            self._mode = "qpsk", self._mode[1]
            return self._decode(frames_left)
        if header is None or frames_left not in (None, header.frames_left):
            return None
        self._mode_is_known = True
        if (header.constellation, header.code) != self._mode:
            self._mode = header.constellation, header.code
            return self._decode(frames_left, header)
        return self._read_payload(header, llrs)

    def _read_payload(self, header: Header, llrs: NDArray[np.float32]) -> Reading:
        payload = self._format.decode_payload(llrs, header)
        symbols = self._format.encode(header, payload)
        return Reading(header, payload, symbols, self._demodulator.error_power(symbols))

    def _bearable_noise(self) -> float:
        constellation, code = self._mode
        return _BEARABLE_NOISE[code] / 2 ** (CONSTELLATIONS[constellation] - 2)

    def _noise_share(self, reading: Reading) -> float:
        return reading.error_power / self._bearable_noise()
