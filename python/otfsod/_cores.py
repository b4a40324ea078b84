"""How many cores this process may use."""

import os


def usable_cores() -> int:
    """Under taskset or a container's cpuset, that is fewer than the computer has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
