import csv
import json
import math
import pathlib
import shutil
import subprocess
import sys
import time

import pytest
from click.testing import CliRunner

from otfsod_cli.main import cli

SMALL = "--delay-bins 128 --doppler-bins 16 --zero-pad 24"
LONG = f"ber --over snr-db=6,14 --compare detector=soft,mrc --errors 9000 --trials 80 {SMALL}"
STORED = pathlib.Path(__file__).parent / "samples" / "sweep-v1.csv"


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    file = tmp_path_factory.mktemp("sweep") / "whole.csv"
    assert invoke(f"{LONG} --workers 1", "-o", str(file)).exit_code == 0
    return file


def invoke(line, *more):
    return CliRunner().invoke(cli, ["sweep", *line.split(), *more])


def rows(file):
    with open(file, newline="") as stream:
        return list(csv.DictReader(stream))


def means(line):
    result = invoke(f"{line} --workers 1 -o out.csv")
    assert result.exit_code == 0, result.output
    curves = {}
    for row in rows("out.csv"):
        curves.setdefault(row["curve"], []).append(float(row["mean"]))
    return curves


def test_ber_in_plain_noise_follows_the_closed_form():
    curves = means(f"ber --scenario awgn --over snr-db=3:6:3 --trials 40 {SMALL}")
    expected = [math.erfc(math.sqrt(10 ** (snr / 10) / 2)) / 2 for snr in (3, 6)]
    assert list(curves) == ["joint + soft, flat training", "true channel", "matched-filter bound"]
    for curve in curves.values():
        assert curve == pytest.approx(expected, rel=0.06)
    assert pathlib.Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_nmse_against_a_channel_option_for_each_estimator():
    curves = means(
        "nmse --over max-doppler-hz=5e3,37.5e3 --compare estimator=joint,two-stage,embedded "
        "--path-count 1 --unit-power --trials 30"
    )
    energy = 64 * 10**1.2 * (256 + 2 * 10**1.4 + 10**2.8)
    assert curves["bound"] == pytest.approx([1 / energy] * 2)
    assert max(curves["joint"] + curves["two-stage"]) < 3 / energy
    assert curves["embedded"][0] < 3 / energy and curves["embedded"][1] > 1


def test_packets_are_all_lost_far_under_the_threshold_and_none_far_over_it():
    curves = means(
        "per --scenario off-grid --compare estimator=receiver,joint --over snr-db=-3,16 "
        "--data-frames 1 --trials 2"
    )
    names = ["receiver", "joint", "true channel", "matched-filter bound"]
    assert curves == {name: [1, 0] for name in names}


def test_ldpc_clears_noise_in_which_the_convolutional_code_loses_everything():
    curves = means(
        "per --scenario awgn --estimator joint --compare code=1/2,ldpc-1/2,ldpc-1/5 "
        "--over snr-db=-3.5,1.4 --data-frames 2 --trials 2 --no-references"
    )
    assert list(curves.values()) == [[1, 1], [1, 0], [0, 0]]


def test_ldpc_reaches_the_whole_receiver_and_the_references():
    curves = means(
        "per --scenario awgn --code ldpc-1/5 --over snr-db=-6,-3 --data-frames 1 --trials 2"
    )
    assert list(curves.values()) == [[1, 0]] * 3


def test_impairments_reach_the_receiver_and_not_the_references():
    curves = means(
        "per --scenario awgn --over dc-offset-db=-30,60 --adc-bits 8 --data-frames 1 --trials 1"
    )
    assert curves["receiver, flat training"] == [0, 1]
    assert curves["true channel"] == [0, 0]


@pytest.mark.parametrize(
    ("axes", "wanted"),
    [
        ("--over max-delay-s=1e-6,1e-4", []),
        ("--over snr-db=20 --compare max-delay-s=1e-6,1e-4", ["true channel, max-delay-s 1e-06"]),
    ],
)
def test_the_true_channel_is_left_out_only_where_echoes_pass_the_zero_pad(axes, wanted):
    link = "--scenario off-grid --data-frames 1 --packet-bytes 100 --trials 1"
    assert [name for name in means(f"per {axes} {link} {SMALL}") if "true" in name] == wanted


