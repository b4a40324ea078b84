"""Options that do nothing, defaults that do not fit, and slips that would lose data."""

import os
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def line(tmp_path):
    Path(tmp_path, "in").write_text("hello")


@pytest.mark.parametrize(
    ("idle", "level"),
    [
        ("--interferer-hz 1e3", "--interferer-db"),
        ("--pulse-duty 0.1", "--pulse-db"),
        ("--neighbour-edge-hz 9e3", "--neighbour-db"),
        ("--step-period-s 1", "--gain-step-db"),
    ],
)
def test_an_option_that_needs_a_level_says_so(run, idle, level):
    run("tx in a.wav --bandwidth 12500")
    assert f"Without {level}" in run(f"channel a.wav b.cf32 {idle}").err
    assert "Without" not in run(f"channel a.wav b.cf32 {idle} {level} 3").err


def test_clipping_an_integer_output_is_told_of(run):
    run("tx in a.cf32")
    assert "clipped" not in run("channel a.cf32 b.cs16 --scenario awgn").err
    assert "b.cs16 is clipped" in run("channel a.cf32 b.cs16 --snr-db -5").err
    assert "clipped" not in run("channel a.cf32 b.cf32 --snr-db -5").err


def test_tx_with_its_arguments_swapped_keeps_the_file(run):
    run("tx in a.cf32")
    outcome = run("tx a.cf32 in")
    assert outcome.status == 2 and "comes first" in outcome.err
    assert Path("in").read_text() == "hello"


def test_the_default_zero_pad_gives_way_to_a_short_block(run):
    assert run("tx in a.cf32 --delay-bins 32 --json").json["grid"]["zero_pad"] == 4
    assert run("rx a.cf32 out --delay-bins 32").status == 0
    assert "zero_pad" in run("tx in a.cf32 --delay-bins 32 --zero-pad 32").err


@pytest.mark.parametrize("options", ["--harsh", "--neighbour-db 10", "--scenario ntn-tdl-c"])
def test_the_channels_defaults_shrink_with_the_signal(run, options):
    run("tx in a.wav --bandwidth 12500 --sample-rate 48e3 --code ldpc-1/3")
    outcome = run(f"channel a.wav b.wav {options}")
    assert outcome.status == 0 and "scaled down" in outcome.err
    assert run("rx b.wav out").status == 0
    assert run(f"channel a.wav b.wav {options} --carrier-offset-hz 5e5").status == 2


def test_a_link_runs_with_standard_error_closed(start, free_port):
    air = f"tcp://:{free_port()} tcp://:{free_port()} --kiss {free_port()}"
    end = start(f"link {air} --bandwidth 12500 --json", preexec_fn=lambda: os.close(2))
    assert b'"version"' in end.stdout.readline()
    end.terminate()
    assert end.wait(30) == 0
