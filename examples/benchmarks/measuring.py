"""Time and memory of a call."""

import multiprocessing
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import convexdesign as cd

ROOT = Path(__file__).parents[2]


@contextmanager
def first_release():
    """A folder that holds the package as it was first released."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(
            ["git", "archive", "7f4898d", "convexdesign"], cwd=ROOT, capture_output=True, check=True
        )
        subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
        yield folder


def timed(function, repeats=1):
    """The last result and the least time."""
    cd.kernels.Gaussian()([0.0])  # Loads the compiled loop, which happens once in a process.
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return result, min(times)


def _measured(prepare, arguments):
    result, seconds = timed(prepare(*arguments))
    status = Path("/proc/self/status")
    peak = int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e6 if status.exists() else float("nan")
    return result, seconds, peak


def isolated(prepare, *arguments):
    """The result, seconds and peak gigabytes (on Linux) of `prepare(*arguments)()` in a new process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, prepare, arguments).result()


def growth(prepare, size, *arguments):
    """One line on a run at `size` and at a tenth of it."""
    (_, short, small), (_, long, large) = (isolated(prepare, n, *arguments) for n in (size // 10, size))
    return f"{long:.1f} s, {large:.2f} GB; {long / short:.1f}x the time and {large / small:.1f}x the memory of a tenth"
