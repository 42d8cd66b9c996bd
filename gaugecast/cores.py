"""How many cores a piece of work may use."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

_Result = TypeVar("_Result")


def usable_cores() -> int:
    """GAUGECAST_CORES, or else all that this process may run on."""
    if (given := os.environ.get("GAUGECAST_CORES", "")).isdecimal() and int(given):
        return int(given)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _blas() -> ThreadpoolController:
    """Finding the libraries takes milliseconds, so it is done once, with SciPy's loaded."""
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


def in_parallel(work: Callable[..., _Result], *arguments: Iterable[Any]) -> list[_Result]:
    """`map` on one thread a core. BLAS is held to one thread, so results do not depend on the cores."""
    with _blas().limit(limits=1, user_api="blas"), ThreadPoolExecutor(usable_cores()) as pool:
        return list(pool.map(work, *arguments))
