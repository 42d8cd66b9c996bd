"""Numbers, however their decimals and thousands are marked."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from gaugecast.errors import InputError

#: In lower case. No trace of rain ("T") and no reading beyond a range is among them: those say
#: something of the value.
MISSING_WORDS = (
    *("", "na", "nan", "n/a", "n.a.", "null", "none", "inf", "-inf", "+inf", "nat"),
    *("m", "missing", "no data", "nodata", "no value", "gap", "error", "err", "invalid"),
    *("lücke", "luecke", "fehlt", "fehlwert", "k.a.", "lacune", "manquant", "s/d"),
    *(mark * count for mark in "-*?#/" for count in range(1, 11)),
    *("—", "\u2013", ".", "..", "..."),
    # A spreadsheet's errors.
    *("#n/a", "#value!", "#div/0!", "#ref!", "#num!", "#name?", "#null!", "#nv", "#wert!"),
    # The USGS's reasons for giving no value.
    *("ice", "eqp", "bkw", "dis", "ssn", "mnt", "fld", "rat", "pr", "tst", "pmp"),
    # A gauge may be dry because nothing flows, or because the water has left its sensor.
    *("dry", "zfl", "trocken"),
)
# These hold for every column, so -99 and 9999 are not among them: a longitude, a flow.
_MISSING_NUMBERS = (
    *(-999, -999.9, -999.99, -999.999, -9999, -9999.9, -9999.99, -99999, -99999.9, -999999),
    *(-6999, -7999, -8888, -888.88, -32767, -32768, 9.999e20, 9.96921e36),
)
_OTHER = {".": ",", ",": "."}
_NUMBER = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?"


def _grouped(mark: str) -> str:
    return rf"[+-]?[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+"


def _shows(text: pd.Series, decimal: str) -> int:
    """How many cells can only be read with this decimal mark."""
    fraction = text.str.fullmatch(rf"[+-]?[0-9]*\{decimal}[0-9]+([eE][+-]?[0-9]+)?")
    return int(
        (fraction & ~text.str.fullmatch(_grouped(decimal)) | _thousands(text, decimal)).sum()
    )


def _thousands(text: pd.Series, decimal: str) -> pd.Series:
    """The cells that show both marks, or that of the thousands twice."""
    mark = _OTHER[decimal]
    return text.str.fullmatch(rf"{_grouped(mark)}(\{decimal}[0-9]+|\{mark}[0-9]{{3}})")


def _unspaced(text: pd.Series) -> pd.Series:
    """With a plain minus, and without the spaces or apostrophes between thousands."""
    text = text.str.replace("−", "-")
    return text.str.replace("([0-9])[ '’\u00a0\u202f]([0-9]{3})\\b", r"\1\2", regex=True)


def after_number(text: pd.Series) -> pd.Series:
    """What follows the number that each cell starts with, whatever its marks: "" for a bare number,
    and NaN for a cell that starts with none."""
    either = "|".join(rf"{_grouped(_OTHER[mark])}(\{mark}[0-9]+)?" for mark in _OTHER)
    number = rf"^(?:(?:{either})\b|[+-]?[0-9]+([.,][0-9]+)?)\s*"
    text = _unspaced(text)
    return text.str.replace(number, "", regex=True).where(text.str.match(r"[+-]?[0-9]"))


def decimal_mark(columns: Iterable[pd.Series]) -> str | None:
    """The mark that the cells of a file prove, if they prove one."""
    text = pd.concat([pd.Series([], dtype="str"), *columns])
    if not text.str.contains(",", regex=False).any():
        return "."
    text = _unspaced(text)
    commas, points = _shows(text, ","), _shows(text, ".")
    return None if commas == points else "," if commas > points else "."


def parse_numbers(text: pd.Series, decimal: str | None, *, stated: bool, where: str) -> pd.Series:
    """Floats, NaN for a cell that is none. Unless the `decimal` mark is `stated`, the other mark
    counts as one of thousands only where some cell proves it."""
    text = _unspaced(text)
    if decimal is None and (doubtful := text[text.str.fullmatch(_grouped(","))]).size:
        raise InputError(
            f"{where} {doubtful.iloc[0]!r} may have a decimal comma or a mark of thousands. Set "
            'files.decimal to "," or "." in network.toml.'
        )
    decimal = decimal or "."
    mark = _OTHER[decimal]
    if (marked := text.str.contains(mark, regex=False)).any():
        proven = stated or _thousands(text, decimal).any() or (mark == "," and _all_large(text))
        grouped = text.str.fullmatch(rf"{_grouped(mark)}(\{decimal}[0-9]*)?") & proven
        text = text.str.replace(mark, "", regex=False).where(~marked | grouped, "")
    text = text.str.replace(",", ".", regex=False)
    values = text.where(text.str.fullmatch(_NUMBER)).astype(float)
    return values.where(np.isfinite(values))


def _all_large(text: pd.Series) -> bool:
    """Whether 1,234 would be at home among the plain numbers as a thousand and more."""
    return bool(text.where(text.str.fullmatch(_NUMBER)).astype(float).abs().max() >= 100)


def is_missing(values: pd.Series, more: Sequence[str | float]) -> pd.Series:
    return values.isin([*_MISSING_NUMBERS, *(mark for mark in more if not isinstance(mark, str))])
