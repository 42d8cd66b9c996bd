import pytest
from support import LAST_DAY

from gaugecast.files.folder import read_folder
from gaugecast.kinds import kind_named


@pytest.fixture(scope="session")
def lake(tmp_path_factory):
    """The inputs of the demo's lake, whose sensors are simulated."""
    kind, folder = kind_named("lake"), tmp_path_factory.mktemp("lake")
    kind.write_demo(folder, last_day=LAST_DAY)
    return read_folder(kind, folder)
