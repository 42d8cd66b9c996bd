"""The cells of a CSV, xlsx or Parquet file, under its header, wherever that stands."""

import io
import re
import warnings
from collections.abc import Callable, Iterable
from datetime import datetime, time
from itertools import islice
from typing import Any

import pyarrow as pa

from gaugecast.ingest.files.blocks import TWO_COLUMNS, Score, sheet_in
from gaugecast.ingest.files.grids import HEADER_WITHIN, Text, Worksheet
from gaugecast.ingest.files.sheet import Sheet, as_table, sheet_of
from gaugecast.ingest.files.unpack import MOST_ROWS, MOST_UNPACKED_BYTES, check_limit, decoded

_DELIMITERS = ",;\t|"
_AFTER_STAMP = re.compile(r'"?\d{1,4}[-/.]\d\d?[-/.][\d :TZ+-]+"?([,;\t|])')


def read_sheet(
    name: str,
    content: bytes,
    score: Score,
    encoding: str | None = None,
    most: int | None = None,
    meaning: Callable[[str], str] | None = None,
) -> Sheet:
    """Of unpacked `content`. `most` lowers the limit on a Parquet file's bytes. Under repeated
    headers, columns of one `meaning` are one column."""
    with as_table(name):
        if content.startswith(b"PAR1"):
            return _parquet(name, content, most or MOST_UNPACKED_BYTES)
        if content.startswith(b"PK\x03\x04"):
            return _workbook(name, content, score, meaning or str)
        return _delimited(Text(name, *decoded(name, content, encoding)), score, meaning or str)


def _parquet(name: str, content: bytes, most: int) -> Sheet:
    # It brings Arrow's cloud file systems, which the API would hold for nothing.
    from pyarrow import parquet

    file = parquet.ParquetFile(pa.BufferReader(content))
    about = file.metadata
    check_limit(name, about.num_rows, MOST_ROWS, "rows")
    size = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
    size = max(size, 8 * about.num_rows * about.num_columns)
    check_limit(name, size, most, "bytes when unpacked")
    flat = [part.name for part in file.schema_arrow if not pa.types.is_nested(part.type)]
    cells = file.read(flat).to_pandas(ignore_metadata=True, date_as_object=False)
    return sheet_of(cells, "Parquet")


def _workbook(name: str, content: bytes, score: Score, meaning: Callable[[str], str]) -> Sheet:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)

        def rows(page: Any) -> Iterable[list[str]]:
            page.reset_dimensions()
            return ([_cell_text(cell) for cell in row] for row in page.iter_rows())

        tops = [[*islice(rows(page), HEADER_WITHIN), []] for page in book.worksheets]
        scores = [[score(row) for row in top] for top in tops]
        best = max(map(max, scores))
        first, *others = (number for number, points in enumerate(scores) if best in points)
        grid = Worksheet(name, rows(book.worksheets[first]))
        sheet = sheet_in(grid, scores[first].index(best), score, meaning)
    if best and (titles := [repr(book.worksheets[number].title) for number in others]):
        sheet.warnings.append(
            f"Only the worksheet {book.worksheets[first].title!r} is read, though {', '.join(titles[:8])} "
            "may hold the table too. Save each as a file of its own."
        )
    return sheet


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, int | float) and float(value).is_integer():
        # An id shown as 00123 is stored as the number 123.
        shown = cell.number_format or ""
        return str(int(value)).zfill(len(shown) if set(shown) == {"0"} else 0)
    return "" if value is None else str(value)


def _delimited(text: Text, score: Score, meaning: Callable[[str], str]) -> Sheet:
    def merit(choice: tuple[int, str]) -> tuple[int, int]:
        row = text.row(*choice)
        return (points := score(row)), (sum(map(bool, row)) if points else -choice[0])

    lines = {number: text.line(number) for number in text.opening()}
    choices = [(n, mark) for n, line in lines.items() for mark in _DELIMITERS if mark in line]
    best = max(choices, key=merit, default=(0, ","))
    # Rows that start with a date show the delimiter, where no header does.
    shown = {found[1] for line in lines.values() if (found := _AFTER_STAMP.match(line))}
    if len(shown) == 1 and merit(best)[0] < TWO_COLUMNS:
        best = max((choice for choice in choices if choice[1] in shown), key=merit)
    at, text.delimiter = best
    text.format += f", split at {text.delimiter!r}"
    return sheet_in(text, at, score, meaning)
