"""Recordings as other programs leave them. Each is read whole, or its fault is named."""

import gzip
import hashlib
import io
import json
import os
import random
import struct
import tarfile
import threading
import zipfile
import zlib

import numpy as np
import pytest
import sigmf

from otfsod._io import archives, file_meta, open_sink, open_source, sigmf_recording, wav

INTEGERS = np.random.default_rng(0).integers(-20000, 20000, 2000).astype("<i2")
SAMPLES = (INTEGERS / np.float32(32768)).view(np.complex64)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, content):
    with open(name, "wb") as file:
        file.write(content)
    return name


def load(name):
    with open(name, "rb") as file:
        return file.read()


@pytest.fixture
def check(caplog):
    """Reads a recording, which must give `samples`, and warn of `warning` or of nothing."""

    def check(name, samples=SAMPLES, rate=1e7, warning=None, gaps=(0, 0), **options):
        caplog.clear()
        with open_source(name, **options) as source:
            read = np.concatenate([SAMPLES[:0], *source])
        if samples is not None:
            np.testing.assert_array_equal(read, samples)
        assert (source.sample_rate, source.gaps, source.dropped) == (rate, *gaps)
        warnings = [record.message for record in caplog.records if record.levelname == "WARNING"]
        assert warning in " ".join(warnings) if warning else not warnings
        return read

    return check


def chunk(kind, body, size=None):
    return kind + struct.pack("<I", len(body) if size is None else size) + body


def wav_bytes(size=None, tail=b"", magic=b"RIFF", large_size=None, data=None):
    ds64 = b"" if large_size is None else chunk(b"ds64", struct.pack("<QQQI", 0, large_size, 0, 0))
    described = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 10**7, 4 * 10**7, 4, 16))
    samples = chunk(b"data", INTEGERS.tobytes() if data is None else data, size)
    return chunk(magic, b"WAVE" + ds64 + described + samples + tail)


NOTES = chunk(b"auxi", b"odd") + b"\0" + chunk(b"LIST", b"INFO!")


@pytest.mark.parametrize(
    ("fields", "warning"),
    [
        ({"tail": NOTES}, None),
        ({"magic": b"RF64", "size": 2**32 - 1, "large_size": 4000, "tail": NOTES}, None),
        ({"magic": b"BW64", "size": 2**32 - 1, "large_size": 4000, "tail": NOTES}, None),
        ({"magic": b"RF64", "size": 2**32 - 1, "large_size": 0}, "states 0 bytes"),
        ({"size": 2**32 - 1}, None),
        ({"size": 0}, "states 0 bytes of samples, but holds 4000"),
        ({"size": 400}, "states 400 bytes of samples, but holds 4000"),
        ({"size": 8000}, "cut short"),
    ],
)
@pytest.mark.parametrize("name", ["x.wav", "x.iq"])
def test_wav_sizes(check, name, fields, warning):
    check(save(name, wav_bytes(**fields)), warning=warning)


@pytest.mark.parametrize(("wraps", "tail"), [(1, b""), (2, NOTES)])
def test_a_wav_size_that_wrapped_round(caplog, wraps, tail):
    with open(save("x.wav", wav_bytes()), "r+b") as file:
        file.truncate(44 + 4000 + wraps * 2**32)
        file.seek(0, os.SEEK_END)
        file.write(tail)
    with io.FileIO("x.wav") as file:
        assert wav.layout("x.wav", file).spans == [(44, 4000 + wraps * 2**32, None)]
    assert "wrapped round" in caplog.text


def run_into(sink, samples, tags=(), source="vector_source_c", length=1):
    from gnuradio import blocks, gr

    flowgraph = gr.top_block()
    flowgraph.connect(getattr(blocks, source)(samples.tolist(), False, length, tags), sink)
    flowgraph.run()
    sink.close()


def test_rf64_from_gnu_radio(check):
    blocks = pytest.importorskip("gnuradio.blocks")
    from gnuradio import gr

    sink = blocks.wavfile_sink("x.wav", 2, 10**7, blocks.FORMAT_RF64, blocks.FORMAT_FLOAT)
    flowgraph = gr.top_block()
    for port, part in enumerate([SAMPLES.real, SAMPLES.imag]):
        flowgraph.connect(blocks.vector_source_f(part.tolist()), (sink, port))
    flowgraph.run()
    sink.close()
    check(save("x.wav", load("x.wav") + NOTES))


