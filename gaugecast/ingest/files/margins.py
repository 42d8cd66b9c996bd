"""The rows that stand around a table's data: units and formats under its header, and footers."""

import re
from collections.abc import Sequence

from gaugecast.core.units import units_like
from gaugecast.ingest.files.looks import could_be_stamp, date_place, is_date, is_number
from gaugecast.ingest.files.numbers import MISSING_WORDS
from gaugecast.ingest.files.zones import stated_zone

Rows = Sequence[Sequence[str]]

#: Campbell's loggers write two such rows, and no maker that we know writes more than four.
MOST_SUBHEADERS = 4
_FORMAT = re.compile(r"\d*[sdn]|[-=_ ]+|%\d*\.?\d*[a-z]", re.IGNORECASE)
_STAMP_FORM = re.compile(r"[ymdhstj\W]+|date|time|date\W?time", re.IGNORECASE)
_NO_UNIT = re.compile(r"avg|smp|tot|min|max|mean|sum|inst|value|text|string|float|double|numeric")
_SUMMARY = re.compile(
    r"\W*(mean|average|avg|min(imum)?|max(imum)?|total|sum|count|median|std|mittel\w*|summe)\b",
    re.IGNORECASE,
)


def _cell(row: Sequence[str], place: int) -> str:
    return row[place].strip() if place < len(row) else ""


def _filled(row: Sequence[str]) -> list[str]:
    return [cell.strip() for cell in row if cell.strip()]


def subheader_count(rows: Rows) -> int:
    """How many of the first `rows` under a header say something of its columns, and are no data."""
    for count, row in enumerate(rows[: MOST_SUBHEADERS + 1]):
        if date_place(row) is not None or any(map(is_number, row)):
            return count if _are_subheaders(rows[:count], rows[count:]) else 0
    formats = rows and all(re.fullmatch(r"\d+[sdn]", cell) for cell in rows[0])
    return int(bool(formats))


def _are_subheaders(rows: Rows, data: Rows) -> bool:
    if (place := date_place(data[0])) is not None:
        # A first reading whose date is lost repeats the station of the next.
        return not any(
            could_be_stamp(_cell(row, place)) and not _FORMAT.fullmatch(_cell(row, place))
            for row in rows
        ) and not any(_cell(row, 0) and _cell(row, 0) == _cell(data[0], 0) for row in rows)
    # Without dates a row of words may be a station, so it takes a unit or a format to tell.
    return all(
        all(map(_FORMAT.fullmatch, _filled(row))) or units_in([row], data, known_only=True)
        for row in rows
    )


def units_in(rows: Rows, data: Rows, *, known_only: bool = False) -> dict[int, str]:
    """By column, the unit or the form of date that `rows` give for the `data` beneath them."""
    units = {}
    for place in range(max(map(len, rows), default=0)):
        cells = [_cell(row, place).strip("()[]") for row in rows]
        known = [cell for cell in cells if units_like(cell)]
        if known and (not known_only or any(is_number(_cell(row, place)) for row in data)):
            units[place] = known[0]
        elif not known_only and not _says_nothing(cells[0].casefold()):
            units[place] = cells[0]
    return units


def _says_nothing(cell: str) -> bool:
    return cell in MISSING_WORDS or bool(_FORMAT.fullmatch(cell) or _NO_UNIT.fullmatch(cell))


def could_start_units(cell: str) -> bool:
    """Whether a line over the header that starts so is a row of units. "Datum, ft" is not."""
    cell = cell.strip().strip("()[]")
    stamp = _STAMP_FORM.fullmatch(cell) or stated_zone(cell)
    return _says_nothing(cell.casefold()) or bool(stamp or units_like(cell))


def footer_count(first: Sequence[str], last: Rows, *, before_header: bool) -> int:
    """How many of a table's `last` rows are no data, given its `first` row of data.

    A row that may be a damaged reading stays, so that it is reported. What stands `before` another
    header is that one's preamble.
    """
    place = date_place(first)
    if place is None:
        is_footer = [len(_filled(row)) < 2 and _is_remark(row, first) for row in last]
        return len(last) - max((n + 1 for n, found in enumerate(is_footer) if not found), default=0)
    dated = [
        n
        for n, row in enumerate(last)
        if could_be_stamp(_cell(row, place)) and (len(_filled(row)) > 1 or not before_header)
    ]
    if not dated:
        return 0
    start = dated[-1] + 1
    while not before_header and start < len(last) and _is_damaged(last[start], last[start - 1]):
        start += 1
    return len(last) - start


def _is_remark(row: Sequence[str], first: Sequence[str]) -> bool:
    text = "".join(row).strip()
    return not text or (
        len(_filled(first)) > 1 and bool(re.search(r"^#|^```$|\w \w|^[A-Z]{3,}:?$", text))
    )


def _is_damaged(row: Sequence[str], before: Sequence[str]) -> bool:
    """Whether a row without a date is in other ways like the reading before it."""
    filled = _filled(row)
    if not filled or filled[0].startswith("#") or any(map(_SUMMARY.match, filled[:3])):
        return False
    if _cell(row, 0) and _cell(before, 0).startswith(_cell(row, 0)):
        return True
    # Where rows have two dates, as spells of ice do, either may be blank.
    if (place := date_place(row)) is not None and ":" not in filled[0]:
        above = _cell(before, place)
        if is_date(above) or (not above and len(filled) == len(_filled(before))):
            return True
    return len(row) >= len(before) and any(map(is_number, filled)) and ":" not in filled[0]
