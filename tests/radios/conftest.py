"""Runs programs on the real gr-soapy, with the pretend radio as its only driver and no network."""

import os
import subprocess
from pathlib import Path

import pytest

from radios.bench import ISOLATED, Bench

SOURCE = Path(__file__).with_name("pretend_radio.cc")


@pytest.fixture(scope="session")
def pretend_driver(tmp_path_factory):
    """The folder that holds the built driver."""
    try:
        refusal = subprocess.run([*ISOLATED, "true"], capture_output=True, text=True).stderr
    except FileNotFoundError as error:
        refusal = str(error)
    if refusal:
        pytest.skip(f"a Soapy device may be opened only in a network namespace: {refusal.strip()}")
    folder = tmp_path_factory.mktemp("modules")
    build = [os.environ.get("CXX", "c++"), "-std=c++17", "-O1", "-Wall", "-shared", "-fPIC"]
    subprocess.run([*build, SOURCE, "-o", folder / "libpretend.so", "-lSoapySDR"], check=True)
    return folder


@pytest.fixture
def bench(pretend_driver, tmp_path):
    with Bench(pretend_driver, tmp_path) as made:
        yield made