@pytest.fixture
def meta_sink():
    """Writes x.dat with the real block. Tags are (sample, key, value)."""
    blocks, gr, pmt = map(pytest.importorskip, ["gnuradio.blocks", "gnuradio.gr", "pmt"])

    def as_pmt(value):
        if isinstance(value, tuple):
            return pmt.make_tuple(pmt.from_uint64(value[0]), pmt.from_double(value[1]))
        return pmt.to_pmt(value)

    def meta_sink(detached=False, tags=(), samples=SAMPLES, length=1):
        is_complex = samples.dtype.kind == "c"
        kind = blocks.GR_FILE_FLOAT if is_complex else blocks.GR_FILE_SHORT
        extras = pmt.to_pmt({"note": "odd length"})
        size = samples.itemsize * length
        sink = blocks.file_meta_sink(size, "x.dat", 1e7, 1, kind, is_complex, 300, extras, detached)
        tags = [
            gr.tag_utils.python_to_tag((at, pmt.intern(key), as_pmt(value), pmt.PMT_F))
            for at, key, value in tags
        ]
        run_into(sink, samples, tags, "vector_source_" + "sc"[is_complex], length)
        # Only its destructor closes the files.
        del sink
        return "x.dat"

    return meta_sink


@pytest.mark.parametrize("detached", [False, True])
class TestFileMetaSink:
    def test_segments_and_tags(self, check, meta_sink, detached):
        tags = [(0, "rx_freq", 2.45e9), (450, "burst", 3), (450, "more", "words")]
        check(meta_sink(detached, tags))
        check(meta_sink(detached, samples=SAMPLES[:900]), SAMPLES[:900])
        check(meta_sink(detached, samples=SAMPLES[:0]), SAMPLES[:0])

    def test_vectors_and_integers(self, check, meta_sink, detached):
        check(meta_sink(detached, length=2))
        check(meta_sink(detached, samples=INTEGERS, length=2))
        with pytest.raises(ValueError, match=r"real items of 2 bytes.*--format"):
            check(meta_sink(detached, samples=INTEGERS))
        check("x.dat", sample_format="cs16")

    def test_an_overflow_is_counted_but_other_tags_are_not(self, check, meta_sink, detached):
        start = 1_700_000_000
        tags = [
            (0, "rx_time", (start, 0.5)),
            (100, "rx_freq", 1e9),
            (500, "rx_time", (start, 0.5 + 500e-7)),
            (750, "rx_time", (start + 1, 0.5 + 757e-7)),
        ]
        check(meta_sink(detached, tags), gaps=(1, 10**7 + 7), warning="gaps: 1")

    def test_a_change_of_rate_is_named(self, check, meta_sink, detached):
        check(meta_sink(detached, [(100, "rx_rate", 2e7)]), rate=2e7, warning="changes its sample")

    def test_a_sink_that_was_killed(self, check, meta_sink, detached):
        name = meta_sink(detached) + ".hdr" * detached
        before, size, after = load(name).rpartition(b"bytes\x0b" + struct.pack(">Q", 800))
        save(name, before + size[:6] + bytes(8) + after)
        check("x.dat")

    def test_a_copy_cut_short(self, check, meta_sink, detached):
        save("x.dat", load(meta_sink(detached))[:-80])
        check("x.dat", SAMPLES[:-10], warning="cut short")


def test_detached_headers_may_be_named_and_are_never_overwritten(check, meta_sink):
    check(meta_sink(detached=True) + ".hdr")
    with open_source("x.dat") as source, pytest.raises(ValueError, match="also the input"):
        open_sink("x.dat.hdr", 1e7, inputs=source.files)


def test_a_damaged_or_newer_file_meta_header_is_named(check, meta_sink):
    stored = load(meta_sink())
    check(save("y", stored[:200] + stored[208:]), None, warning="no sound header after byte")
    far = stored[:10] + struct.pack(">Q", 2**61) + stored[18:]
    check(save("y", far), SAMPLES[:0], warning="cut short")
    with pytest.raises(ValueError, match="version is 1"):
        check(save("y", stored.replace(b"version\3\0\0\0\0", b"version\3\0\0\0\1")))


def sdriq_bytes(bits, data):
    head = struct.pack("<IQQII", 10**7, 2_450_000_000, 1_700_000_000_000, bits, 0)
    return head + struct.pack("<I", zlib.crc32(head)) + data.tobytes()


