"""Each documented install, made outside the checkout and run from a clean shell."""

import json
import os
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
WHICH_NUMPY = "import numpy; print(numpy.__version__, numpy.__file__)"
OUR_NUMPY = f"{np.__version__} {np.__file__}"


def run(*command, status=0, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr if status else done.stdout.strip()


def clean_shell(folder, **variables):
    environment = {"PATH": "/usr/bin:/bin", "HOME": str(folder), **variables}
    return lambda *command, status=0: run(*command, status=status, cwd=folder, env=environment)


def make_venv(folder, *options):
    run(sys.executable, "-m", "venv", *options, folder)
    return folder


def pip_install(prefix, *arguments):
    run(prefix / "bin/python", "-m", "pip", "install", *arguments)


def check_file_link(prefix, shell, folder):
    data = np.random.default_rng(0).bytes(50_000)
    (folder / "sent").write_bytes(data)
    shell(prefix / "bin/otfsod", "tx", "sent", "air.sigmf-meta")
    shell(prefix / "bin/otfsod", "rx", "air.sigmf-meta", "received")
    assert (folder / "received").read_bytes() == data


def check_main_job(prefix, folder, python=None, **variables):
    shell, otfsod = clean_shell(folder, **variables), prefix / "bin/otfsod"
    python = python or prefix / "bin/python"
    blocks = shell(python, "-c", "from gnuradio import gr, otfsod; print(otfsod.__file__)")
    assert Path(blocks).is_relative_to(prefix)
    assert shell(python, "-c", WHICH_NUMPY) == OUR_NUMPY
    assert str(prefix / "share/gnuradio/grc/blocks") in shell(otfsod, "doctor")
    assert shell(otfsod, "--version").startswith("otfsod ")

    result = json.loads(shell(otfsod, "loopback", "--json"))
    assert result["bits"] >= 1e6
    assert result["bit_errors"] < 1e-3 * result["bits"]
    check_file_link(prefix, shell, folder)

    share = prefix / "share/gnuradio"
    for source, installed in [("grc", "grc/blocks"), ("apps/flowgraphs", "examples/otfsod")]:
        names = {file.name for file in (ROOT / source).iterdir() if file.suffix in (".yml", ".grc")}
        assert names == {file.name for file in (share / installed).iterdir()}
    grcc = Path(sys.base_prefix) / "bin/grcc"
    compiling = clean_shell(folder, GRC_BLOCKS_PATH=str(share / "grc/blocks"), **variables)
    compiling(python, grcc, "-o", folder, share / "examples/otfsod/paper_chain.grc")
    assert list(folder.glob("*.py"))


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run(ROOT / "scripts/wheel", folder)
    (built,) = folder.glob("*.whl")
    return built


def test_this_install_imports_in_a_clean_shell_with_gnu_radios_numpy(tmp_path):
    shell = clean_shell(tmp_path)
    shell(sys.executable, "-c", "from otfsod import *; from gnuradio.otfsod import *")
    assert shell(Path(sys.base_prefix) / "bin/python3", "-c", WHICH_NUMPY) == OUR_NUMPY


@pytest.mark.installs
def test_wheel(wheel, tmp_path):
    assert "gnuradio/__init__.py" not in zipfile.ZipFile(wheel).namelist()
    prefix = make_venv(tmp_path / "venv", "--system-site-packages")
    pip_install(prefix, wheel)
    check_main_job(prefix, tmp_path)


@pytest.mark.installs
def test_pip_from_git(tmp_path):
    prefix = make_venv(tmp_path / "venv", "--system-site-packages")
    pip_install(prefix, f"git+{ROOT.as_uri()}")
    check_main_job(prefix, tmp_path)


@pytest.mark.installs
def test_cmake_and_make_install(tmp_path):
    prefix, build = tmp_path / "prefix", tmp_path / "build"
    options = [f"-DCMAKE_INSTALL_PREFIX={prefix}", "-DOTFSOD_WERROR=ON"]
    # This interpreter has the Python libraries, which cmake does not install.
    run("cmake", "-S", ROOT, "-B", build, *options, env=os.environ | {"PYTHON": sys.executable})
    run("make", "-C", build, f"-j{os.cpu_count()}", "install")
    (packages,) = prefix.glob("lib/python*/site-packages")
    assert str(packages) in clean_shell(tmp_path)(prefix / "bin/otfsod", "doctor")
    check_main_job(prefix, tmp_path, sys.executable, PYTHONPATH=str(packages))


def without_build_tools(shell):
    """In a mount namespace, the compilers, FFTW and Highway are replaced by empty files."""
    patterns = {"lib": ["*/libfftw3*", "*/libhwy*"], "bin": ["*gcc*", "*g++*", "clang*"]}
    hidden = {
        str(file.resolve())
        for folder, names in patterns.items()
        for name in names
        for file in Path("/usr", folder).glob(name)
        if file.is_file()
    }
    script = "".join(f"mount --bind /dev/null {shlex.quote(file)}; " for file in hidden)
    inside = "unshare", "--map-root-user", "--mount", "sh", "-ec", script + 'exec "$@"', "sh"
    return lambda *command, status=0: shell(*inside, *command, status=status)


@pytest.mark.installs
def test_the_wheel_needs_no_compiler_and_no_libraries(wheel, tmp_path):
    prefix = make_venv(tmp_path / "venv")
    shell = without_build_tools(lambda *command, status: run(*command, status=status, cwd=tmp_path))
    # The ordinary build shows that the libraries really are out of reach.
    assert "libfftw3f" in shell(sys.executable, "-c", "import otfsod", status=1)
    shell("c++", "--version", status=126)
    shell(prefix / "bin/python", "-m", "pip", "install", "--only-binary=:all:", wheel)
    check_file_link(prefix, shell, tmp_path)
    licences = {Path(name).name for name in zipfile.ZipFile(wheel).namelist() if "licenses" in name}
    assert licences >= {"FFTW", "Highway", "LICENSE"}


@pytest.mark.installs
def test_without_gnu_radio(wheel, tmp_path):
    """The venv starts with GNU Radio's version of NumPy and nothing else, so pip is free to pick
    the newest of every other library, as on a system without Debian's matplotlib."""
    prefix, shell = make_venv(tmp_path / "venv"), clean_shell(tmp_path)
    python, otfsod = prefix / "bin/python", prefix / "bin/otfsod"
    pip_install(prefix, f"numpy=={np.__version__}")
    pip_install(prefix, wheel)
    assert shell(python, "-c", WHICH_NUMPY).split()[0] == np.__version__

    shell(python, "-c", "from otfsod import *")
    check_file_link(prefix, shell, tmp_path)
    assert "absent  GNU Radio" in shell(otfsod, "doctor")
    for command in ("loopback", "companion"):
        assert "apt install gnuradio" in shell(otfsod, command, status=2)
