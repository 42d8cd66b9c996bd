"""The sources that `network.toml` may name."""

from typing import Annotated

from pydantic import Field

from gaugecast.sources.environment_agency import EnvironmentAgency
from gaugecast.sources.folder import FolderSource
from gaugecast.sources.gefs_archive import GefsArchive
from gaugecast.sources.http import HttpSource
from gaugecast.sources.logger import Logger
from gaugecast.sources.open_meteo import OpenMeteo
from gaugecast.sources.opw import Opw
from gaugecast.sources.usgs import Usgs
from gaugecast.sources.vera import Vera

AnySource = Annotated[
    FolderSource
    | HttpSource
    | Logger
    | Opw
    | Usgs
    | EnvironmentAgency
    | OpenMeteo
    | GefsArchive
    | Vera,
    Field(discriminator="type"),
]