def test_sdrangel(check):
    check(save("x.sdriq", sdriq_bytes(16, INTEGERS)))
    check(save("x.bin", sdriq_bytes(24, INTEGERS.astype("<i4") << 8)))
    with pytest.raises(ValueError, match="12 bits"):
        check(save("x.sdriq", sdriq_bytes(12, INTEGERS)))
    with pytest.raises(ValueError, match=r"damaged.*--format"):
        check(save("x.sdriq", bytes(32) + INTEGERS.tobytes()))
    check("x.sdriq", np.pad(SAMPLES, (8, 0)), None, sample_format="cs16")


@pytest.mark.parametrize(
    ("name", "rate"),
    [
        ("gqrx_20260101_120000_2450000000_20000000_fc.raw", 20e6),
        ("g001_433.92M_2048k.cs16", 2.048e6),
        ("pass_868MHz_2.4Msps.cs16", 2.4e6),
        ("2026-01-01_12-00-00_6000000SPS_1700000000Hz.cs16", 6e6),
        ("payload_100k.cs16", None),
        ("take_20260101_120000.cs16", None),
        ("433M_250k/x.cs16", None),
    ],
)
def test_rates_in_names(check, name, rate):
    os.mkdir("433M_250k")
    save(name, (SAMPLES if name.endswith("raw") else INTEGERS).tobytes())
    check(name, rate=rate)
    check(name, rate=5e6, sample_rate=5e6)


def test_a_name_yields_to_a_header_and_may_not_mislead(check, caplog):
    check(save("x_433M_250k.wav", wav_bytes()))
    with pytest.raises(ValueError, match="1 and 2 MS/s"):
        check(save("x_1Msps_2Msps.cs16", b""))
    open_sink("x_433M_250k.cu8", 1e6).close()
    assert "its name says 0.25 MS/s" in caplog.text


def test_what_cannot_be_read_as_it_comes_is_named(check):
    check(save("x.cs16.gz", gzip.compress(INTEGERS.tobytes())), None, None, "packed by gzip")
    check(save("x.cs16", INTEGERS.tobytes() + b"!"), rate=None, warning="1 of a sample's 4 bytes")
    os.mkfifo("pipe")
    threading.Thread(target=save, args=("pipe", wav_bytes()), daemon=True).start()
    check("pipe", None, None, "begins as a WAV file does", sample_format="cs16")


def metadata(captures=(), **fields):
    fields = {"datatype": "ci16_le", "version": "1.0.0", "sample_rate": 1e7} | fields
    return json.dumps(
        {
            "global": {f"core:{key}": value for key, value in fields.items()},
            "captures": [{f"core:{key}": value for key, value in c.items()} for c in captures],
            "annotations": [],
        }
    ).encode()


def pack(name, files):
    if name.endswith("zip"):
        with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as archive:
            for path, content in files.items():
                archive.writestr(zipfile.ZipInfo(path), content, zipfile.ZIP_DEFLATED)
        return name
    with tarfile.open(name, "w:xz" if name.endswith("xz") else "w") as archive:
        for path, content in files.items():
            info = tarfile.TarInfo(path)
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return name


def library_recording(stem):
    recording = sigmf.SigMFFile(
        data_file=save(f"{stem}.sigmf-data", INTEGERS.tobytes()),
        global_info={"core:datatype": "ci16_le", "core:sample_rate": 1e7},
    )
    recording.add_capture(0)
    recording.tofile(f"{stem}.sigmf-meta")
    return recording


@pytest.mark.parametrize("name", ["y.sigmf", "y.sigmf.gz", "y.sigmf.xz", "y.sigmf.zip"])
def test_archives_from_the_sigmf_library(check, name):
    library_recording("x").archive(name)
    check(name)


def wrapped_wav():
    data = wav_bytes(tail=NOTES)
    captures = [{"sample_start": 0, "header_bytes": 44}]
    sha512 = hashlib.sha512(data).hexdigest().upper()
    meta = metadata(captures, dataset="x.wav", trailing_bytes=len(NOTES), sha512=sha512)
    return {"x/x.wav": data, "x/._x.sigmf-meta": b"macOS", "x/x.sigmf-meta": meta}


@pytest.mark.parametrize("name", ["x.sigmf", "x.sigmf.xz", "x.sigmf.zip"])
def test_an_archive_with_a_dataset_of_another_kind(check, name):
    check(pack(name, wrapped_wav()))
    with pytest.raises(ValueError, match=r"lacks the samples, x/x\.wav"):
        check(pack(name, {"x/x.sigmf-meta": wrapped_wav()["x/x.sigmf-meta"]}))
    with pytest.raises(ValueError, match=r"2 recordings \(a\.sigmf-meta, b\.sigmf-meta\)"):
        check(pack(name, {"a.sigmf-meta": b"", "b.sigmf-meta": b""}))


