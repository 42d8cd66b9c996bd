"""Keeping a process that serves for months from holding the memory of its largest requests.

The jobs, which are processes of their own, keep the libraries' defaults and their speed.
"""

import asyncio
import ctypes
import os
import platform

_M_ARENA_MAX = -8  # From glibc's malloc.h.
_SECONDS_BETWEEN_TRIMS = 2
_ARROW_POOL = "ARROW_DEFAULT_MEMORY_POOL"


def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def use_one_heap() -> None:
    """Otherwise each thread has a heap, and Arrow another, and each stays as large as it ever was.
    Arrow chooses when it is first imported, so this comes before pandas is."""
    if glibc := _glibc():
        glibc.mallopt(_M_ARENA_MAX, 1)
    if _ARROW_POOL not in os.environ:
        os.environ[_ARROW_POOL] = "system"
        import pyarrow

        pyarrow.set_memory_pool(pyarrow.system_memory_pool())
        del os.environ[_ARROW_POOL]


async def return_free_memory() -> None:
    """Until cancelled. By itself glibc gives back only the end of its heap."""
    glibc = _glibc()
    while glibc:
        await asyncio.sleep(_SECONDS_BETWEEN_TRIMS)
        await asyncio.to_thread(glibc.malloc_trim, 0)
