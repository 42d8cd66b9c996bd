import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def reference_data():
    """The folder of other people's data (`data/`, `upstream/`), which the repository lacks."""
    folder = Path(os.environ.get("GAUGECAST_REFERENCE_DATA", ROOT.parent / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("no reference data: set GAUGECAST_REFERENCE_DATA")
    return folder
