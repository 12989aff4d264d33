"""Run the benchmarks, on an otherwise idle machine with at least two cores."""

import argparse
import os
import platform

import numpy as np

from benchmarks import (
    breakdown,
    doors,
    executors,
    expectation,
    implicit,
    kernels,
    memory,
    milstein,
    peers,
    release,
    scaling,
    speed,
    starting,
)

PARTS = {
    "speed": speed.main,
    "breakdown": breakdown.main,
    "starting": starting.main,
    "expectation": expectation.main,
    "implicit": implicit.main,
    "kernels": kernels.main,
    "doors": doors.main,
    "milstein": milstein.main,
    "executors": executors.main,
    "memory": memory.main,
    "scaling": scaling.main,
    "peers": peers.main,
    "release": release.runs,
    "notebooks": release.notebooks,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; default: all")
    parts = parser.parse_args().parts or list(PARTS)
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    print(
        f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}, NumPy {np.__version__}"
    )
    for part in parts:
        PARTS[part]()
