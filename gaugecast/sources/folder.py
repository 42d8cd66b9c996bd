"""A folder of table files, read again for what is new."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from gaugecast.files.folder import folder_files
from gaugecast.files.unpack import file_bytes
from gaugecast.sources.source import Delivery, Pull, Source


class FolderSource(Source):
    type: Literal["folder"] = "folder"
    poll_minutes: float = Field(0.25, gt=0, le=10_080)
    path: Path = Field(Path(), description="Relative to the network's folder")

    @property
    def label(self) -> str:
        return self.name or ("folder" if self.path == Path() else f"folder {self.path}")

    def pull(self, pull: Pull) -> Delivery:
        delivery = Delivery()
        for name, path in folder_files(pull.kind, pull.folder / self.path).items():
            delivery.add_file(pull, name, path.name, file_bytes(path))
        return delivery
