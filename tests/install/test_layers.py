"""The kernels never link GNU Radio, and the modem never imports it."""

import ast
import re
import subprocess
import sys
from pathlib import Path

from otfsod import _core

ROOT = Path(__file__).parents[2]
GNU_RADIO = {"gnuradio", "pmt"}


def imported_packages(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level == 0:
            yield node.module.partition(".")[0]


def test_kernels_neither_include_nor_link_gnu_radio():
    includes = [
        name
        for file in (ROOT / "lib").rglob("*.[ch]*")
        for name in re.findall(r'#\s*include\s*[<"]([^/>"]+)', file.read_text())
    ]
    assert "hwy" in includes
    assert not GNU_RADIO.intersection(includes)
    libraries = re.findall(r"(lib\S+) =>", subprocess.getoutput(f"ldd '{_core.__file__}'"))
    assert any("fftw3f" in name for name in libraries)
    assert not [name for name in libraries if "gnuradio" in name]


def test_each_layer_imports_only_those_under_it():
    for folder, needed, barred in [
        ("python", "numpy", GNU_RADIO | {"otfsod_cli", "click"}),
        ("gr-otfsod", "otfsod", {"otfsod_cli"}),
    ]:
        found = {(p, f) for f in (ROOT / folder).rglob("*.py") for p in imported_packages(f)}
        assert needed in {package for package, _ in found}
        assert not [(package, file) for package, file in found if package in barred]


def test_loading_the_whole_modem_loads_no_gnu_radio():
    code = """
import importlib, pkgutil, sys, otfsod
for module in pkgutil.walk_packages(otfsod.__path__, "otfsod."):
    importlib.import_module(module.name)
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "otfsod._framing.frame" in loaded
    assert not GNU_RADIO.intersection(loaded)
