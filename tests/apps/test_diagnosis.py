"""When much is lost, rx names the cause, and its advice works."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import otfsod
from otfsod._diagnosis import wording
from reference import faults
from reference.interferers import carrier

COUNT = 400_000


def noise(count, level):
    return level * np.random.default_rng(0).standard_normal(2 * count, np.float32).view(
        np.complex64
    )


def complaint(run, samples, options=""):
    samples.astype(np.complex64).tofile("x.cf32")
    outcome = run(f"rx x.cf32 out --json {options}")
    assert (outcome.status, Path("out").exists()) == (1, False)
    assert outcome.json["diagnosis"] in outcome.err
    return outcome.json["diagnosis"]


@pytest.mark.parametrize("fault", faults.FAULTS, ids=lambda fault: fault.__name__)
def test_each_fault_is_named(fault):
    """With the first seed at which it loses much. The benchmark has the other widths."""
    runs = (faults.finding(fault, faults.WIDTHS["12.5 kHz"], seed)[0] for seed in range(8))
    assert next(filter(None, runs))["kind"] == faults.FAULTS[fault]


def test_a_narrow_signal_beyond_the_search_is_not_put_down_to_the_rate():
    link = faults.Link(faults.WIDTHS["12.5 kHz"], 0)
    wide = link.resampled(link.clean(), 480e3 / link.rate)
    wide = wide * carrier(wide.size, 60e3 * 15.36e6 / 480e3) + noise(wide.size, 0.05)
    found = otfsod.diagnose(wide, link.grid, sample_rate=480e3, max_offset_hz=20e3)
    assert (found.kind, found.is_cause) == ("offset", True)
    assert found.evidence["offset_hz"] == pytest.approx(60e3, abs=400)
    assert "max_offset_hz=" in str(found)
    assert otfsod.diagnose(wide, link.grid, sample_rate=480e3, **found.evidence["remedy"]) is None


def test_a_foreign_signal_is_described_and_no_cause_is_named():
    spectrum = np.fft.fft(noise(COUNT, 0.1))
    spectrum[: COUNT // 8] *= 10
    found = otfsod.diagnose(np.fft.ifft(spectrum))
    assert (found.kind, found.is_cause) == ("other-signal", False)
    assert found.evidence["width_hz"] == pytest.approx(1.92e6, rel=0.05)
    assert found.evidence["centre_hz"] == pytest.approx(0.96e6, rel=0.05)
    assert found.evidence["level_db"] == pytest.approx(20, abs=1)


def test_every_kind_is_in_the_manual():
    manual = (Path(__file__).parents[2] / "docs" / "diagnosis.md").read_text()
    assert [kind for kind in wording._WORDS if f"`{kind}`" not in manual] == []


def test_compression_is_told_of_though_nothing_is_lost(run, sent):
    samples = np.pad(sent("--code ldpc-1/2"), 5000)
    hiss = noise(len(samples), 0.01)
    (samples + hiss).tofile("x.cf32")
    assert "compressing" not in run("rx x.cf32 out").err
    limited = samples / np.maximum(np.abs(samples) / 0.35, 1)
    (limited + hiss).astype(np.complex64).tofile("x.cf32")
    outcome = run("rx x.cf32 out")
    assert outcome.status == 0 and "may be compressing" in outcome.err
    outcome = run("inspect x.cf32 --json")
    assert "may be compressing" in outcome.err
    # Bussgang's theorem: the distortion is what the limiter adds beside a scaled copy.
    data = slice(5000 + 70_000, 5000 + 130_000)
    copy = np.vdot(samples[data], limited[data]) / np.vdot(samples[data], samples[data]) * samples
    sdr_db = 10 * np.log10(np.var(copy[data]) / np.var((limited - copy)[data]))
    assert sdr_db - 1.5 < outcome.json["bursts"][0]["data_snr_db"] < sdr_db + 2.5


@pytest.fixture
def sent(run):
    Path("in").write_bytes(bytes(range(256)) * 30)

    def sent(options=""):
        run(f"tx in sent.cf32 {options}")
        return np.fromfile("sent.cf32", np.complex64)

    return sent


def test_misread_samples_are_not_taken_for_interference(run, sent):
    sent("--format cs16")
    lines = run("rx sent.cf32 out --json").json["diagnosis"].splitlines()
    assert lines[1:] == ["The sample format is wrong: it decodes with --format cs16."]


@pytest.mark.parametrize(
    ("sender", "receiver", "advice"),
    [
        ("--delay-bins 128", "", "--delay-bins 128 --doppler-bins 64 --zero-pad 32"),
        ("--bandwidth 25e3 --sample-rate 96e3", "--bandwidth 12500", "--bandwidth 25000"),
    ],
)
def test_another_grid_is_named_in_full(run, sent, sender, receiver, advice):
    rate = "15.36e6" if not receiver else "96e3"
    samples = sent(f"{sender} --sample-rate {rate} --data-frames 2")[:300_000]
    assert f"decodes with {advice}" in complaint(run, samples, f"{receiver} --sample-rate {rate}")


def follow_advice(run, name, flag):
    advice = re.search(r"it decodes with (.*)\.$", run(f"rx {name} out --json").json["diagnosis"])[
        1
    ]
    assert advice.startswith(flag)
    assert run(f"rx {name} out {advice}").status == 0
    assert Path("out").read_bytes() == Path("in").read_bytes()


def test_swapped_i_and_q(run, sent):
    sent().view(np.float32).reshape(-1, 2)[:, ::-1].tofile("x.cf32")
    follow_advice(run, "x.cf32", "--swap-iq")


@pytest.mark.parametrize(("real", "assumed"), [("cs16", "cf32"), ("cf32", "cs8"), ("cu8", "cs16")])
def test_wrong_format(run, sent, real, assumed):
    sent(f"--format {real}")
    shutil.move("sent.cf32", f"x.{assumed}")
    follow_advice(run, f"x.{assumed}", f"--format {real}")


@pytest.mark.parametrize("rate", [10e6, 15.625e6, 30.72e6])
def test_wrong_rate(run, sent, rate):
    samples = np.pad(sent(f"--sample-rate {rate}"), 100_000)
    (samples + noise(len(samples), 0.05)).tofile("x.cf32")
    follow_advice(run, "x.cf32", f"--sample-rate {rate / 1e6:g}e6")


def partial(run, samples):
    samples.astype(np.complex64).tofile("x.cf32")
    outcome = run("rx x.cf32 out --json")
    assert (outcome.status, outcome.json["packets"] > 0) == (1, True)
    assert outcome.json["diagnosis"] in outcome.err
    return outcome.json["diagnosis"]


@pytest.fixture
def bursts(run, message):
    """Several short ones."""
    run("tx in sent.cf32 --constellation 64qam --code 3/4 --data-frames 1")
    return np.fromfile("sent.cf32", np.complex64)


def test_clipping_that_loses_only_a_part(run, bursts):
    bursts[len(bursts) // 2 :] *= 8
    diagnosis = partial(run, np.clip(bursts.view(np.float32), -1, 1).view(np.complex64))
    assert re.match(r"\d\d% was lost", diagnosis)
    assert "clipping" in diagnosis


def test_noise_that_loses_only_a_part(run, bursts):
    late = np.arange(len(bursts)) > len(bursts) / 2
    assert "too weak" in partial(run, bursts + late * noise(len(bursts), 0.08))


def test_a_recording_that_ends_early(run, bursts):
    assert "end early" in partial(run, bursts[: 3 * 2 * (2 * 512 * 64 + 24 + 512)])


def test_a_small_loss_gets_no_diagnosis(run, message):
    run("tx in sent.cf32")
    samples = np.fromfile("sent.cf32", np.complex64)
    samples[10 * 65536 : 11 * 65536] = 0
    samples.tofile("x.cf32")
    outcome = run("rx x.cf32 out --json")
    assert (outcome.status, outcome.json["diagnosis"]) == (1, None)


def test_a_carrier_is_named_whether_or_not_it_is_removed(run, sent):
    samples = np.pad(sent("--constellation 16qam"), 20_000)
    samples = samples + noise(len(samples), 0.01) + 2.5 * carrier(len(samples), -2e6)
    diagnosis = complaint(run, samples, "--no-front-end")
    assert "would remove a carrier at -2000.0 kHz (+8 dBFS)" in diagnosis
    outcome = run("rx x.cf32 out --json")
    assert (outcome.status, outcome.json["diagnosis"]) == (0, None)
    assert "Removed a carrier at -2000.0 kHz (+20 dB)." in outcome.err
    (entry,) = outcome.json["interference"]
    assert entry["level_db"] == pytest.approx(20, abs=0.5)


def test_swapped_i_and_q_under_a_carrier(run, sent):
    samples = np.pad(sent(), 20_000)
    (samples + carrier(len(samples), 2e6)).conj().tofile("x.cf32")
    follow_advice(run, "x.cf32", "--swap-iq")
