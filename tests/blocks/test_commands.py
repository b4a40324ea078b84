"""otfsod loopback and otfsod companion."""

import json
import os
import sys

import pytest
from click.testing import CliRunner

from otfsod_cli.commands import companion
from otfsod_cli.main import cli


def invoke(*words):
    return CliRunner().invoke(cli, list(words))


def loopback(*options):
    result = invoke("loopback", "--json", "--bits", "700000", *options)
    assert result.exit_code == 0, result.output
    return json.loads(result.output)


def test_the_default_loopback_carries_a_million_bits():
    result = json.loads(invoke("loopback", "--json").output)
    assert result["bits"] >= 1_000_000
    assert result["bit_errors"] < result["bits"] / 10_000
    assert 0 < result["nmse"] < 1e-4
    assert result["real_time_factor"] == pytest.approx(result["air_time_s"] / result["run_time_s"])


def test_the_error_rate_on_noise_alone_is_the_textbooks():
    result = loopback("--scenario", "awgn", "--snr-db", "6")
    assert result["bits"] == 12 * 61440
    # Q(sqrt(10**0.6))
    assert result["ber"] == pytest.approx(0.0230, rel=0.05)


def test_the_papers_method_works_where_its_baseline_fails():
    assert loopback("--estimator", "two-stage", "--detector", "mrc")["ber"] < 1e-3
    assert loopback("--estimator", "embedded", "--detector", "mrc")["ber"] > 0.1


def test_true_and_estimated_paths_stand_side_by_side():
    lines = invoke("loopback", "--bits", "1").output.splitlines()
    rows = [[half.split() for half in line.split("|")] for line in lines[2 : lines.index("")]]
    assert len(rows) >= 4
    assert all(true[:2] == estimated[:2] for true, estimated in rows)
    assert [line.split()[0] for line in lines[-3:]] == ["NMSE", "BER", "Speed"]


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ("--max-delay-s 1e-5", "zero pad"),
        ("--estimator two-stage --max-doppler-hz 3e6", "Doppler"),
        ("--estimator two-stage --training flat", "needs the cosine"),
        ("--snr-db nan", "finite"),
        ("--delay-bins 99999999", "at most"),
    ],
)
def test_an_impossible_setting_is_named(options, text):
    result = invoke("loopback", *options.split())
    assert (result.exit_code, text in result.output) == (2, True), result.output


@pytest.fixture
def launches(monkeypatch, tmp_path):
    calls = []
    monkeypatch.setattr(os, "execve", lambda *arguments: calls.append(arguments))
    monkeypatch.setattr(companion, "_require_window_system", lambda: None)
    monkeypatch.setenv("GRC_BLOCKS_PATH", "others")
    monkeypatch.chdir(tmp_path)
    return calls


def test_companion_opens_a_copy_of_an_example_with_our_blocks(launches, tmp_path):
    assert invoke("companion", "qt_loopback").exit_code == 0
    copy = tmp_path / "qt_loopback.grc"
    _, words, environment = launches[0]
    assert words == [sys.executable, "-m", "gnuradio.grc", str(copy)]
    assert "otfsod_path_map" in copy.read_text()
    ours, others = environment["GRC_BLOCKS_PATH"].split(os.pathsep)
    assert ("otfsod_equaliser.block.yml" in os.listdir(ours), others) == (True, "others")
    copy.write_text("edited")
    invoke("companion", "qt_loopback")
    assert copy.read_text() == "edited"


def test_companion_lists_the_examples_when_it_finds_no_such_flowgraph(launches):
    result = invoke("companion", "missing.grc")
    assert (result.exit_code, "paper_chain" in result.output, launches) == (2, True, [])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can lack a display")
def test_companion_says_when_there_is_no_display(monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    result = invoke("companion")
    assert (result.exit_code, "needs a display" in result.output) == (2, True)