def test_collections(check):
    library_recording("a"), library_recording("b")
    sigmf.SigMFCollection(["a.sigmf-meta"]).tofile("one")
    check("one.sigmf-collection")
    sigmf.SigMFCollection(["a.sigmf-meta", "b.sigmf-meta"]).tofile("two")
    with pytest.raises(ValueError, match=r"\(a\.sigmf-meta, b\.sigmf-meta\); name one"):
        check("two.sigmf-collection")


def test_a_wrong_sha512_is_named_and_the_samples_still_come(check):
    library_recording("x")
    check("x.sigmf-meta")
    save("x.sigmf-data", INTEGERS[:-2].tobytes())
    check("x.sigmf-meta", SAMPLES[:-1], warning="core:sha512")


def test_stated_gaps_are_counted_where_they_fall(check):
    indices = {0: 5000, 200: 5200, 500: 6000, 600: None, 700: 6200, 900: 0}
    captures = [
        {"sample_start": start} | ({} if index is None else {"global_index": index})
        for start, index in indices.items()
    ]
    save("x.sigmf-data", INTEGERS.tobytes())
    check(save("x.sigmf-meta", metadata(captures)), gaps=(2, 500), warning="500 samples lost")
    with open_source("x.sigmf-meta") as source:
        for _ in range(2):
            assert [(len(part), source.gaps) for part in source] == [(500, 0), (400, 1), (100, 2)]


def test_limits(check, meta_sink, monkeypatch):
    monkeypatch.setattr(file_meta, "_MAX_SEGMENTS", 3)
    monkeypatch.setattr(archives, "_MAX_MEMBERS", 3)
    monkeypatch.setattr(sigmf_recording, "_MAX_METADATA_BYTES", 1000)
    for name in [
        meta_sink(),
        pack("x.sigmf", dict.fromkeys("abcd", b"")),
        pack("x.sigmf.zip", {"x.sigmf-meta": b" " * 1001}),
    ]:
        with pytest.raises(ValueError, match="limit of"):
            check(name)


def damaged(rng, content, reach):
    data = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(min(len(data), reach)) * rng.choice([1, 1, -1])
        count = rng.choice([1, 1, 2, 4, 8])
        new = rng.choice([rng.randbytes(count), bytes(count), b"\xff" * count, b"9" * count])
        data[at : at + count * (rng.random() < 0.8)] = new
    return data[: rng.randrange(len(data))] if rng.random() < 0.15 else data


FUZZED = (
    "x.wav x.dat x.dat.hdr x.sdriq x.sigmf-meta x.sigmf-collection x.sigmf x.sigmf.xz x.sigmf.zip"
)


@pytest.mark.parametrize("name", FUZZED.split())
def test_damage_gives_bounded_samples_or_a_message_that_names_the_file(name, request):
    captures = [{"sample_start": 500, "global_index": 900, "header_bytes": 4}]
    save("x.wav", wav_bytes(2**32 - 1, NOTES, b"RF64", 4000))
    save("x.sdriq", sdriq_bytes(24, INTEGERS))
    save("x.sigmf-data", INTEGERS.tobytes())
    save("x.sigmf-meta", metadata(captures, offset=0, num_channels=1, sha512="00"))
    save("x.sigmf-collection", b'{"collection": {"core:streams": [{"name": "x", "hash": ""}]}}')
    if name.startswith("x.dat"):
        request.getfixturevalue("meta_sink")(name != "x.dat", [(0, "rx_time", (9, 0.5))])
    elif name.endswith(("sigmf", "xz", "zip")):
        pack(name, wrapped_wav())
    rng, sound, opened = random.Random(name), load(name), 0
    for _ in range(250):
        save(name, damaged(rng, sound, rng.choice([200, len(sound)])))
        try:
            with open_source(name) as source:
                assert sum(map(len, source)) <= 5000
                assert source.sample_rate is None or 0 < source.sample_rate < np.inf
                opened += 1
        except ValueError as error:
            assert name.removesuffix(".hdr") in str(error)
        except FileNotFoundError as error:
            assert "sigmf" in name and error.filename
    assert opened or name.endswith(("collection", "xz"))
