"""Finding and rounding the cells of kept results."""

from benchmarks.common import results


def row(part: str, title: str, label: str) -> dict[str, str]:
    """The cells, by column, of the row that begins with `label`."""
    head, *body = results(part)[title]
    return next(dict(zip(head[1:], cells[1:], strict=True)) for cells in body if cells[0] == label)


def rounded(cell: str, digits: int = 2) -> str:
    return f"{float(cell):.{digits}f}" if cell else ""


def percent(cell: str) -> str:
    return f"{float(cell):.0%}"
