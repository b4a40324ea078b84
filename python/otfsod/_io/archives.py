"""The files in a tar or a zip archive, read where they lie."""

import functools
import itertools
import lzma
import posixpath
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

_MAX_MEMBERS = 10_000
# zipfile raises RuntimeError for a password, and for a method of compression that it lacks.
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError)


class Member(NamedTuple):
    size: int
    open: Callable[[], Any]


@contextmanager
def naming_damage() -> Iterator[None]:
    try:
        yield
    except (*_DAMAGE, OSError) as error:
        if isinstance(error, OSError) and error.filename:
            raise
        cause = str(error).partition("\n")[0].rstrip(":") or "it ends early"
        raise ValueError(f"it is not a whole, readable tar or zip archive ({cause})") from None


def _listed(address: str, stack: ExitStack) -> Iterator[tuple[str, Member | None]]:
    with open(address, "rb") as file:
        zipped = file.read(4) == b"PK\x03\x04"
    if zipped:
        archive = stack.enter_context(zipfile.ZipFile(address))
        for entry in archive.infolist():
            member = Member(entry.file_size, functools.partial(archive.open, entry))
            yield entry.filename, None if entry.filename.endswith("/") else member
    else:
        tar = stack.enter_context(tarfile.TarFile.open(address))
        for info in tar:
            member = Member(info.size, functools.partial(tar.extractfile, info))
            yield info.name, member if info.isfile() else None


def members(address: str, stack: ExitStack) -> dict[str, Member]:
    """The regular files, without the "._" companions of macOS. `stack` closes the archive."""
    listed = list(itertools.islice(_listed(address, stack), _MAX_MEMBERS + 1))
    if len(listed) > _MAX_MEMBERS:
        raise ValueError(f"it holds more than the limit of {_MAX_MEMBERS} files")
    return {
        name: member
        for name, member in listed
        if member and not posixpath.basename(name).startswith("._")
    }
