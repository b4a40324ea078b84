"""Sweeps take the emulator's interferers, and the files from before them."""

import shutil
from pathlib import Path

LINK = "--data-frames 1 --scenario awgn --no-references --workers 1 --json -o out.csv"
STORED = Path(__file__).parent / "samples" / "sweep-v1-impairments.csv"


def test_a_file_of_release_0_1_with_impairments_is_extended(run):
    shutil.copy(STORED, "out.csv")
    (point,) = run(f"sweep per --over snr-db=20 --harsh --trials 2 {LINK}").json["points"]
    assert point["trials"] == 2


def test_a_band_of_noise_is_swept(run):
    noise = "--over interferer-db=-30,15 --interferer-bandwidth-hz 7e6 --snr-db 20"
    points = run(f"sweep per {noise} --trials 1 {LINK}").json["points"]
    assert [(p["settings"]["interferer_db"], p["mean"]) for p in points] == [(-30, 0), (15, 1)]
