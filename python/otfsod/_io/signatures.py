"""The containers that a file's first bytes give away, whatever its name."""

import re
import zlib

SIGNATURE_BYTES = 32

_WAV = re.compile(rb"(RIFF|RF64|BW64)....WAVE", re.DOTALL)
# A serialised PMT dictionary, in its newer or its older form, that opens with a key of the header.
_FILE_META = re.compile(
    rb"[\x07\x09]\x07\x02\0.(strt|bytes|rx_rate|rx_time|cplx|type|size|version)", re.DOTALL
)
_COMPRESSED = {
    b"\x1f\x8b\x08": "gzip",
    b"\xfd7zXZ\0": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"BZh91AY": "bzip2",
    b"PK\x03\x04": "zip",
}
_SDRIQ_CHECKED_BYTES = 28


def is_wav(head: bytes) -> bool:
    return bool(_WAV.match(head))


def is_file_meta(head: bytes) -> bool:
    return bool(_FILE_META.match(head))


def is_ziq(head: bytes) -> bool:
    return head.startswith(b"ZIQ_")


def is_sdriq(head: bytes) -> bool:
    """SDRangel's header has no magic number, but ends in a CRC-32 of the rest."""
    crc = zlib.crc32(head[:_SDRIQ_CHECKED_BYTES]).to_bytes(4, "little")
    return head[_SDRIQ_CHECKED_BYTES:SIGNATURE_BYTES] == crc


def container_of(head: bytes) -> str | None:
    """What to call the container that begins with `head`, or None for bare samples."""
    if is_wav(head):
        return "a WAV file"
    if is_file_meta(head):
        return "a File Meta Sink's file"
    if is_ziq(head):
        return "a SatDump recording"
    if is_sdriq(head):
        return "an SDRangel recording"
    kinds = (kind for magic, kind in _COMPRESSED.items() if head.startswith(magic))
    return next((f"a file packed by {kind}" for kind in kinds), None)
