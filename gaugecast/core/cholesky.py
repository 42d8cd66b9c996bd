"""Inverses of covariance matrices, in a way that threads can share.

`numpy.linalg.inv` ignores symmetry and gives no determinant. `scipy.linalg` has the right routines, but
holds the interpreter's lock while they run. So they are called through the pointers that SciPy publishes
for compiled code, as numba does.
"""

import ctypes
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from gaugecast.core.arrays import Array


@cache
def _routine(name: str) -> Any:
    """One of LAPACK's with the arguments (triangle, size, matrix, leading dimension, info)."""
    from scipy.linalg import cython_lapack

    capsule, api = cython_lapack.__pyx_capi__[name], ctypes.pythonapi
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", api)
    )
    number = ctypes.POINTER(ctypes.c_int)
    signature = ctypes.CFUNCTYPE(None, ctypes.c_char_p, number, ctypes.c_void_p, number, number)
    return signature(address_of(capsule, name_of(capsule)))


def _in_place(name: str, blocks: Array, sizes: Sequence[int]) -> None:
    if blocks.dtype != float or not blocks.flags.carray or blocks.size != sum(m * m for m in sizes):
        raise ValueError("The blocks must be contiguous floats, as many as their sizes say.")
    routine, address, info = _routine(name), blocks.ctypes.data, ctypes.c_int()
    for size in filter(None, sizes):
        # LAPACK goes by columns, so its lower triangle is the upper one here.
        routine(b"L", ctypes.c_int(size), address, ctypes.c_int(size), info)
        if info.value:
            raise np.linalg.LinAlgError("A covariance is not positive definite.")
        address += size * size * blocks.itemsize


def factorise(blocks: Array, sizes: Sequence[int]) -> None:
    """`blocks` holds square matrices A of those `sizes`, end to end. The upper triangle of each becomes
    the U of A = UᵀU, and the rest is neither read nor written. Raises LinAlgError unless all are
    positive definite."""
    _in_place("dpotrf", blocks, sizes)


def invert_factorised(blocks: Array, sizes: Sequence[int]) -> None:
    """After `factorise`: the upper triangle of each block becomes that of A⁻¹."""
    _in_place("dpotri", blocks, sizes)
