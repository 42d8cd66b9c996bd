"""Sharing one machine's cores among the jobs that run on it."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path

from threadpoolctl import threadpool_limits

from gaugecast.cores import usable_cores


def counted_as_worker(home: Path) -> AbstractContextManager[None]:
    """The kernel drops the lock of a killed process, so the count needs no cleaning up."""
    return _first_free(home, "worker", 10**4)


@contextmanager
def core_share(home: Path) -> Iterator[None]:
    """Wait for a free core, and hold this process to its share among the workers that have `home`.

    It must be entered before numba is imported, which reads its limit once.
    """
    cores = usable_cores()
    with _first_free(home, "core", cores):
        workers = sum(_is_held(path) for path in (home / "locks").glob("worker-*"))
        share = max(cores // max(workers, 1), 1)
        for name in ("GAUGECAST_CORES", "NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
            os.environ[name] = str(share)
        with threadpool_limits(share):
            yield


@contextmanager
def _first_free(home: Path, role: str, count: int) -> Iterator[None]:
    with ExitStack() as stack:
        # Where the folder cannot be written, nothing is shared and the work goes ahead.
        with suppress(OSError):
            (home / "locks").mkdir(parents=True, exist_ok=True)
            while not any(_take(home / "locks" / f"{role}-{slot}", stack) for slot in range(count)):
                time.sleep(0.2)
        yield


def _take(path: Path, stack: ExitStack) -> bool:
    with ExitStack() as attempt:
        try:
            fcntl.flock(attempt.enter_context(path.open("a")), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        stack.push(attempt.pop_all())
        return True


def _is_held(path: Path) -> bool:
    with ExitStack() as stack:
        return not _take(path, stack)
