"""The least versions are checked, and the manual states the same ones."""

import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
CHECK = ROOT / "scripts" / "check-versions"


def test_this_system_passes_and_an_old_one_is_named(tmp_path):
    assert subprocess.run([CHECK, sys.executable]).returncode == 0
    (tmp_path / "libhwy.pc").write_text("Name: libhwy\nDescription: old\nVersion: 0.16.0\n")
    (tmp_path / "numpy.py").write_text("__version__ = '1.21.5'")
    old = os.environ | {"PKG_CONFIG_PATH": str(tmp_path), "PYTHONPATH": str(tmp_path)}
    done = subprocess.run([CHECK, sys.executable], env=old, capture_output=True, text=True)
    assert done.returncode == 1
    assert "Highway 1.0.3 or later, but this system has 0.16.0" in done.stderr
    assert "NumPy 1.24 or later, but this system has 1.21.5" in done.stderr


def test_the_manual_states_each():
    least = re.findall(r'^at_least "?([A-Za-z ]+?)"? ([\d.]+) ', CHECK.read_text(), re.MULTILINE)
    manual = (ROOT / "docs" / "install.md").read_text()
    assert len(least) == 7
    assert [pair for pair in least if "| {} | {} |".format(*pair) not in manual] == []
