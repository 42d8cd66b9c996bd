"""Table files at HTTP addresses."""

from typing import Literal

from pydantic import Field, HttpUrl

from gaugecast.sources.client import download, public_address
from gaugecast.sources.source import Delivery, Pull, Source


class HttpSource(Source):
    type: Literal["http"]
    tables: dict[str, HttpUrl] = Field(description="The address of each table's file")

    def pull(self, pull: Pull) -> Delivery:
        delivery = Delivery()
        for name, url in self.tables.items():
            delivery.add_file(pull, name, public_address(str(url)), download(str(url)))
        return delivery
