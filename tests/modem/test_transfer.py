import io
import os
import random

import numpy as np
import pytest

from otfsod._transfer import assembly
from otfsod._transfer.assembly import Assembler
from otfsod._transfer.pieces import Piece, cut, unpack
from otfsod._transfer.ranges import Ranges

DATA = random.Random(0).randbytes(5000)
ID = b"12345678"


def payloads_of(tmp_path, data):
    (tmp_path / "in").write_bytes(data)
    with io.FileIO(tmp_path / "in") as file:
        return [piece.pack() for piece in cut(file, max_payload=9000)]


def assemble(path, payloads, max_size=1 << 20):
    with Assembler(str(path), max_size) as assembler:
        for payload in payloads:
            assembler.add(payload)
    return assembler


def test_a_stored_piece_of_version_1(tmp_path):
    # The identity begins the SHA-256 of "abc", which FIPS 180 gives.
    stored = bytes.fromhex("4f46 01 ba7816bf8f01cfea 0000000000000003 0000000000000000 616263")
    assert payloads_of(tmp_path, b"abc") == [stored]
    assert unpack(stored)[1:] == (3, 0, b"abc")
    with pytest.raises(ValueError, match="format 2"):
        unpack(b"OF\x02" + stored[3:])


@pytest.mark.parametrize("size", [0, 1, 1024, 1025, 5000])
def test_pieces_may_repeat_and_come_in_any_order(tmp_path, size):
    payloads = payloads_of(tmp_path, DATA[:size]) * 2
    random.Random(size).shuffle(payloads)
    assert assemble(tmp_path / "out", payloads).complete
    assert (tmp_path / "out").read_bytes() == DATA[:size]


@pytest.mark.parametrize("output", ["file", "pipe"])
def test_a_lost_head_middle_and_tail_are_named_and_hold_zeros(tmp_path, output):
    if output == "pipe":
        os.mkfifo(tmp_path / "out")
    else:
        (tmp_path / "out").write_bytes(b"x" * 9000)
    with open(os.open(tmp_path / "out", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        assembler = assemble(tmp_path / "out", payloads_of(tmp_path, DATA)[1::2])
        written = reader.read()
    assert not assembler.complete
    assert assembler.files[0].ranges.missing(5000) == [(0, 1024), (2048, 3072), (4096, 5000)]
    assert written == bytes(1024) + DATA[1024:2048] + bytes(1024) + DATA[3072:4096] + bytes(904)


def test_a_piece_too_late_for_a_pipe_stays_missing(tmp_path):
    payloads = payloads_of(tmp_path, DATA)
    (file,) = assemble(os.devnull, payloads[1:] + payloads).files
    assert file.ranges.missing(file.size) == [(0, 1024)]


def test_a_stream_is_whole_only_once_its_end_is_heard(tmp_path):
    reader, writer = os.pipe()
    with io.FileIO(reader) as file:
        pieces = cut(file, 9000)
        os.write(writer, b"hello")
        first, pause = next(pieces), next(pieces)
        os.close(writer)
        (last,) = pieces
    assert (first.data, first.size, pause, last.size) == (b"hello", None, None, 5)
    unfinished = assemble(tmp_path / "out", [first.pack()])
    assert not unfinished.complete
    assert unfinished.files[0].ranges.missing(None) == [(5, None)]
    assert assemble(tmp_path / "out", [first.pack(), last.pack()]).complete


def test_a_second_file_takes_a_name_that_is_free(tmp_path):
    (tmp_path / "out.2").write_bytes(b"keep")
    first, second = payloads_of(tmp_path, DATA), payloads_of(tmp_path, DATA[::-1])
    assert assemble(tmp_path / "out", first[:2] + second + first[2:]).complete
    written = [(tmp_path / name).read_bytes() for name in ("out", "out.2", "out.3")]
    assert written == [DATA, b"keep", DATA[::-1]]


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"OF\x01 short",
        b"some other packet, which is as long as a header",
        Piece(ID, 2**62, 0, b"x").pack(),
        Piece(ID, None, 2**63, b"x").pack(),
        Piece(ID, 10, 10, b"x").pack(),
    ],
)
def test_an_unsound_piece_leaves_the_output_alone(tmp_path, payload):
    (tmp_path / "out").write_bytes(b"keep")
    assembler = assemble(tmp_path / "out", [payload])
    assert (assembler.complete, assembler.refused.total()) == (False, 1)
    assert (tmp_path / "out").read_bytes() == b"keep"


def test_pieces_that_disagree_about_the_size_are_not_called_complete(tmp_path):
    pieces = [Piece(ID, 2, 0, b"ab"), Piece(ID, 4, 2, b"cd"), Piece(ID, None, 2, b"cd")]
    assembler = assemble(tmp_path / "out", [piece.pack() for piece in pieces])
    assert (assembler.complete, assembler.refused.total()) == (False, 2)
    assert (tmp_path / "out").read_bytes() == b"ab"


def test_fuzzed_headers_stay_within_the_limits(tmp_path):
    rng, sound = random.Random(1), payloads_of(tmp_path, DATA)
    payloads = [bytearray(rng.choice(sound)[: rng.randrange(1, 80)]) for _ in range(5000)]
    for payload in payloads:
        payload[rng.randrange(len(payload))] = rng.randrange(256)
    assemble(tmp_path / "out", map(bytes, payloads), max_size=20000)
    sizes = [path.stat().st_size for path in tmp_path.glob("out*")]
    assert len(sizes) == 100
    assert max(sizes) <= 20000


@pytest.mark.parametrize("seed", range(20))
def test_ranges_agree_with_a_mask(seed):
    rng, ranges, mask = random.Random(seed), Ranges(), np.zeros(60, bool)
    for _ in range(40):
        start = rng.randrange(60)
        end = min(start + rng.randrange(9), 60)
        ranges.add(start, end)
        mask[start:end] = True
        edges = np.flatnonzero(np.diff(np.r_[True, mask, True])).reshape(-1, 2)
        assert ranges.missing(60) == [tuple(gap) for gap in edges]
        assert (ranges.total(), ranges.covers(60)) == (mask.sum(), mask.all())


def test_gaps_can_still_be_filled_once_there_are_too_many(tmp_path, monkeypatch):
    monkeypatch.setattr(assembly, "_MAX_GAPS", 2)
    payloads = payloads_of(tmp_path, DATA)
    assembler = assemble(tmp_path / "out", [payloads[i] for i in (0, 2, 4, 1, 3, 4)])
    assert sum(assembler.refused.values()) == 1
    assert (tmp_path / "out").read_bytes() == DATA


def test_a_file_that_changes_while_it_is_sent_never_ends(tmp_path):
    (tmp_path / "in").write_bytes(DATA)
    with io.FileIO(tmp_path / "in") as file:
        pieces = cut(file, max_payload=9000)
        sent = [next(pieces)]
        (tmp_path / "in").write_bytes(DATA[::-1])
        with pytest.raises(ValueError, match="changed while"):
            sent.extend(pieces)
    assert not assemble(tmp_path / "out", [piece.pack() for piece in sent]).complete
