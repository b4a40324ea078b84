"""KISS framing (Chepponis and Karn, 1987). A frame here is its type byte and its data."""

from otfsod._link.messages import MAX_DATA_BYTES

_FEND, _FESC = b"\xc0", b"\xdb"
_ESCAPED_FEND, _ESCAPED_FESC = b"\xdb\xdc", b"\xdb\xdd"
_COMMAND_BITS = 0x0F
_MAX_ESCAPED_BYTES = 2 * MAX_DATA_BYTES


def is_data(frame: bytes) -> bool:
    """The other commands set a half-duplex TNC's timing, and mean nothing here."""
    return len(frame) > 1 and not frame[0] & _COMMAND_BITS


def encode(frame: bytes) -> bytes:
    return _FEND + frame.replace(_FESC, _ESCAPED_FESC).replace(_FEND, _ESCAPED_FEND) + _FEND


class Decoder:
    """Reads one client's bytes, given in any pieces. `bad` counts the frames that it refused."""

    def __init__(self) -> None:
        self.bad = 0
        # None outside a frame: before the first FEND, and after a frame has grown too long.
        self._partial: bytes | None = None

    def feed(self, data: bytes) -> list[bytes]:
        """The data frames that `data` completes."""
        frames = []
        for index, piece in enumerate(data.split(_FEND)):
            if index:
                if self._partial and is_data(frame := self._unescape(self._partial)):
                    frames.append(frame)
                self._partial = b""
            if self._partial is not None:
                self._partial += piece
                if len(self._partial) > _MAX_ESCAPED_BYTES:
                    self._partial = None
                    self.bad += 1
        return frames

    def _unescape(self, escaped: bytes) -> bytes:
        frame = escaped.replace(_ESCAPED_FEND, _FEND).replace(_ESCAPED_FESC, _FESC)
        escapes = escaped.count(_ESCAPED_FEND) + escaped.count(_ESCAPED_FESC)
        if escapes != escaped.count(_FESC) or len(frame) > MAX_DATA_BYTES:
            self.bad += 1
            return b""
        return frame
