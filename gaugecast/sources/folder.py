"""The network's own folder, read again for what is new."""

from pathlib import Path
from typing import Literal

from gaugecast.files.folder import file_bytes, folder_files
from gaugecast.sources.source import Delivery, Pull, Source


class FolderSource(Source):
    type: Literal["folder"] = "folder"
    poll_minutes: float = 0.5
    path: Path

    def pull(self, pull: Pull) -> Delivery:
        delivery = Delivery()
        for name, path in folder_files(pull.kind, self.path).items():
            delivery.add_file(pull, name, path.name, file_bytes(path))
        return delivery
