"""--bandwidth, the audio presets, and recordings that state their grid."""

import csv
import json
import wave
from pathlib import Path

import numpy as np
import pytest
from scipy import signal
from scipy.io import wavfile

from reference import narrow_links

pytestmark = pytest.mark.filterwarnings("ignore:Chunk")

LINE = b"CQ CQ CQ, this is a message that fills one whole line of eighty characters. Over\n"


@pytest.fixture(autouse=True)
def line(tmp_path):
    Path(tmp_path, "in").write_bytes(LINE)


@pytest.mark.parametrize(
    ("name", "size"), list(zip(narrow_links.LINKS, [1796, 450, 300, 1796], strict=True))
)
def test_each_link_holds_at_its_target(name, size):
    assert [narrow_links.cross(name, seed, size)[0] for seed in range(2)] == [0, 0]


@pytest.mark.parametrize(
    ("options", "bit_rate", "line_s"),
    [
        ("--bandwidth 12500 --code ldpc-1/2", 6000, 1),
        ("--preset ssb", 1000, 3),
        ("--preset speaker", 1000, 6),
    ],
)
def test_the_rates_and_the_time_of_one_line(run, options, bit_rate, line_s):
    assert run(f"tx in a.wav {options} --json").json["air_time_s"] < line_s
    Path("long").write_bytes(bytes(30_000))
    sent = run(f"tx long a.cs8 {options} --json")
    measured = 8 * 30_000 / sent.json["air_time_s"]
    assert measured > bit_rate
    assert sent.json["bit_rate"] == pytest.approx(measured, rel=0.02)
    assert all(word in sent.err for word in ("kHz wide", "kbit/s", "a grid of"))


def test_ssb_is_a_mono_file_within_300_to_2700_hz(run):
    run("tx in a.wav --preset ssb")
    with wave.open("a.wav") as file:
        assert (file.getnchannels(), file.getframerate()) == (1, 48000)
        audio = np.frombuffer(file.readframes(file.getnframes()), "<i2")
    power, hertz = np.abs(np.fft.rfft(audio)) ** 2, np.fft.rfftfreq(audio.size, 1 / 48000)
    assert power[(hertz >= 300) & (hertz <= 2700)].sum() > 0.99 * power.sum()


@pytest.mark.parametrize(
    ("rate", "gains"), [(8000, [1]), (11025, [1, 1]), (44100, [1, -1]), (96000, [0, 1])]
)
@pytest.mark.parametrize("preset", ["ssb", "speaker"])
def test_audio_is_read_at_any_rate_in_mono_or_stereo(run, preset, rate, gains):
    run(f"tx in a.wav --preset {preset}")
    audio = signal.resample_poly(wavfile.read("a.wav")[1] / 2**15, rate, 48000)
    wavfile.write("b.wav", rate, np.outer(audio, gains).squeeze().astype(np.float32))
    heard = run(f"rx b.wav out --preset {preset} --json")
    assert (heard.json["complete"], heard.json["sample_rate"]) == (True, rate)
    assert Path("out").read_bytes() == LINE


@pytest.mark.parametrize(
    ("name", "options", "channel"),
    [
        ("sigmf-meta", "--bandwidth 25e3 --sample-rate 1e5", "awgn --carrier-offset-hz 2e4"),
        ("wav", "--delay-bins 64 --zero-pad 8", "awgn"),
        ("wav", "--preset ssb", "hf"),
        ("wav", "--preset speaker", "reverberation --clock-error-ppm 100"),
        ("wav", "--bandwidth 1000 --frequency 18000", "awgn"),
    ],
)
def test_a_recording_needs_no_options(run, name, options, channel):
    run(f"tx in a.{name} {options}")
    assert run(f"channel a.{name} b.{name} --scenario {channel}").status == 0
    assert run(f"rx b.{name} out").status == 0
    assert Path("out").read_bytes() == LINE


def test_inspect_gives_a_narrow_signal_its_own_units(run):
    run("tx in a.wav --preset ssb")
    assert "delay ms" in run("inspect a.wav --picture p.svg").out
    picture = Path("p.svg").read_text()
    assert "Audio frequency (Hz)" in picture and "MHz" not in picture


def test_the_sigmf_extension_is_valid_and_options_override_it(run):
    import sigmf

    run("tx in a.sigmf-meta --bandwidth 12500")
    metadata = json.loads(Path("a.sigmf-meta").read_text())
    sigmf.SigMFFile(metadata=metadata).validate()
    metadata["global"]["otfsod:signal"]["zero_pad"] = 9
    Path("a.sigmf-meta").write_text(json.dumps(metadata))
    heard = run("rx a.sigmf-meta out --zero-pad 4")
    assert heard.status == 0 and "zero pad of 9" in heard.err


@pytest.mark.parametrize("fields", [{"version": 2}, {"version": 1}, [], "x"])
def test_a_description_that_cannot_be_used_leaves_the_options(run, fields):
    run("tx in a.sigmf-meta --bandwidth 12500")
    metadata = json.loads(Path("a.sigmf-meta").read_text())
    metadata["global"]["otfsod:signal"] = fields
    Path("a.sigmf-meta").write_text(json.dumps(metadata))
    heard = run("rx a.sigmf-meta out --bandwidth 12500")
    assert heard.status == 0 and "cannot be used" in heard.err


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("tx in b.wav --bandwidth 1e4 --delay-bins 512", "--bandwidth and --delay-bins"),
        ("tx in b.wav --bandwidth 1e4 --preset ssb", "--bandwidth and --preset"),
        ("tx in b.wav --preset speaker --sample-rate 6000", "does not fit"),
        ("tx in b.wav --frequency 1500", "does not fit"),
        ("tx in audio:", "--preset"),
        ("rx audio: b.wav", "--preset"),
        ("rx mono.wav b.wav", "--preset"),
        ("channel audio: b.wav", "sound card"),
    ],
)
def test_bad_choices_are_named_and_write_nothing(run, command, cause):
    wavfile.write("mono.wav", 8000, np.zeros(100, np.int16))
    outcome = run(command)
    assert outcome.status == 2 and cause in outcome.err
    assert not Path("b.wav").exists()


def test_a_sweep_takes_a_preset(run):
    options = "--preset ssb --scenario hf --over snr-db=14 --trials 1 --workers 1 --json"
    with open(run(f"sweep per {options}").json["csv"]) as file:
        settings = json.loads(next(csv.DictReader(file))["settings"])
    assert (settings["code"], settings["doppler_bins"]) == ("ldpc-1/2", 40)
