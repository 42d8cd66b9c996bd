"""What several routes take from a request."""

from collections.abc import AsyncIterator, Callable, Iterator
from dataclasses import dataclass
from datetime import date, datetime
from typing import Annotated, TypeVar

import sqlalchemy as sa
from fastapi import Depends, HTTPException, Path, Query, Request, Security
from fastapi.concurrency import run_in_threadpool
from fastapi.security import APIKeyHeader, HTTPAuthorizationCredentials, HTTPBearer

from gaugecast.core.forecast import State
from gaugecast.errors import NotFoundError
from gaugecast.store.forecasts import Published, find_forecast, read_state
from gaugecast.store.keys import key_scope
from gaugecast.store.networks import Network, network_named

#: Postgres cannot compare text that holds NUL.
PLAIN_TEXT = r"^[^\x00]*$"
_Result = TypeVar("_Result")


async def _turn(request: Request) -> AsyncIterator[None]:
    """Requests wait here for a connection. Waiting in threads would take all of those, and leave none
    for the requests that hold the connections."""
    async with request.app.state.turns:
        yield


def _connection(
    request: Request, _: Annotated[None, Depends(_turn, scope="function")]
) -> Iterator[sa.Connection]:
    with request.app.state.engine.begin() as connection:
        yield connection


# The function's scope commits before the reply is sent, so that what is acknowledged is stored.
Connection = Annotated[sa.Connection, Depends(_connection, scope="function")]


async def with_connection(request: Request, work: Callable[[sa.Connection], _Result]) -> _Result:
    """For a route that runs on the event loop, and only sometimes needs a `Connection`."""

    def connected() -> _Result:
        with request.app.state.engine.begin() as connection:
            return work(connection)

    async with request.app.state.turns:
        return await run_in_threadpool(connected)


NetworkName = Annotated[str, Path(examples=["fcre"])]


def _network(connection: Connection, network: NetworkName) -> Network:
    return network_named(connection, network)


async def _now(request: Request) -> datetime:
    now: datetime = request.app.state.clock()
    return now


@dataclass
class _Paging:
    limit: Annotated[int, Query(ge=1, le=10_000, description="Items on a page")] = 1000
    offset: Annotated[int, Query(ge=0, le=10**9, description="Items to skip")] = 0

    @property
    def items(self) -> slice:
        return slice(self.offset, self.offset + self.limit)

    def next_offset(self, total: int) -> int | None:
        return self.items.stop if self.items.stop < total else None


TheNetwork = Annotated[Network, Depends(_network)]
Now = Annotated[datetime, Depends(_now)]
Paging = Annotated[_Paging, Depends()]
StationId = Annotated[str, Path(pattern=PLAIN_TEXT, examples=["fcre"])]
Latitude = Annotated[float, Query(ge=-90, le=90, examples=[53.3])]
Longitude = Annotated[float, Query(ge=-180, le=180, examples=[-6.6])]
Level = Annotated[float, Query(gt=0, le=0.9999, description="Probability within the interval")]


Variable = Annotated[
    str | None, Query(description="By default the network's own", examples=["temperature"])
]


ReferenceDate = Annotated[date | None, Query(description="By default the latest")]
Version = Annotated[int | None, Query(ge=1, le=10**6, description="By default the latest")]
ModelName = Annotated[str | None, Query(description="By default the network's own")]


def _forecast(
    connection: Connection,
    network: TheNetwork,
    reference_date: ReferenceDate = None,
    version: Version = None,
    model: ModelName = None,
    variable: Variable = None,
) -> Published:
    return find_forecast(
        connection,
        network,
        variable=variable,
        reference_date=reference_date,
        version=version,
        model=model,
    )


TheForecast = Annotated[Published, Depends(_forecast)]


def check_kind(network: Network, kind: str) -> None:
    if network.kind.name != kind:
        raise NotFoundError(
            f"This route is for {kind} networks, and {network.name} is a {network.kind.name} network."
        )


def fitted_state(
    connection: sa.Connection, network: Network, forecast: Published, kind: str
) -> State:
    check_kind(network, kind)
    return read_state(connection, forecast)


def write_key(
    connection: Connection,
    bearer: Annotated[HTTPAuthorizationCredentials | None, Security(HTTPBearer(auto_error=False))],
    header: Annotated[str | None, Security(APIKeyHeader(name="X-API-Key", auto_error=False))],
) -> None:
    key = bearer.credentials if bearer else header
    scope = key_scope(connection, key) if key else None
    if scope is None:
        raise HTTPException(
            401,
            "Writing needs a valid API key. Make one with `gaugecast keys create`, and send it as "
            "`Authorization: Bearer KEY`.",
            {"WWW-Authenticate": "Bearer"},
        )
    if scope != "write":
        raise HTTPException(403, "This key may only read. Use one with the scope `write`.")
