"""Routes for reforecasts."""

from datetime import date
from typing import Annotated

from fastapi import APIRouter, Query

from service import reforecasts, replies
from service.api.parameters import Connection, Level, StationId, TheNetwork, Variable
from service.forecasts import Asked

router = APIRouter(tags=["thresholds and skill"])


@router.get("/networks/{network}/reforecasts")
def list_reforecasts(
    connection: Connection, network: TheNetwork, variable: Variable = None
) -> replies.Reforecasts:
    """The past dates that have been forecast afterwards, and how far that has got."""
    chosen = network.daily_kind.chosen(variable, network.newest_readings)
    return reforecasts.listed(connection, network, chosen)


@router.get("/networks/{network}/stations/{station_id:path}/reforecast")
def get_station_reforecast(
    connection: Connection,
    network: TheNetwork,
    station_id: StationId,
    reference_date: Annotated[date | None, Query(description="By default the latest")] = None,
    depth: Annotated[list[float] | None, Query(description="Metres; repeat it for several")] = None,
    horizon: Annotated[list[int] | None, Query(description="Days; repeat it for several")] = None,
    level: Level = 0.9,
    variable: Variable = None,
) -> replies.StationReforecast:
    """What the default model would have forecast from a past date. It was never issued."""
    chosen = network.daily_kind.chosen(variable, network.newest_readings)
    asked = Asked(level, depth or (), horizon or ())
    return reforecasts.station_reforecast(
        connection, network, chosen, station_id, reference_date, asked
    )
