import json
import os
import struct
import tarfile
import threading
import wave

import numpy as np
import pytest
import sigmf

from otfsod._io import open_sink, open_source

SAMPLES = np.random.default_rng(0).uniform(-0.9, 0.9, 140002).astype(np.float32).view(np.complex64)
FEW = SAMPLES[:1000]


def read(path, **options):
    with open_source(str(path), **options) as source:
        return np.concatenate([FEW[:0], *source]), source.sample_rate


def write(path, samples=SAMPLES, **options):
    with open_sink(str(path), 2e6, **options) as sink:
        sink.write(samples[:7])
        sink.write(samples[7:])


def stored_as(code, samples=FEW):
    dtype, values = np.dtype(code), samples.view(np.float32).astype(float)
    if dtype.kind != "f":
        values = np.round((values + (dtype.kind == "u")) * 2.0 ** (8 * dtype.itemsize - 1))
    return values.astype(dtype).tobytes()


def write_sigmf(folder, data, datatype="cf32_le", captures=(), **fields):
    fields |= {"datatype": datatype, "version": "1.0.0"}
    metadata = {
        "global": {"core:sample_rate": 1e7} | {f"core:{k}": v for k, v in fields.items()},
        "captures": list(captures),
        "annotations": [],
    }
    (folder / "x.sigmf-meta").write_text(json.dumps(metadata))
    (folder / fields.get("dataset", "x.sigmf-data")).write_bytes(data)
    return folder / "x.sigmf-meta"


@pytest.mark.parametrize(
    ("name", "code"),
    [("x.cf32", "<f4"), ("x.CS16", "<i2"), ("x.cs8", "i1"), ("x.cu8", "u1"), ("x.iq", "<f4")],
)
def test_raw_files_hold_interleaved_values(tmp_path, name, code):
    write(tmp_path / name)
    stored = np.fromfile(tmp_path / name, code).astype(float)
    np.testing.assert_allclose(stored, np.frombuffer(stored_as(code, SAMPLES), code), atol=1)
    samples, rate = read(tmp_path / name)
    np.testing.assert_allclose(samples, SAMPLES, atol=2.0 ** (1 - 8 * np.dtype(code).itemsize))
    assert rate is None


def test_integers_saturate(tmp_path):
    write(tmp_path / "x.cs8", np.array([3 - 3j, 1 - 1j], np.complex64))
    assert np.fromfile(tmp_path / "x.cs8", "i1").tolist() == [127, -128, 127, -128]


@pytest.mark.parametrize("order", ["le", "be"])
@pytest.mark.parametrize("kind", ["f64", "f32", "i32", "u32", "i16", "u16", "i8", "u8"])
def test_every_complex_sigmf_type(tmp_path, kind, order):
    bits = int(kind[1:])
    code = f"{'<' if order == 'le' else '>'}{kind[0]}{bits // 8}"
    datatype = f"c{kind}" + f"_{order}" * (bits > 8)
    samples, rate = read(write_sigmf(tmp_path, stored_as(code), datatype))
    np.testing.assert_allclose(samples, FEW, atol=max(2.0 ** (1 - bits), 3e-7))
    assert rate == 1e7


@pytest.mark.parametrize("sample_format", ["cf32", "cs16", "cs8", "cu8"])
def test_the_sigmf_library_accepts_what_is_written(tmp_path, sample_format):
    write(tmp_path / "x.sigmf-data", sample_format=sample_format)
    recording = sigmf.sigmffile.fromfile(str(tmp_path / "x.sigmf-meta"))
    recording.validate()
    assert recording.get_global_field("core:sample_rate") == 2e6
    np.testing.assert_allclose(recording.read_samples(), SAMPLES, atol=0.006)


def test_sigmf_headers_trailers_and_other_channels_are_passed_over(tmp_path):
    both = np.stack([FEW, -FEW], axis=1)
    data = b"HEAD" + both[:300].tobytes() + b"MID" + both[300:].tobytes() + bytes(40)
    captures = [
        {"core:sample_start": 0, "core:header_bytes": 4},
        {"core:sample_start": 100},
        {"core:sample_start": 300, "core:header_bytes": 3},
    ]
    fields = {"dataset": "x.dat", "trailing_bytes": 40, "num_channels": 2}
    np.testing.assert_array_equal(
        read(write_sigmf(tmp_path, data, captures=captures, **fields))[0], FEW
    )


