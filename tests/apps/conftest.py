import random
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from otfsod_cli.main import cli
from outcome import Outcome


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """Runs an otfsod command line in this process, in a scratch folder."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as exit:
            cli.main(line.split(), "otfsod")
        return Outcome(exit.value.code, *capfd.readouterr())

    return run


@pytest.fixture
def start(tmp_path):
    """Starts an otfsod command line as a process with pipes, in the same folder as `run`."""
    processes = []

    def start(line, **options):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        command = [sys.executable, "-m", "otfsod_cli", *line.split()]
        processes.append(subprocess.Popen(command, cwd=tmp_path, **pipes | options))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture
def message(tmp_path):
    """The bytes of the file `in`, which fills two bursts and part of a third."""
    data = random.Random(0).randbytes(80000)
    Path(tmp_path, "in").write_bytes(data)
    return data


@pytest.fixture
def free_port():
    """Gives a loopback port that nothing is using."""

    def free_port():
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            return probe.getsockname()[1]

    return free_port
