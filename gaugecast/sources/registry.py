"""The sources that `network.toml` may name."""

from typing import Annotated

from pydantic import Field

from gaugecast.sources.folder import FolderSource
from gaugecast.sources.http import HttpSource

AnySource = Annotated[FolderSource | HttpSource, Field(discriminator="type")]