@pytest.mark.parametrize(("name", "mode"), [("x.sigmf", "w"), ("x.sigmf.gz", "w:gz")])
def test_sigmf_archives(tmp_path, name, mode):
    write_sigmf(tmp_path, FEW.tobytes())
    with tarfile.open(tmp_path / name, mode) as archive:
        for part in ("x.sigmf-data", "x.sigmf-meta"):
            archive.add(tmp_path / part, f"x/{part}")
    np.testing.assert_array_equal(read(tmp_path / name)[0], FEW)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"datatype": "rf32_le"}, "rf32_le.*complex"),
        ({"sample_rate": "fast"}, "core:sample_rate is 'fast'"),
        ({"sample_rate": -1}, "core:sample_rate is -1"),
        ({"num_channels": 0}, "core:num_channels is 0"),
    ],
)
def test_unusable_sigmf_fields_are_named(tmp_path, fields, message):
    with pytest.raises(ValueError, match=message):
        read(write_sigmf(tmp_path, b"", **fields))


@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.sigmf", "x.wav"])
@pytest.mark.parametrize("text", ["", "[]", "{}", '{"global": 3}', "RIFF1234WAVEfmt "])
def test_a_damaged_container_is_named(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=name):
        read(tmp_path / name)


@pytest.mark.parametrize("name", ["x.cf32", "x.wav", "x.sigmf-data"])
@pytest.mark.parametrize("count", [0, 1000])
def test_a_recording_cut_short_gives_its_whole_samples(tmp_path, name, count):
    write(tmp_path / name, FEW[:count], sample_format="cf32")
    os.truncate(tmp_path / name, (tmp_path / name).stat().st_size - 3 * bool(count))
    np.testing.assert_array_equal(read(tmp_path / name)[0], FEW[:count][:-1])


def write_wav(path, data, width, channels=2):
    with wave.open(str(path), "wb") as file:
        file.setparams((channels, width, 48000, 0, "NONE", ""))
        file.writeframes(data)


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_wav_from_the_standard_library(tmp_path, width):
    top_bytes = np.frombuffer(stored_as("<i4"), np.uint8).reshape(-1, 4)[:, 4 - width :]
    write_wav(tmp_path / "x.wav", stored_as("u1") if width == 1 else top_bytes.tobytes(), width)
    with open(tmp_path / "x.wav", "ab") as file:
        file.write(b"LIST" + struct.pack("<I", 8) + b"whatever")
    samples, rate = read(tmp_path / "x.wav")
    np.testing.assert_allclose(samples, FEW, atol=max(2.0 ** (2 - 8 * width), 3e-7))
    assert rate == 48000


def test_the_standard_library_reads_our_wav(tmp_path):
    write(tmp_path / "x.wav", FEW)
    with wave.open(str(tmp_path / "x.wav")) as file:
        assert file.getparams()[:4] == (2, 2, 2000000, len(FEW))
        assert file.readframes(len(FEW)) == stored_as("<i2")


def test_a_wav_of_three_channels_is_refused(tmp_path):
    write_wav(tmp_path / "x.wav", bytes(120), 2, channels=3)
    with pytest.raises(ValueError, match="3 channels"):
        read(tmp_path / "x.wav")


def test_a_pipe_may_pause_in_the_middle_of_a_sample(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    paused = threading.Event()

    def feed():
        with open(tmp_path / "pipe", "wb", buffering=0) as pipe:
            pipe.write(FEW.tobytes()[:803])
            paused.wait(10)
            pipe.write(FEW.tobytes()[803:])

    threading.Thread(target=feed, daemon=True).start()
    chunks = []
    with open_source(str(tmp_path / "pipe")) as source:
        for chunk in source:
            chunks.append(chunk)
            if sum(map(len, chunks)) == 100:
                paused.set()
    assert paused.is_set()
    np.testing.assert_array_equal(np.concatenate(chunks), FEW)


@pytest.mark.parametrize("output", ["x.sigmf-meta", "x.sigmf-data", "soft.cf32", "hard.wav"])
def test_an_output_never_replaces_its_input(tmp_path, output):
    meta = write_sigmf(tmp_path, FEW.tobytes())
    (tmp_path / "soft.cf32").symlink_to("x.sigmf-data")
    os.link(meta, tmp_path / "hard.wav")
    with open_source(str(meta)) as source, pytest.raises(ValueError, match="also the input"):
        open_sink(str(tmp_path / output), 1e6, inputs=source.files)
    np.testing.assert_array_equal(read(meta)[0], FEW)
