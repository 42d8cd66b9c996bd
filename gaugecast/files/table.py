"""One table file's bytes to a typed frame: the reader behind folders, addresses and uploads."""

import gzip
import io
import zipfile
import zlib
from typing import NoReturn

import numpy as np
import pandas as pd

from gaugecast.errors import InputError
from gaugecast.inputs import Column, Table

_MISSING = ["", "na", "nan", "null"]


def read_table(table: Table, name: str, content: bytes) -> pd.DataFrame:
    """The rows of `table` in a CSV, gzipped CSV, Parquet or xlsx file called `name`."""
    try:
        cells = _cells(content)
    except (ValueError, OSError, EOFError, KeyError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(
            f"{name} cannot be read as a table ({error}). "
            "Save it as CSV in UTF-8, gzipped CSV, Parquet or xlsx."
        ) from error
    return table_of(table, name, cells.set_axis(np.arange(2, len(cells) + 2)))


def _cells(content: bytes) -> pd.DataFrame:
    if content.startswith(b"PAR1"):
        return pd.read_parquet(io.BytesIO(content))
    if content.startswith(b"PK\x03\x04"):
        return pd.read_excel(io.BytesIO(content), dtype=str, keep_default_na=False)
    if content.startswith(b"\x1f\x8b"):
        content = gzip.decompress(content)
    if b"\0" in content:
        raise ValueError("it holds NUL bytes")
    return pd.read_csv(io.BytesIO(content), dtype="category", keep_default_na=False)


def table_of(table: Table, name: str, cells: pd.DataFrame) -> pd.DataFrame:
    """Type and check `cells`, whose index holds the line numbers that errors cite."""
    cells = cells.rename(columns=lambda header: str(header).strip().lower())
    for header, kept in table.only.items():
        if header in cells:
            cells = cells[cells[header].astype("str").str.strip().str.lower().isin(kept)]
    parsed = {}
    for column in table.columns:
        names = [spelling.lower() for spelling in (column.name, *column.aliases)]
        if found := [header for header in names if header in cells]:
            needed = column.name in table.key or (column.required and not table.clock)
            parsed[column.name] = _parse(column, name, cells[found[0]], needed=needed)
        elif column.required:
            raise InputError(
                f"{name} has no column {column.name!r}; it has: {', '.join(cells.columns)}. "
                f"Add the column, or rename it to {column.name!r}."
            )
    frame = table.typed(pd.DataFrame(parsed, index=cells.index))
    if table.clock:
        frame = frame.dropna(subset=table.values, how="all")
    return _without_repeats(table, name, frame).reset_index(drop=True)


def _parse(column: Column, name: str, cells: pd.Series, *, needed: bool) -> pd.Series:
    def refuse(rows: pd.Series, fault: str) -> NoReturn:
        line = rows.idxmax()
        more = f" ({rows.sum() - 1} more rows likewise)" if rows.sum() > 1 else ""
        raise InputError(
            f"{name}, line {line}: {column.name} {str(cells[line])!r} {fault}{more}. "
            "Correct or remove the row."
        )

    # Files repeat their dates, ids and values, so each distinct cell is parsed once.
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    text = pd.Series(np.asarray(distinct)).astype("str").fillna("").str.strip()
    blank = text.eq("") if column.type in ("label", "text") else text.str.lower().isin(_MISSING)
    if column.type == "number":
        values = pd.to_numeric(text, errors="coerce").astype(float)
        values = values.where(np.isfinite(values))
    elif column.type in ("date", "time"):
        values = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
        values = values.dt.tz_localize(None).dt.floor("D" if column.type == "date" else "s")
    else:
        values = text.astype("category") if column.type == "label" else text

    def spread(of_distinct: pd.Series) -> pd.Series:
        return of_distinct.take(codes).set_axis(cells.index)

    if needed and blank.any():
        refuse(spread(blank), "is blank")
    if (unread := values.isna() & ~blank).any():
        wanted = "a number" if column.type == "number" else "a date such as 2020-07-01"
        refuse(spread(unread), f"is not {wanted}")
    if column.bounds and (outside := values.notna() & ~values.between(*column.bounds)).any():
        refuse(spread(outside), f"is not between {column.bounds[0]:g} and {column.bounds[1]:g}")
    return spread(values)


def _without_repeats(table: Table, name: str, frame: pd.DataFrame) -> pd.DataFrame:
    key = list(table.key)
    if not frame.duplicated(key).any():
        return frame
    frame = frame.drop_duplicates()
    if (clashes := frame.duplicated(key)).any():
        line = clashes.idxmax()
        which = ", ".join(f"{part} {frame.loc[line, part]}" for part in key)
        raise InputError(
            f"{name}, line {line}: {which} stands on an earlier line with other values. "
            "Keep one of the rows."
        )
    return frame
