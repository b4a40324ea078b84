"""Another Python thread makes progress during a kernel call."""

import sys
import threading
import time

import numpy as np
import pytest

import otfsod
from reference import link

GRID = otfsod.Grid()
TRAINING = otfsod.FlatTraining(GRID)
PATHS = link.random_paths(np.random.default_rng(0), GRID, whole=False)
CALLS = {
    "soft": lambda frame: otfsod.detect(frame, PATHS, GRID, 0.1),
    "mrc": lambda frame: otfsod.detect(frame, PATHS, GRID, 0.1, "mrc"),
    "joint": lambda frame: otfsod.estimate(frame, TRAINING),
    "dzt": lambda frame: otfsod.dzt(frame, GRID),
    "propagate": lambda frame: otfsod.propagate(frame, PATHS, GRID),
}


def other_thread_runs_inside_a_kernel(call):
    """With switching off, the other thread runs only where this one gives up the GIL.

    NumPy does that too, so the profiler's hook tells which compiled function is running.
    """
    inside, seen, done = [None], set(), threading.Event()

    def note(_frame, event, function):
        inside[0] = getattr(function, "__module__", None) if event == "c_call" else None

    def watch():
        while not done.is_set():
            seen.add(inside[0])
            time.sleep(1e-5)

    watcher, interval = threading.Thread(target=watch), sys.getswitchinterval()
    sys.setswitchinterval(1000)
    watcher.start()
    sys.setprofile(note)
    try:
        for _ in range(2000):
            call()
            if "otfsod._core" in seen:
                return True
        return False
    finally:
        sys.setprofile(None)
        done.set()
        watcher.join()
        sys.setswitchinterval(interval)


@pytest.mark.parametrize("name", CALLS)
def test_another_thread_runs_during(name):
    frame = otfsod.propagate(TRAINING.samples, PATHS, GRID)
    CALLS[name](frame)
    assert other_thread_runs_inside_a_kernel(lambda: CALLS[name](frame))
