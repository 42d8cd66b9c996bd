"""The days up to which slow things are learnt, so that they stay the same for many nights.

An anchor is the latest day whose number since 1970 is a multiple of a power of two.
"""

import numpy as np
from numpy.typing import NDArray

from gaugecast.core.arrays import Rows

#: What is learnt lacks at most this share of the record, and so many days. By judgement.
_UNUSED_SHARE, LONGEST_INTERVAL = 1 / 32, 128
#: Of each series it has at least this share of the known days, or so many.
_USED_SHARE, _ENOUGH_DAYS = 0.75, 365


def days_since_anchor(days: Rows, most_days: int) -> tuple[int, int]:
    """Of the last of `days`, and the interval between anchors, where no series calls for a later one."""
    longest, interval = _UNUSED_SHARE * min(len(days), most_days), LONGEST_INTERVAL
    while interval > max(longest, 1):
        interval //= 2
    return int(days[-1] % interval), interval


def readings_to_last(interval: int) -> float:
    """A series with so many known days on an anchor calls for no later one in the `interval` after it."""
    return min(interval * _USED_SHARE / (1 - _USED_SHARE), _ENOUGH_DAYS)


def anchored(days: Rows, known: NDArray[np.bool_], most_days: int, earliest: int = 0) -> slice:
    """The places of up to `most_days` of `days` (T,) that end on the furthest anchor which leaves enough
    of each series that is `known` (k, T). None is before the place `earliest`."""
    interval = days_since_anchor(days[earliest:], most_days)[1]
    while True:
        end = len(days) - int(days[-1] % interval)
        first = max(end - most_days, earliest)
        needed = np.minimum(_USED_SHARE * known[:, first:].sum(axis=1), _ENOUGH_DAYS)
        if interval == 1 or (known[:, first:end].sum(axis=1) >= needed).all():
            return slice(first, end)
        interval //= 2
