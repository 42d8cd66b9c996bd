"""How many cores a piece of work may use."""

import math
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

_Result = TypeVar("_Result")
# `docker run --cpus` and Kubernetes' limits ration time, and leave every core in view.
_CPU_MAX = Path("/sys/fs/cgroup/cpu.max")
#: True on the threads of `in_parallel`.
_sharing = ContextVar("sharing", default=False)


def usable_cores() -> int:
    """GAUGECAST_CORES, or else all that this process may run on and its container may keep busy."""
    if (given := os.environ.get("GAUGECAST_CORES", "")).isdecimal() and int(given):
        return int(given)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _quota(_CPU_MAX) or cores or 1)


@cache
def _quota(cpu_max: Path) -> int | None:
    """The cores' worth of time in a cgroup v2 file of "quota period", rounded up. None for "max"."""
    try:
        quota, period = map(int, cpu_max.read_bytes().split())
    except (OSError, ValueError):
        return None
    return math.ceil(quota / period)


@cache
def _blas() -> ThreadpoolController:
    """Finding the libraries takes milliseconds, so it is done once, with SciPy's loaded."""
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Results then do not depend on the cores, and small matrices do not wait for threads."""
    return nullcontext() if _sharing.get() else _blas().limit(limits=1, user_api="blas")


def in_parallel(
    work: Callable[..., _Result], *arguments: Iterable[Any], most_threads: int | None = None
) -> list[_Result]:
    """`map` on one thread a core, with `one_blas_thread`. Work that is itself `in_parallel` stays on its
    thread, since the other cores are taken."""
    calls = list(zip(*arguments, strict=False))
    with one_blas_thread():
        if len(calls) == 1 or _sharing.get():
            return [work(*call) for call in calls]
        threads = min(usable_cores(), most_threads or len(calls) or 1)
        with ThreadPoolExecutor(threads, initializer=_sharing.set, initargs=(True,)) as pool:
            return list(pool.map(lambda call: work(*call), calls))


class unlocked_cached_property(cached_property[_Result]):
    """For work that threads do side by side, each on its own object. Before Python 3.12, a
    `cached_property` has one lock for all the objects of its class."""

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        if instance is None:
            return self
        return vars(instance).setdefault(self.attrname, self.func(instance))