def test_values_that_differ_in_a_late_digit_each_get_a_curve():
    axes = "--over snr-db=10 --compare seed=20250101,20250102"
    curves = means(f"nmse {axes} --no-references --trials 1 {SMALL}")
    assert list(curves) == ["seed 20250101", "seed 20250102"]


def test_a_point_ends_on_its_error_count(uninterrupted):
    noisy, clean = (row for row in rows(uninterrupted) if row["curve"] == "soft")
    assert 9000 <= int(noisy["errors"]) < 10_000 and int(noisy["trials"]) < 80
    assert int(clean["trials"]) == 80


def test_a_killed_sweep_resumes_to_the_same_file_on_other_workers(uninterrupted):
    command = [sys.executable, "-m", "otfsod_cli", "sweep", *LONG.split(), "-o", "out.csv"]
    with subprocess.Popen(
        [*command, "--workers", "2", "--trials", "1000000"], stdout=subprocess.PIPE
    ) as process:
        while process.poll() is None and not pathlib.Path("out.csv").exists():
            time.sleep(0.005)
        process.kill()
        process.communicate(timeout=30)  # The pipe closes only once the workers have ended too.
    assert 0 < max(int(row["trials"]) for row in rows("out.csv")) < 80
    resumed = subprocess.run([*command, "--workers", "3", "--json"], capture_output=True, text=True)
    assert "Resuming" in resumed.stderr
    assert rows("out.csv") == rows(uninterrupted)
    points = json.loads(resumed.stdout)["points"]
    assert [point["mean"] for point in points] == [float(row["mean"]) for row in rows("out.csv")]


def test_a_dask_cluster_gives_the_same_file(uninterrupted):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        result = invoke(f"{LONG} -o out.csv --scheduler {cluster.scheduler_address}")
        assert result.exit_code == 0, result.output
        assert cluster.scheduler.n_tasks > 0
    assert rows("out.csv") == rows(uninterrupted)


def test_a_stored_file_of_version_1_is_taken_up_and_extended():
    shutil.copy(STORED, "out.csv")
    means(f"nmse --over snr-db=10,20 --trials 3 {SMALL}")
    extended = rows("out.csv")
    assert [row["trials"] for row in extended] == ["5", "3", "5", "3"]
    for new, old in zip(extended[::2], rows(STORED), strict=True):
        assert (new["mean"], new["settings"]) == (old["mean"], old["settings"])


@pytest.mark.parametrize(
    ("separator", "decimal_mark", "encoding"),
    [(",", ".", "utf-8-sig"), (";", ",", "cp1252"), ("\t", ".", "utf-16")],
)
def test_a_file_that_a_spreadsheet_saved_is_taken_up(separator, decimal_mark, encoding):
    stored = rows(STORED)
    with open("out.csv", "w", newline="", encoding=encoding) as stream:
        writer = csv.DictWriter(stream, stored[0], delimiter=separator)
        writer.writeheader()
        for row in stored:
            writer.writerow({name: text.replace(".", decimal_mark) for name, text in row.items()})
        writer.writerow({})
    means(f"nmse --over snr-db=10 --trials 1 {SMALL}")
    assert rows("out.csv") == stored


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('seed"": 0', 'seed"": 7', "other settings (seed 7)"),
        ("\n1,", "\n2,", "format version 2"),
        ("format_version", "name", "not a sweep's file"),
        (",5,", ",five,", "line 2"),
        (",5,", ",-5,", "line 2"),
        ("\n1,nmse,bound", "\nTotal,nmse,bound", "line 3, is damaged: its format_version"),
        (",variance,", ",spread,", "line 2, is damaged: it has no variance"),
    ],
)
def test_a_file_that_cannot_be_resumed_is_left_alone(old, new, message):
    text = STORED.read_text().replace(old, new)
    pathlib.Path("out.csv").write_text(text)
    result = invoke(f"nmse --over snr-db=10 --workers 1 -o out.csv {SMALL}")
    assert result.exit_code == 2 and message in result.output
    assert pathlib.Path("out.csv").read_text() == text


