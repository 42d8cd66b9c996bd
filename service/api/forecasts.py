"""Routes for forecasts: of a station, of a whole network, and of an ungauged place."""

from datetime import date
from typing import Annotated, Any, Literal

import sqlalchemy as sa
from fastapi import APIRouter, Query, Request, Response

from gaugecast.night.config import Export
from gaugecast.store.forecasts import read_usual
from service import forecasts, reforecasts, replies, risks
from service.api.parameters import (
    Connection,
    Latitude,
    Level,
    Longitude,
    ModelName,
    NetworkName,
    Now,
    ReferenceDate,
    StationId,
    TheForecast,
    TheNetwork,
    Variable,
    Version,
    with_connection,
)
from service.api.quick import QuickRoute
from service.api.stations import Choice
from service.exports import formats
from service.forecasts import Asked, ForecastTable

router = APIRouter(tags=["forecasts"])
#: For the route that is asked most, which is tried first.
busiest = APIRouter(tags=["forecasts"], route_class=QuickRoute)
Depths = Annotated[list[float] | None, Query(description="Metres; repeat it for several")]
Horizons = Annotated[
    list[int] | None,
    Query(description="Days, or a fitted kind's years or months; repeat it for several"),
]
Format = Annotated[
    Literal["json", "rows", "csv", "parquet", "netcdf", "efi", "efi-neon", "fews"],
    Query(description="Any but json is a flat table, which for a network has every horizon"),
]
_FILES: dict[int | str, dict[str, Any]] = {
    200: {
        "content": {
            format.media_type: {} for format in formats.FORMATS.values() if format.ending != "json"
        }
    }
}
Flat = list[dict[str, Any]] | replies.Fews


def _json(reply: replies.Issued) -> Response:
    return Response(reply.model_dump_json(), media_type="application/json")


def _file(
    format: str, table: ForecastTable, asked: Asked, places: formats.Places, export: Export
) -> Response:
    chosen, name = formats.FORMATS[format], formats.file_name(format, table, export)
    saved = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(
        formats.written(format, table, asked, places, export),
        200,
        None if chosen.ending == "json" else saved,
        chosen.media_type,
    )


@busiest.get(
    "/networks/{network}/stations/{station_id:path}/forecast",
    response_model=replies.StationForecast | Flat,
    responses=_FILES,
)
async def get_station_forecast(
    request: Request,
    station_id: StationId,
    network: NetworkName,
    depth: Depths = None,
    horizon: Horizons = None,
    level: Level = 0.9,
    variable: Variable = None,
    skill: Annotated[bool, Query(description="Add the model's record here over 90 days")] = False,
    format: Format = "json",
    reference_date: ReferenceDate = None,
    version: Version = None,
    model: ModelName = None,
) -> Response:
    """A station's forecast, by depth and horizon."""
    choice = Choice(network, variable, reference_date, version, model)
    asked, now = Asked(level, depth or (), horizon or ()), request.app.state.clock()
    plain = format == "json" and not skill
    if plain and (found := await request.app.state.stations.read(choice, station_id)):
        table = forecasts.daily_table(found.network, found.forecast, now, found.stored, station_id)
        return _json(forecasts.station_forecast(table, asked))

    def in_full(connection: sa.Connection) -> Response:
        network, forecast = choice.find(connection)
        table = forecasts.forecast_table(connection, network, forecast, station_id, variable, now)
        if format != "json":
            places = forecasts.station_places(connection, network)
            return _file(format, table, asked, places, network.config.export)
        reply = forecasts.station_forecast(table, asked)
        if skill:
            about = (
                reply.variable,
                reply.model,
                reply.reference_date,
                90,
                ("depth_m", "horizon"),
                station_id,
            )
            reply.skill = risks.skill_rows(connection, network, *about)
            reply.reforecast_skill = reforecasts.station_skill(
                connection, network, reply.variable, reply.model, station_id
            )
        return _json(reply)

    return await with_connection(request, in_full)


@router.get(
    "/networks/{network}/forecast", response_model=replies.NetworkForecast | Flat, responses=_FILES
)
def get_network_forecast(
    connection: Connection,
    network: TheNetwork,
    forecast: TheForecast,
    now: Now,
    depth: Depths = None,
    horizon: Annotated[int | None, Query(description="By default 1")] = None,
    level: Level = 0.9,
    variable: Variable = None,
    format: Format = "json",
) -> Response:
    """Every station at one horizon, for maps."""
    table = forecasts.forecast_table(connection, network, forecast, None, variable, now)
    places, horizons = (
        forecasts.station_places(connection, network),
        [] if horizon is None else [horizon],
    )
    if format != "json":
        return _file(
            format, table, Asked(level, depth or (), horizons), places, network.config.export
        )
    reply = forecasts.network_forecast(
        table, Asked(level, depth or (), horizons or [1]), forecast, places
    )
    usual = read_usual(connection, forecast, reply.horizon)
    for row in reply.forecasts:
        if found := usual.get((row.station_id, row.depth_m)):
            row.anomaly, row.anomaly_sds = (
                round(row.mean - found[0], 4),
                round((row.mean - found[0]) / found[1], 3),
            )
    return _json(reply)


@router.get("/networks/{network}/point")
def get_point_forecast(
    connection: Connection,
    network: TheNetwork,
    forecast: TheForecast,
    now: Now,
    lat: Latitude,
    lon: Longitude,
    start: Annotated[date | None, Query(description="By default the first forecast day")] = None,
    end: Annotated[date | None, Query(description="By default the last forecast day")] = None,
    level: Level = 0.9,
    variable: Variable = None,
) -> replies.PointForecast:
    """An ungauged place. On a river it is a departure from that place's own unknown mean level, and a
    `start` on or before the reference date gives past days too."""
    asked = Asked(level, variable=variable)
    return forecasts.point_forecast(
        connection, network, forecast, (lat, lon), (start, end), asked, now
    )


@router.get("/networks/{network}/stations/{station_id:path}/rain")
def get_station_rain(
    connection: Connection,
    network: TheNetwork,
    forecast: TheForecast,
    station_id: StationId,
    now: Now,
    level: Level = 0.9,
) -> replies.Rain:
    """The rain that a river gauge's forecast rests on: that of the last month, interpolated to the gauge,
    and then any forecast of it, corrected for the errors of past forecasts."""
    return forecasts.station_rain(connection, network, forecast, station_id, level, now)
