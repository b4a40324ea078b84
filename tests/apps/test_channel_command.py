import inspect

import numpy as np
import pytest

from otfsod import Grid, Impairments, Transmitter
from otfsod._channels.scenarios import SCENARIOS, option_names
from otfsod._io import open_sink, open_source
from otfsod_cli.commands.channel import command


@pytest.fixture
def sent(tmp_path):
    """A weak recording that is mostly silence, in in.cf32."""
    transmitter = Transmitter()
    (burst,) = transmitter.send(bytes(5000)) + transmitter.flush()
    samples = np.pad(burst, (300_000, 100_000)) * np.float32(0.01)
    samples.tofile(tmp_path / "in.cf32")
    return samples


@pytest.fixture
def report(run):
    return lambda arguments: run(f"channel {arguments} --json").json


def test_every_option_of_the_library_has_a_flag():
    wanted = {option for name in SCENARIOS for option in option_names(name)}
    wanted |= set(inspect.signature(Impairments).parameters)
    assert wanted <= {parameter.name for parameter in command.params}


def test_snr_is_against_the_level_of_the_bursts(sent, report):
    level_db = report("in.cf32 out.cf32 --scenario awgn --snr-db 10")["level_db"]
    power = Transmitter().signal_power * 0.01**2
    assert level_db == pytest.approx(10 * np.log10(power), abs=0.1)
    noise = np.fromfile("out.cf32", np.complex64)[: len(sent)] - sent
    assert np.var(noise) == pytest.approx(power * 2 / 10, rel=0.025)


def test_noise_and_nan_between_bursts_do_not_count_as_signal(sent, report):
    clean = report("in.cf32 noisy.cf32 --scenario awgn --snr-db 25")["level_db"]
    with open("noisy.cf32", "ab") as file:
        np.full(100, np.nan, np.complex64).tofile(file)
    assert report("noisy.cf32 out.cf32")["level_db"] == pytest.approx(clean, abs=0.1)


def test_a_path_file_applies_at_the_recordings_rate_and_the_tail_is_kept(tmp_path, report):
    with open_sink("in.sigmf-meta", 10e6) as sink:
        sink.write(np.full(1000, 0.5, np.complex64))
    (tmp_path / "paths.txt").write_text("50e-6 2000 -6\n")
    (path,) = report("in.sigmf-meta out.sigmf-meta --paths paths.txt --snr-db inf")["paths"]
    assert (path["delay_s"], path["doppler_hz"]) == pytest.approx((50e-6, 2000))
    with open_source("out.sigmf-meta") as source:
        assert source.sample_rate == 10e6
        out = np.concatenate(list(source))
    echo = 0.5 * 10 ** (-6 / 20) * np.exp(2j * np.pi * 2000 * np.arange(1000) / 10e6)
    np.testing.assert_allclose(out, np.pad(echo, (500, len(out) - 1500)), atol=1e-4)


def test_a_pipe_gives_what_a_file_gives(sent, report, start):
    options = "--scenario drifting --harsh --adc-bits 12 --seed 3"
    report(f"in.cf32 out.cf32 {options}")
    piped, _ = start(f"channel - - {options}").communicate(sent.tobytes())
    out = np.fromfile("out.cf32", np.complex64)
    np.testing.assert_allclose(np.frombuffer(piped, np.complex64), out, atol=1e-5)
    assert len(out) < len(sent) + 2 * Grid().zero_pad


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("in.cf32 in.cf32", "is also the input"),
        ("in.cf32 paths.txt --paths paths.txt", "is also the input"),
        ("empty.cf32 out.cf32", "holds no signal"),
        ("absent.cf32 out.cf32", "No such file"),
        ("in.cf32 out.cf32 --satellites 2", "--satellites does not apply to scenario off-grid"),
        ("in.cf32 out.cf32 --snr-db nan", "snr_db is nan"),
        ("in.cf32 out.cf32 --sample-rate 1e6", "at least the symbol rate, 7680000"),
        ("in.cf32 out.cf32 --tle paths.txt", "holds no element sets"),
        ("in.cf32 - --json", "--json needs standard output"),
    ],
)
def test_unusable_input_is_refused_before_anything_is_written(arguments, cause, tmp_path, run):
    files = {"in.cf32": np.ones(99, np.complex64).tobytes(), "empty.cf32": b"", "paths.txt": b"0 0"}
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    result = run(f"channel {arguments}")
    assert result.status == 2
    assert cause in result.err
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == files
