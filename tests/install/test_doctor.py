import os
import subprocess
import sys
from unittest import mock

from otfsod_cli.commands.doctor import _SOAPY_DRIVERS, _probe


def doctor(folder):
    """Run with `folder` ahead of every installed package, and in place of the Soapy drivers."""
    places = ("PYTHONPATH", "SOAPY_SDR_ROOT", "SOAPY_SDR_PLUGIN_PATH")
    environment = os.environ | dict.fromkeys(places, str(folder))
    command = [sys.executable, "-m", "otfsod_cli", "doctor"]
    return subprocess.run(command, env=environment, cwd=folder, capture_output=True, text=True)


def test_a_sound_install_passes(tmp_path):
    done = doctor(tmp_path)
    assert done.returncode == 0, done.stdout
    passed = {line[8:21].strip() for line in done.stdout.splitlines() if line.startswith("ok")}
    assert {"kernels", "modem", "GNU Radio", "blocks", "definitions"} <= passed
    assert "absent  Soapy        no driver is installed" in done.stdout
    assert "apt install soapysdr-module-all" in done.stdout


def test_soapy_drivers_are_named_without_being_loaded(tmp_path):
    for name in ("libHackRFSupport.so", "librtlsdrSupport.so"):
        (tmp_path / name).write_text("not a library")
    with mock.patch.dict(os.environ, SOAPY_SDR_ROOT="none", SOAPY_SDR_PLUGIN_PATH=str(tmp_path)):
        assert _probe(_SOAPY_DRIVERS) == (True, "HackRF, rtlsdr")


def test_broken_parts_are_named_with_their_remedies(tmp_path):
    (tmp_path / "sgp4.py").write_text("import os; os._exit(7)")
    (tmp_path / "gnuradio").mkdir()
    (tmp_path / "gnuradio/__init__.py").touch()
    (tmp_path / "gnuradio/gr.py").write_text("raise ImportError('multiarray failed to import')")
    done = doctor(tmp_path)
    assert done.returncode == 1
    for text in ("ended with status 7", "install sgp4 numpy==", "multiarray", "with the NumPy"):
        assert text in done.stdout
    assert done.stdout.count("BROKEN") == 2
