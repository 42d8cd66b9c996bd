"""Writing tables for other programs."""

from pathlib import Path

import pandas as pd


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    texts = table.select_dtypes(["str", "object", "category"])
    safe = {
        name: cells.astype("str").str.replace(r"^([=+\-@\t\r])", r"'\1", regex=True)
        for name, cells in texts.items()
    }
    table.assign(**safe).to_csv(path, index=False, float_format="%.8g", date_format="%Y-%m-%d")
