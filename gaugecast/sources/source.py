"""What every source of data is asked, and what it answers."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel, ConfigDict, Field

from gaugecast.files.folder import read_document
from gaugecast.files.table import read_table
from gaugecast.kind import Kind


@dataclass(frozen=True)
class Pull:
    """`cursor` is what this source's last stored delivery left; it is empty the first time."""

    kind: Kind
    folder: Path
    now: datetime
    cursor: Mapping[str, Any] = field(default_factory=dict)


@dataclass
class Delivery:
    """Typed frames and documents by name, stored together with the new `cursor` or not at all.

    A series may repeat rows delivered before. Any other table replaces this source's earlier one.
    """

    frames: dict[str, pd.DataFrame] = field(default_factory=dict)
    documents: dict[str, Any] = field(default_factory=dict)
    cursor: dict[str, Any] = field(default_factory=dict)

    def add_file(self, pull: Pull, name: str, file_name: str, content: bytes) -> None:
        """Read a file as the table or document `name`, unless the last pull had the same bytes."""
        self.cursor[name] = hashlib.sha256(content).hexdigest()
        if self.cursor[name] == pull.cursor.get(name):
            return
        if name in pull.kind.documents:
            self.documents[name] = read_document(file_name, content)
        else:
            table = next(table for table in pull.kind.tables if table.name == name)
            self.frames[name] = read_table(table, file_name, content)


class Source(BaseModel, ABC):
    """One `[[sources]]` entry of `network.toml`."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    type: str
    name: str = Field("", max_length=100, description="Tells two sources of one type apart")
    poll_minutes: float = Field(15, gt=0, le=10_080, description="Time between pulls outside runs")

    @property
    def label(self) -> str:
        return self.name or self.type

    @abstractmethod
    def pull(self, pull: Pull) -> Delivery:
        """Fetch what is new. Raises SourceError or InputError, and then nothing is stored."""
