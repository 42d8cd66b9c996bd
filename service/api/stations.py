"""Stations' daily forecasts, read from the database in one query for all the requests that wait.

Kept in memory are the network's row and the headers of its run and forecast, while no network
changes. A station's numbers are read at each request, so the first costs what the others do.
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

import sqlalchemy as sa

from gaugecast.core.kind import DailyKind
from gaugecast.errors import InputError
from gaugecast.store.forecasts import AtStation, Published, find_forecast, read_at_stations
from gaugecast.store.networks import Network, network_named
from gaugecast.store.recent import Recent
from service.api.batches import Batches
from service.api.caching import read_stamp

_MOST_BYTES = 8 * 2**20
# Roughly what a header takes, and what each warning, loss and threshold adds to it.
_HEADER_BYTES, _ITEM_BYTES = 30_000, 600


class Choice(NamedTuple):
    """Which forecast a request asks for."""

    network: str
    variable: str | None
    reference_date: date | None
    version: int | None
    model: str | None

    def find(self, connection: sa.Connection) -> tuple[Network, Published]:
        which = self._asdict()
        network = network_named(connection, which.pop("network"))
        return network, find_forecast(connection, network, **which)


class Found(NamedTuple):
    network: Network
    forecast: Published
    stored: AtStation


class StationReader:
    def __init__(self, engine: sa.Engine) -> None:
        self._batches = Batches(engine, self._read)
        self._headers: Recent[Choice, tuple[Network, Published]] = Recent(_MOST_BYTES)
        self._stamp: Any = None

    async def read(self, choice: Choice, station_id: str) -> Found | None:
        """None if no such numbers are stored. Saying why, or predicting them as a fitted kind does,
        takes longer, and must not hold up the batch."""
        return await self._batches.ask((choice, station_id))

    def _read(
        self, connection: sa.Connection, asked: Sequence[tuple[Choice, str]]
    ) -> list[Found | None]:
        station_ids = defaultdict(list)
        for choice, station_id in asked:
            station_ids[choice].append(station_id)
        for _ in range(2):
            found = {
                choice: self._of_choice(connection, choice, ids)
                for choice, ids in station_ids.items()
            }
            # Looked at last, it shows that the headers were still true when the numbers were read.
            if (stamp := read_stamp(connection)) == self._stamp:
                return [found[choice].get(station_id) for choice, station_id in asked]
            self._stamp = stamp
            self._headers.clear()
        return [None] * len(asked)

    def _of_choice(
        self, connection: sa.Connection, choice: Choice, station_ids: list[str]
    ) -> dict[str, Found]:
        if (header := self._headers.get(choice)) is None:
            try:
                header = choice.find(connection)
            except InputError:
                return {}
            self._headers.keep(choice, header, _size(*header))
        if not isinstance(header[0].kind, DailyKind):
            return {}
        stored = read_at_stations(connection, header[1], station_ids)
        return {station_id: Found(*header, own) for station_id, own in stored.items()}


def _size(network: Network, forecast: Published) -> int:
    lists = forecast.station_warnings, forecast.losses, network.config.thresholds
    return _HEADER_BYTES + _ITEM_BYTES * (sum(map(len, lists)) + len(forecast.run.thresholds or ()))