def test_an_edited_path_file_is_not_resumed():
    line = f"nmse --paths paths.txt --over snr-db=10 --trials 2 --workers 1 -o out.csv {SMALL}"
    for doppler_hz, status in ((20e3, 0), (30e3, 2)):
        pathlib.Path("paths.txt").write_text(f"1e-6 {doppler_hz} 0\n")
        assert invoke(line).exit_code == status


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--over colour=1,2", "'colour' cannot be swept"),
        ("--over snr-db", "has no values"),
        ("--over snr-db=0:10:0", "FIRST:LAST:STEP"),
        ("--over snr-db=0:1e9:1", "1 to 1000 values"),
        ("--over snr-db=nan", "finite"),
        ("--over alpha=1,2", "alpha has no effect"),
        ("--over seed=0:999:1 --compare snr-db=0:99:1", "limit is 10000"),
        ("--compare snr-db=1,2", "varied twice"),
        ("--estimator two-stage --training flat", "needs the cosine"),
        ("--estimator two-stage --cosine-frequency 1", "under 15000 Hz"),
        ("--max-delay-s 1e-4", "past the zero pad of 32"),
        ("--harsh", "need the whole receiver"),
        ("per --detector mrc", "its own detector"),
        ("per --packet-bytes 100000", "holds at most"),
        ("nmse --estimator true", "must be one of"),
        ("-o out.png", "must end in .csv"),
        ("nmse -o missing/out.csv", "missing/out.csv: No such file"),
        ("--scheduler inproc://unused", "not both"),
    ],
)
def test_unusable_settings_are_named_and_leave_no_file(line, message):
    result = invoke(f"{line} --workers 1")
    assert result.exit_code == 2 and message in result.output
    assert not list(pathlib.Path().iterdir())


def test_satellites_that_arrive_apart_are_swept(run):
    link = "--code ldpc-1/2 --data-frames 2 --no-references --workers 1 --json -o out.csv"
    sky = "--scenario pass --satellites 4 --start-s 280 --alignment none"
    points = run(f"sweep per --over snr-db=-3,4 --trials 1 {sky} {link}").json["points"]
    assert [point["mean"] for point in points] == [1, 0]


def test_a_code_that_would_be_ignored_is_warned_of():
    line = f"ber --trials 1 --workers 1 {SMALL}"
    assert "--code is ignored" in invoke(f"{line} --code ldpc-1/2").output
    assert "ignored" not in invoke(line).output


def test_a_detector_in_the_working_folder_runs_on_the_workers(start, tmp_path):
    code = (
        "import otfsod\n\ndef detect(*given, **more):\n    return otfsod.detect(*given, **more)\n"
    )
    (tmp_path / "mine.py").write_text(code)
    line = (
        f"sweep --over snr-db=5 --compare detector=soft,mine:detect --trials 2 {SMALL} -o out.csv"
    )
    for workers in (2, 1):
        _, errors = start(f"{line} --workers {workers} --no-references").communicate()
    assert b"Resuming" in errors
    ours, theirs = rows("out.csv")
    assert (theirs["curve"], theirs["mean"]) == ("detect", ours["mean"])


def test_both_waveforms_share_a_plot_against_eb_n0():
    channel = "--scenario tdl-c --speed-kmh 100 --carrier-hz 4e9 --estimator true"
    curves = means(f"ber --over ebn0-db=5 --compare waveform=otfs,ofdm {channel} --trials 3")
    assert curves["matched-filter bound"] < curves["otfs"] < curves["ofdm"]
