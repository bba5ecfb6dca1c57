"""Threads, workers, deadlines, progress and optional dependencies."""

import importlib
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager
from functools import cache
from types import ModuleType
from typing import Any

import joblib
import scipy.linalg  # noqa: F401  Loads SciPy's BLAS before the thread controller looks for libraries.
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from ..errors import DesignError, InputError
from .checks import as_number


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


_lock = threading.Lock()
_holders = 0
_limiter: Any = None


@contextmanager
def one_thread() -> Iterator[None]:
    """Run BLAS on one thread: small products are faster so, and rounding does not depend on the cores.

    The setting is global to the process, so the last thread to leave restores it.
    """
    global _holders, _limiter
    with _lock:
        if _holders == 0:
            _limiter = _controller().limit(limits=1, user_api="blas")
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _limiter.restore_original_limits()


@contextmanager
def all_threads() -> Iterator[None]:
    """Lift `one_thread` for large factorisations whose last digits decide nothing."""
    global _limiter
    with _lock:
        if _holders:
            _limiter.restore_original_limits()
    try:
        yield
    finally:
        with _lock:
            if _holders:
                _limiter = _controller().limit(limits=1, user_api="blas")


def _run(function: Callable[[Any], Any], task: Any) -> Any:
    with one_thread():
        return function(task)


def check_jobs(n_jobs: int | None) -> None:
    if n_jobs is not None and (not hasattr(n_jobs, "__index__") or n_jobs == 0):
        raise InputError(f"n_jobs is {n_jobs!r}; give a number of workers, or -1 for all cores.")


def parallel_map(
    function: Callable[[Any], Any], tasks: Sequence[Any], n_jobs: int | None, *, threads: bool = False
) -> Iterator[Any]:
    """Yield `function(task)` in order. With `n_jobs=None`, threads use all cores and processes are off."""
    check_jobs(n_jobs)
    if n_jobs is None and threads:
        n_jobs = -1
    pool = joblib.Parallel(n_jobs, prefer="threads" if threads else None) if n_jobs != 1 else None
    if pool is None or pool.n_jobs == 1 or len(tasks) < 2:
        yield from (_run(function, task) for task in tasks)
        return
    # Waves bound the results held, and let callers show progress; not every backend can stream.
    wave = 16 * (pool.n_jobs if pool.n_jobs > 0 else os.cpu_count() or 1)
    with pool:
        for start in range(0, len(tasks), wave):
            yield from pool(joblib.delayed(_run)(function, task) for task in tasks[start : start + wave])


def interruptible(function: Callable[[], Any]) -> Any:
    """Wait for native code in a way that Ctrl-C can end. The abandoned call runs on in the background."""
    future: Future[Any] = Future()

    def work() -> None:
        try:
            future.set_result(function())
        except BaseException as error:  # A panic in Rust is no Exception, so callers could not tell it from Ctrl-C.
            future.set_exception(error if isinstance(error, Exception) else RuntimeError(str(error)))

    threading.Thread(target=work, daemon=True).start()
    while not wait([future], timeout=0.2).done:
        pass
    return future.result()


class Deadline:
    """A time limit on the wall clock, which workers on other machines share."""

    def __init__(self, seconds: float | None = None) -> None:
        self._end = None if seconds is None else time.time() + as_number(seconds, "time_limit", zero=True)
        self.hit = False  # Whether some work was cut short.

    def passed(self) -> bool:
        self.hit = self.hit or (self._end is not None and time.time() >= self._end)
        return self.hit

    def remaining(self) -> float | None:
        return None if self._end is None else max(self._end - time.time(), 1e-6)


def progress_bar(total: int | None, label: str, show: bool) -> Any:
    """A bar on standard error that appears after half a second and leaves no trace."""
    return tqdm(total=total, desc=label, disable=not show, leave=False, delay=0.5)


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise DesignError(
            f"{purpose} needs the '{extra}' extra. Install it with: pip install {module.split('.')[0]} "
            f'(or, in a checkout of convexdesign, pip install ".[{extra}]")'
        ) from None
