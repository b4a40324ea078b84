"""Unbuffered files, where "-" is standard input or output, and errors name the file."""

import errno
import io
import os
import select
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

#: A path, or an open descriptor.
FileName = str | int


def open_input(name: str) -> io.FileIO:
    return io.FileIO(0, closefd=False) if name == "-" else io.FileIO(name)


def open_output(name: str) -> io.FileIO:
    return io.FileIO(1, "w", closefd=False) if name == "-" else io.FileIO(name, "w")


def is_regular(file: io.FileIO) -> bool:
    return stat.S_ISREG(os.fstat(file.fileno()).st_mode)


def has_input(file: Any, within_s: float | None) -> bool:
    """Whether a read would return at once, with data or at the end."""
    return bool(select.select([file], [], [], within_s)[0])


@contextmanager
def _naming(file: io.FileIO) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        error.filename = "standard output" if file.name == 1 else file.name
        raise


def write_all(file: io.FileIO, data: Any) -> None:
    rest = memoryview(data)
    with _naming(file):
        while len(rest):
            written = file.write(rest)
            if written is None:
                select.select([], [file], [])
            rest = rest[written or 0 :]


def resize(file: io.FileIO, size: int) -> None:
    with _naming(file):
        file.truncate(size)


def require_writable(name: str) -> None:
    """Raises now what opening `name` later would, without touching the file."""
    if name == "-":
        return
    folder = os.path.dirname(name) or "."
    if os.path.isdir(name):
        code = errno.EISDIR
    elif not name or not os.path.isdir(folder):
        code = errno.ENOENT
    elif not os.access(name if os.path.exists(name) else folder, os.W_OK):
        code = errno.EACCES
    else:
        return
    raise OSError(code, os.strerror(code), name)


def _identity(name: FileName) -> tuple[int, int] | None:
    try:
        status = os.stat(name)
    except OSError:
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def require_not_input(outputs: Iterable[str], inputs: Iterable[FileName]) -> None:
    """Sees through links, other spellings of a path, and redirection by the shell."""
    taken = {_identity(name) for name in inputs} - {None}
    for name in outputs:
        if _identity(1 if name == "-" else name) in taken:
            raise ValueError(f"the output {name} is also the input, and writing would destroy it")
