"""How many cores a piece of work may use."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

_Result = TypeVar("_Result")


def usable_cores() -> int:
    """GAUGECAST_CORES, or else all that this process may run on."""
    if (given := os.environ.get("GAUGECAST_CORES", "")).isdecimal() and int(given):
        return int(given)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_parallel(work: Callable[..., _Result], *arguments: Iterable[Any]) -> list[_Result]:
    """`map` on one thread a core. BLAS is held to one thread, so results do not depend on the cores."""
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(usable_cores()) as pool:
        return list(pool.map(work, *arguments))
