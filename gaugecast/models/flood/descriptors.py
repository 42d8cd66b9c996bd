"""Catchment descriptors as terms of a regression: NAME, log(NAME), log1p(NAME) or NAME^2."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gaugecast.core.arrays import Array
from gaugecast.errors import InputError

_TERM = re.compile(r"(log|log1p)\((.*)\)|(.*)\^2", re.DOTALL)
#: By judgement: the share of stations that must have a descriptor, and that must have it above zero
#: for its logarithm to be offered. The others count as blank.
_LEAST_SHARE_GIVEN, _LEAST_SHARE_POSITIVE = 0.9, 0.99
#: The usual headers of a catchment's area, with or without a unit. USGS's is drain_area_va.
_AREA = re.compile(
    r"(?i)((dtm|drain|drainage|catchment|basin|watershed)[ _]?)?area"
    r"[ _]*[(\[]?(va|ha|(km|mi|m)\^?[2²]|(sq?)[ _]?(km|mi))?[)\]]?"
)
#: By judgement: with fewer fitted stations, the priors and the chance of a wrong term decide much.
SMALL_NETWORK = 40


def parsed(term: str) -> tuple[str, str]:
    """The descriptor's name, and what is done to it."""
    found = _TERM.fullmatch(term)
    return (term, "") if not found else (found[2], found[1]) if found[1] else (found[3], "square")


def evaluated(terms: Sequence[str], descriptors: Mapping[str, ArrayLike], count: int) -> Array:
    """(count, len(terms)), NaN where a descriptor is blank or its term has no value."""
    columns = np.empty((count, len(terms)))
    for column, (name, form) in zip(columns.T, map(parsed, terms), strict=True):
        with np.errstate(all="ignore"):
            column[:] = getattr(np, form or "positive")(np.asarray(descriptors[name], float))
    return np.where(np.isfinite(columns), columns, np.nan)


def candidates(descriptors: pd.DataFrame, names: Iterable[str]) -> list[str]:
    """The forms that suit each descriptor's range, for those that nine stations in ten have.

    A small network cannot tell a size from its logarithm, and is offered only the latter: a flood that
    is exponential in a size is absurd just beyond the fitted range.
    """
    terms = []
    for name in names:
        values = descriptors[name].dropna()
        if len(values) >= _LEAST_SHARE_GIVEN * len(descriptors) and values.nunique() > 1:
            if len(descriptors) >= SMALL_NETWORK or values.min() < 0:
                terms.append(name)
            if values.min() >= 0:
                terms.append(
                    f"log({name})"
                    if (values > 0).mean() > _LEAST_SHARE_POSITIVE
                    else f"log1p({name})"
                )
            if values.between(0, 1).all():
                terms.append(f"{name}^2")
    return terms


def area_term(terms: Iterable[str]) -> str | None:
    """The logarithm of the catchment's area, if it is among `terms`."""
    logged = (term for term in terms if parsed(term)[1] in ("log", "log1p"))
    return next((term for term in logged if _AREA.fullmatch(parsed(term)[0])), None)


def check_terms(terms: Iterable[str], names: Sequence[str]) -> None:
    for term in terms:
        if parsed(term)[0] not in names:
            raise InputError(
                f"model.descriptors has {term!r}, but stations has no such column of numbers. "
                f"Use some of: {', '.join(names) or 'none'}."
            )
