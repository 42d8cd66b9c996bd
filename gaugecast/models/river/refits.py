"""When the default model is refitted, and how a fit is kept between nights.

A night uses the fit to the record up to its anchor (see `anchors`). A fit is cached under a digest of all
that went into it, so a revised reading brings a new one, and nights and backtests use the same fits.
"""

import hashlib
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gaugecast import __version__
from gaugecast.core.arrays import packed, unpacked
from gaugecast.core.cache import Cache
from gaugecast.models.river.anchors import anchored
from gaugecast.models.river.catchment import Catchments
from gaugecast.models.river.fitting import Changes, Errors, Fit, Recipe, fit_record
from gaugecast.models.river.norms import Norms
from gaugecast.models.river.perceptron import Perceptrons
from gaugecast.models.river.record import Record

#: Raise it with any change to what a fit holds or to how it is made.
_FORMAT = 1
_PARTS: dict[str, Any] = {
    "norms": Norms,
    "catchments": Catchments,
    "networks": Perceptrons,
    "errors": Errors,
    "recent": Changes,
}


def fitted_part(record: Record, history_days: int, earliest: int = 0) -> slice:
    """The places of the days that tonight's fit is of: `history_days` up to the anchor, but none before
    the place `earliest`."""
    weather = [
        np.isfinite(part).any(axis=0) for part in (record.rain, record.air) if part is not None
    ]
    known = np.vstack([np.isfinite(record.readings), *weather])
    return anchored(record.days, known, history_days, earliest)


def cached_fit(record: Record, recipe: Recipe, cache: Cache) -> Fit:
    digest = hashlib.sha256(repr((__version__, _FORMAT, recipe)).encode())
    for name, array in record.arrays.items():
        digest.update(f"{name} {array.shape}".encode())
        digest.update(np.ascontiguousarray(array).data)
    key = digest.hexdigest()
    if (stored := cache.get([key]).get(key)) is None:
        cache.put(key, stored := packed(_arrays(fit_record(record, recipe))))
    return _fit_of(stored)


def _arrays(fit: Fit) -> dict[str, NDArray[Any]]:
    arrays: dict[str, NDArray[Any]] = {"coefficients": fit.coefficients}
    for name in _PARTS:
        if (part := getattr(fit, name)) is not None:
            arrays |= {f"{name}.{field}": array for field, array in part._asdict().items()}
    return arrays


@lru_cache(maxsize=4)
def _fit_of(stored: bytes) -> Fit:
    """Many dates of a backtest share a fit, so none may change it. A night may need one for its
    newcomers too, and both again for a day's highest reading."""
    arrays = unpacked(stored)
    for array in arrays.values():
        array.flags.writeable = False
    parts: dict[str, Any] = dict.fromkeys(_PARTS)
    for name, part in _PARTS.items():
        if f"{name}.{part._fields[0]}" in arrays:
            parts[name] = part._make(arrays[f"{name}.{field}"] for field in part._fields)
    return Fit(coefficients=arrays["coefficients"], **parts)
