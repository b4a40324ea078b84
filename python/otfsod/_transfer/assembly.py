"""Received pieces, written at their offsets. What comes off the air is bounded before use."""

import os
from collections import Counter
from contextlib import ExitStack
from itertools import count

from otfsod._io.files import is_regular, open_output, require_writable, resize, write_all
from otfsod._transfer.pieces import Piece, unpack
from otfsod._transfer.ranges import Ranges

_MAX_FILES = 100
_MAX_GAPS = 100_000
_ZEROS = bytes(1 << 16)


class ReceivedFile:
    """One output. A pipe cannot go back, so there a gap is filled with zeros and stays missing."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.size: int | None = None
        self.ranges = Ranges()
        self._file = open_output(name)
        # Standard output may be a file that is appended to, or that already holds something.
        self.seekable = name != "-" and is_regular(self._file)
        self._written = 0

    @property
    def complete(self) -> bool:
        return self.size is not None and self.ranges.covers(self.size)

    def add(self, piece: Piece) -> str | None:
        """Writes the piece, or says why it cannot."""
        size = piece.size if self.size is None else self.size
        end = piece.offset + len(piece.data)
        if piece.size not in (None, size) or (
            size is not None and max(end, self.ranges.end) > size
        ):
            return "disagree with earlier ones about their file's size"
        if len(self.ranges) >= _MAX_GAPS and not self.ranges.touches(piece.offset, end):
            return f"came after {_MAX_GAPS} gaps in their file, which is the limit"
        self.size = size
        if self.seekable:
            start = self._file.seek(piece.offset)
        else:
            self._pad_to(piece.offset)
            start, self._written = self._written, max(self._written, end)
        write_all(self._file, piece.data[start - piece.offset :])
        self.ranges.add(start, end)
        return None

    def _pad_to(self, offset: int) -> None:
        while (length := min(offset - self._written, len(_ZEROS))) > 0:
            write_all(self._file, _ZEROS[:length])
            self._written += length

    def finish(self, error_type: type | None, *_: object) -> None:
        """Fills a lost tail with zeros, unless an error is on its way out, and closes the file."""
        with self._file:
            if error_type is None and self.size is not None:
                if self.seekable:
                    resize(self._file, self.size)
                else:
                    self._pad_to(self.size)


class Assembler(ExitStack):
    """Writes the first file that arrives to `name`, and others to unused names `name`.2, .3 ...

    An existing file is left as it is until a piece has arrived to take its place.
    """

    def __init__(self, name: str, max_size: int) -> None:
        super().__init__()
        require_writable(name)
        self._name, self._max_size = name, max_size
        self._files: dict[bytes, ReceivedFile] = {}
        #: How many packets were not written, by reason.
        self.refused: Counter[str] = Counter()
        #: Whether any of those were sound pieces, so that data was left out.
        self.left_out = False

    @property
    def files(self) -> list[ReceivedFile]:
        return list(self._files.values())

    @property
    def complete(self) -> bool:
        return bool(self._files) and not self.left_out and all(f.complete for f in self.files)

    def add(self, payload: bytes) -> None:
        try:
            piece = unpack(payload)
        except ValueError as error:
            self.refused[str(error)] += 1
            return
        if reason := self._store(piece):
            self.refused[reason] += 1
            self.left_out = True

    def _store(self, piece: Piece) -> str | None:
        if max(piece.size or 0, piece.offset + len(piece.data)) > self._max_size:
            return f"belong to a file larger than the limit of {self._max_size} bytes (--max-size)"
        if piece.identity not in self._files:
            if self._files and not self.files[0].seekable:
                return "belong to another file, and a pipe or a device takes only one"
            if len(self._files) == _MAX_FILES:
                return f"came after {_MAX_FILES} files, which is the limit"
            file = self._files[piece.identity] = ReceivedFile(self._next_name())
            self.push(file.finish)
        return self._files[piece.identity].add(piece)

    def _next_name(self) -> str:
        if not self._files:
            return self._name
        names = (f"{self._name}.{number}" for number in count(2))
        return next(name for name in names if not os.path.lexists(name))
