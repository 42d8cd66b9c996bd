"""Finding and rounding the cells of kept results."""

from benchmarks.common import results


def row(part: str, title: str, *labels: str) -> dict[str, str]:
    """The cells, by column, of the row that begins with `labels`. A title that ends in a count, such
    as that of the dates, is given by its beginning."""
    tables, n = results(part), len(labels)
    head, *body = tables.get(title) or next(t for k, t in tables.items() if k.startswith(title))
    cells = next(cells for cells in body if tuple(cells[:n]) == labels)
    return dict(zip(head[n:], cells[n:], strict=True))


def rounded(cell: str, digits: int = 2) -> str:
    return f"{float(cell):.{digits}f}" if cell else ""


def percent(cell: str) -> str:
    return f"{float(cell):.0%}"
