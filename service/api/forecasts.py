"""Routes for forecasts: of a station, of a whole network, and of an ungauged place."""

from datetime import date
from typing import Annotated

from fastapi import APIRouter, Query

from service import replies, risks, views
from service.api.parameters import Connection, Level, Now, StationId, TheForecast, TheNetwork

router = APIRouter(tags=["forecasts"])


Depths = Annotated[list[float] | None, Query(description="Metres; repeat it for several")]


@router.get("/networks/{network}/stations/{station_id:path}/forecast")
def get_station_forecast(
    connection: Connection,
    network: TheNetwork,
    forecast: TheForecast,
    station_id: StationId,
    now: Now,
    depth: Depths = None,
    horizon: Annotated[list[int] | None, Query(description="Days; repeat it for several")] = None,
    level: Level = 0.9,
    skill: Annotated[bool, Query(description="Add the model's record here over 90 days")] = False,
) -> replies.StationForecast:
    reply = views.station_forecast(
        connection,
        network,
        forecast,
        station_id,
        depths=depth or (),
        horizons=horizon or (),
        level=level,
        now=now,
    )
    if skill:
        about = reply.model, reply.reference_date, 90, ("depth_m", "horizon"), station_id
        reply.skill = risks.skill_rows(connection, network, *about)
    return reply


@router.get("/networks/{network}/forecast")
def get_network_forecast(
    connection: Connection,
    network: TheNetwork,
    forecast: TheForecast,
    now: Now,
    depth: Depths = None,
    horizon: Annotated[int, Query(description="Days")] = 1,
    level: Level = 0.9,
) -> replies.NetworkForecast:
    """Every station at one horizon, for maps."""
    return views.network_forecast(
        connection, network, forecast, depths=depth or (), horizon=horizon, level=level, now=now
    )


@router.get("/networks/{network}/point")
def get_point_forecast(
    connection: Connection,
    network: TheNetwork,
    forecast: TheForecast,
    now: Now,
    lat: Annotated[float, Query(ge=-90, le=90, examples=[53.3])],
    lon: Annotated[float, Query(ge=-180, le=180, examples=[-6.6])],
    start: Annotated[date | None, Query(description="By default the first forecast day")] = None,
    end: Annotated[date | None, Query(description="By default the last forecast day")] = None,
    level: Level = 0.9,
) -> replies.PointForecast:
    """An ungauged place, as a departure from its own unknown mean level.

    A `start` on or before the reference date gives past days too."""
    return views.point_forecast(
        connection, network, forecast, lat, lon, first=start, last=end, level=level, now=now
    )
