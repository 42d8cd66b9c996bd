"""Turning a caller's arguments into the arrays and counts the compiled kernels rely on."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from gaugecast.errors import InputError

# Squares of ratios of such numbers still fit in a float64.
_LARGEST = 1e60


def finite_array(name: str, values: ArrayLike, shape: tuple[int | str, ...]) -> np.ndarray:
    """A float64 copy of `values`. A letter in `shape` stands for any length."""
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers ({error}). Convert it.") from error
    if array.ndim != len(shape) or any(
        isinstance(wanted, int) and wanted != length
        for wanted, length in zip(shape, array.shape, strict=True)
    ):
        expected = str(shape).replace("'", "")
        raise InputError(f"{name} has shape {array.shape}. Give it shape {expected}.")
    unusable = ~(np.abs(array) < _LARGEST)
    if unusable.any():
        raise InputError(
            f"{name} is NaN, infinite or beyond {_LARGEST:g} in {unusable.sum()} place(s), first "
            f"in row {np.argwhere(unusable)[0, 0]}. Drop those rows or fill them in."
        )
    return array


def whole_number(name: str, value: object, *, least: int) -> int:
    """`value` as an int of at least `least`."""
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}. Give a whole number of at least {least}.")
    return int(value)
