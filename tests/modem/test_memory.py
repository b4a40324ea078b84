"""The receiver's memory as the system sees it, kernels and threads included."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = """
import json, sys
import numpy as np
import otfsod
from reference.trials import bursts, payloads_of, through_air

def megabytes(field):
    line = next(line for line in open("/proc/self/status") if line.startswith(field))
    return int(line.split()[1]) / 1024

def start_measuring():
    with open("/proc/self/clear_refs", "w") as file:
        file.write("5")
    return megabytes("VmRSS")

rng = np.random.default_rng(0)
"""


def run(code):
    command = [sys.executable, "-c", PROGRAM + code]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    if "clear_refs" in done.stderr or "/proc/self/status" in done.stderr:
        pytest.skip("this system does not show a process's peak memory")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("threads", [1, 2])
def test_it_does_not_grow_when_samples_come_faster_than_they_decode(threads):
    """240 MB of samples, of which a receiver with no bound on its backlog would hold most."""
    packets, sent, growth = run(f"""
sent, samples = bursts(constellation="64qam", code="ldpc-1/2")
heard = through_air(samples, rng, [(0, 9e3, 0.6), (7.3, -4e4, 0.6), (9000, 3e4, 0.5)], 22)
receiver = otfsod.Receiver(threads={threads})
receiver.process(np.tile(heard, 4)), receiver.flush()
before = start_measuring()
packets = sum(len(payloads_of(receiver.process(heard))) for _ in range(40))
packets += len(payloads_of(receiver.flush()))
print(json.dumps([packets, 40 * len(sent), megabytes("VmHWM") - before]))
""")
    assert packets == sent
    assert growth < 50


def test_a_long_burst_that_is_cut_off_holds_nothing():
    growth = run("""
transmitter = otfsod.Transmitter(data_frames=256)
cut = through_air(transmitter.send(bytes(transmitter.max_payload))[0][: 3 * 65536], rng)
noise = through_air(np.zeros(1 << 19), rng)
receiver = otfsod.Receiver()
before = start_measuring()
for samples in (cut, *[noise] * 36):
    receiver.process(samples)
print(megabytes("VmHWM") - before)
""")
    assert growth < 50
