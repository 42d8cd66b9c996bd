"""Stations' daily forecasts, read from the database in one query for all the requests that wait.

Kept in memory are the network's row and the headers of its run and forecast, while no network
changes. A station's numbers are read at each request, so the first costs what the others do.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple

import sqlalchemy as sa

from gaugecast.core.kind import DailyKind
from gaugecast.store.forecasts import Published, Stored, find_forecast, read_at_stations
from gaugecast.store.networks import Network, network_named
from gaugecast.store.recent import Recent
from service.api.batches import Batches
from service.api.caching import read_stamp

_MOST_BYTES = 16 * 2**20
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
    stored: Stored


class _Header:
    def __init__(self, network: Network, forecast: Published) -> None:
        self.network, self.forecast = network, forecast
        self._losses_at: dict[str | None, list[int]] = {}
        for place, loss in enumerate(forecast.losses):
            self._losses_at.setdefault(loss.station_id, []).append(place)

    def at(self, station_id: str) -> Published:
        """Without other stations' losses. When a source is down every station has one, and each
        reply would search them all."""
        places = sorted(self._losses_at.get(None, []) + self._losses_at.get(station_id, []))
        return replace(self.forecast, losses=[self.forecast.losses[place] for place in places])

    def size(self) -> int:
        forecast, thresholds = self.forecast, self.network.config.thresholds
        lists = (
            forecast.station_warnings,
            forecast.losses,
            forecast.run.thresholds or (),
            thresholds,
        )
        return _HEADER_BYTES + _ITEM_BYTES * sum(map(len, lists))


class StationReader:
    def __init__(self, engine: sa.Engine) -> None:
        self._batches = Batches(engine, self._read)
        self._headers: Recent[Choice, _Header] = Recent(_MOST_BYTES)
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
        try:
            if (header := self._headers.get(choice)) is None:
                header = _Header(*choice.find(connection))
                self._headers.keep(choice, header, header.size())
            if not isinstance(header.network.kind, DailyKind):
                return {}
            stored = read_at_stations(connection, header.forecast, station_ids)
        except sa.exc.SQLAlchemyError:
            raise
        except Exception:
            return {}  # Read singly it is raised again, and fails no other request.
        return {
            station_id: Found(header.network, header.at(station_id), own)
            for station_id, own in stored.items()
        }
