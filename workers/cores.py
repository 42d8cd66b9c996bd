"""Sharing one machine's cores among the jobs that run on it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from threadpoolctl import threadpool_limits

from gaugecast.core.cores import usable_cores
from workers.slots import first_free, held


@contextmanager
def core_share(home: Path, *, spare_time: bool = False) -> Iterator[None]:
    """Wait for a free core, and hold this process to its share among the workers that have `home`.

    Work for `spare_time` holds no core that a run could be waiting for. With more workers than
    cores, it takes only what the runs leave of them.

    It must be entered before numba is imported, which reads its limit once.
    """
    cores = usable_cores()
    with first_free(home, "spare" if spare_time else "core", cores):
        workers = max(len(held(home, "worker")), 1)
        if spare_time and workers > cores:
            os.nice(19)
        share = max(cores // workers, 1)
        for name in ("GAUGECAST_CORES", "NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
            os.environ[name] = str(share)
        with threadpool_limits(share):
            yield
