"""Everything in `examples/` runs as a user would run it, and shows what it says it does."""

import re
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import yaml

import otfsod

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"


def printed(name, folder):
    command = [sys.executable, EXAMPLES / name]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def curves(text):
    blocks = [block.splitlines() for block in text.strip().split("\n\n") if block[0] != "*"]
    return {name: [float(row.split()[1]) for row in rows] for name, _, *rows in blocks}


def test_a_students_detector_takes_under_15_lines(tmp_path):
    assert len((EXAMPLES / "own_detector.py").read_text().splitlines()) < 15
    found = curves(printed("own_detector.py", tmp_path))
    assert found["soft"][-1] < found["lmmse"][-1] < found["matched_filter"][-1] < 0.25
    assert (tmp_path / "own_detector.png").exists()


def test_afdm_is_as_good_as_otfs_with_the_same_detector(tmp_path):
    found = curves(printed("afdm.py", tmp_path))
    for otfs, afdm in zip(found["otfs"][:4], found["Afdm"], strict=False):
        assert 0.7 < afdm / otfs < 1.4


def test_the_blocks_cross_gnu_radios_channel_models(tmp_path):
    assert "40 of 40 packets" in printed("gnuradio_channels.py", tmp_path)


def test_the_notebook_runs_and_resolves_the_aliases(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(EXAMPLES / "overspread_doppler.ipynb", 4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 5
    text = "".join(output.get("text", "") for output in outputs)
    assert text.count("[(2, 35), (7, -42), (10, 11)]") == 3


def test_the_version_is_the_same_everywhere():
    (declared,) = re.findall(r'^version = "(.*)"', (ROOT / "pyproject.toml").read_text(), re.M)
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert otfsod.__version__ == declared == citation["version"]
