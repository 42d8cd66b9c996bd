"""Routes for thresholds, alerts, sample paths and skill."""

from datetime import date, timedelta
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from fastapi import APIRouter, Query, Response
from pydantic import ValidationError

from gaugecast.errors import InputError
from gaugecast.models.registry import check_models
from gaugecast.night.thresholds import PATHS, Threshold
from gaugecast.store import alerts
from gaugecast.store.inputs import check_station
from gaugecast.store.recipients import list_recipients
from gaugecast.store.runs import published_run
from service import forecasts, reforecasts, replies, risks, views
from service.api.parameters import (
    Connection,
    Now,
    Paging,
    StationId,
    TheForecast,
    TheNetwork,
    Variable,
)
from service.exports.spreadsheet import csv_text

router = APIRouter(tags=["thresholds and skill"])
Value = Annotated[float | None, Query(allow_inf_nan=False, description="In the variable's unit")]
Percentile = Annotated[float | None, Query(gt=0, lt=100, description="Of the station's record")]
Depth = Annotated[float | None, Query(allow_inf_nan=False, description="Metres")]


@router.get("/networks/{network}/stations/{station_id:path}/exceedance")
def get_station_exceedance(
    connection: Connection,
    network: TheNetwork,
    forecast: TheForecast,
    station_id: StationId,
    now: Now,
    above: Value = None,
    below: Value = None,
    above_percentile: Percentile = None,
    below_percentile: Percentile = None,
    above_return_period: Annotated[
        float | None, Query(ge=1.01, le=10_000, description="For flows: years")
    ] = None,
    mixed: Annotated[bool, Query(description="For lakes: the water column is mixed")] = False,
    depth: Depth = None,
    within_days: Annotated[int | None, Query(ge=1, le=60)] = None,
) -> replies.Exceedances:
    """The probability of crossing the threshold given, or else each of those in `network.toml`."""
    sensors = forecasts.station_sensors(connection, network, forecast, station_id)
    if mixed and forecast.variable.name not in ("temperature", network.variable().name):
        raise InputError("Mixing is judged on temperature. Leave out `variable`.")
    rule = {"above": above, "below": below, "mixed": mixed or None}
    rule |= {"above_percentile": above_percentile, "below_percentile": below_percentile}
    rule |= {"above_return_period": above_return_period}
    asked = {name: value for name, value in rule.items() if value is not None}
    if not asked and forecast.lead:
        rows = alerts.read_exceedances(connection, forecast.run, forecast.variable.name, station_id)
    else:
        try:
            given = {"name": "asked", "depth_m": depth, "within_days": within_days, **asked}
            given["variable"] = forecast.variable.name
            own = [
                t
                for t in network.thresholds_on(forecast.variable)
                if t.station_id in (None, station_id)
            ]
            thresholds = [Threshold.model_validate(given)] if asked else own
        except ValidationError:
            raise InputError(f"Give one of {', '.join(rule)}, not several.") from None
        forecasts.at_depths(sensors.depths, [] if depth is None else [depth])
        paths = risks.station_paths(connection, forecast, sensors, PATHS)
        rows = [
            row
            for threshold in thresholds
            for row in risks.asked_exceedances(
                connection, network, forecast, sensors, paths, threshold
            )
        ]
    issued = views.issued(network, forecast, now, station_id)
    return replies.Exceedances.model_validate(issued | {"exceedances": rows})


@router.get("/networks/{network}/exceedance")
def get_network_exceedance(
    connection: Connection, network: TheNetwork, forecast: TheForecast, now: Now
) -> replies.Exceedances:
    """A variable's thresholds of `network.toml` at every station, by the default model."""
    if not forecast.lead:
        raise InputError("These are kept for the default model alone. Ask for a station.")
    rows = alerts.read_exceedances(connection, forecast.run, forecast.variable.name)
    return replies.Exceedances.model_validate(
        views.issued(network, forecast, now) | {"exceedances": rows}
    )


@router.get(
    "/networks/{network}/stations/{station_id:path}/paths",
    response_model=replies.Paths,
    responses={200: {"content": {"text/csv": {}}}},
)
def get_sample_paths(
    connection: Connection,
    network: TheNetwork,
    forecast: TheForecast,
    station_id: StationId,
    now: Now,
    count: Annotated[int, Query(ge=1, le=PATHS)] = 100,
    format: Literal["json", "csv"] = "json",
) -> replies.Paths | Response:
    """Joint samples over the station's horizons and depths. Stations are sampled independently."""
    sensors = forecasts.station_sensors(connection, network, forecast, station_id)
    paths = np.moveaxis(risks.station_paths(connection, forecast, sensors, count), -1, 0).round(4)
    days = [forecast.run.reference_date + timedelta(h + 1) for h in range(forecast.horizons)]
    if format == "csv":
        index = pd.MultiIndex.from_product(
            [range(1, count + 1), sensors.depths, days], names=["path", "depth_m", "valid_date"]
        )
        table = pd.DataFrame({forecast.variable.name: paths.ravel()}, index).reset_index()
        return Response(csv_text(table), media_type="text/csv")
    about = {"station_id": station_id, "depths_m": sensors.depths, "valid_dates": days}
    issued = views.issued(network, forecast, now, station_id)
    return replies.Paths.model_validate(issued | about | {"paths": paths.tolist()})


@router.get("/networks/{network}/alerts")
def list_alerts(
    connection: Connection,
    network: TheNetwork,
    paging: Paging,
    now: Now,
    variable: Annotated[str | None, Query(description="By default all")] = None,
) -> replies.Alerts:
    """The state now, and every alert that was raised, the newest first."""
    only = network.kind.variable(variable).name if variable else None
    rows, total = alerts.list_alerts(
        connection, network, only, limit=paging.limit, offset=paging.offset
    )
    return replies.Alerts(
        **dict(risks.alert_state(connection, network, now, only)),
        items=[replies.Alert.model_validate(row.body | row._asdict()) for row in rows],
        recipients=[
            replies.Recipient(**row._asdict()) for row in list_recipients(connection, network)
        ],
        total=total,
        next_offset=paging.next_offset(total),
    )


@router.get("/networks/{network}/skill")
def get_skill(
    connection: Connection,
    network: TheNetwork,
    paging: Paging,
    by: Annotated[
        list[Literal["station_id", "depth_m", "horizon"]] | None,
        Query(description="What to group by; repeat it for several. By default all three"),
    ] = None,
    model: Annotated[str | None, Query(description="By default the network's own")] = None,
    station_id: Annotated[str | None, Query(max_length=200)] = None,
    variable: Variable = None,
    depth: Depth = None,
    days: Annotated[int, Query(ge=1, le=3660, description="Reference dates to look back")] = 90,
) -> replies.SkillPage:
    """How published forecasts have fared against the readings that came after them, and apart
    from them, how the reforecasts have."""
    chosen = network.daily_kind.chosen(variable, network.newest_readings)
    published = network.published_models(chosen)
    if (model := model or published[0]) not in published:
        check_models(network.kind, [model], chosen.name)
    if station_id is not None:
        check_station(connection, network, station_id)
    run = published_run(connection, network)
    groups = list(dict.fromkeys(by or ["station_id", "depth_m", "horizon"]))
    last = run.reference_date if run else date.min
    rows = risks.skill_rows(
        connection, network, chosen.name, model, last, days, groups, station_id, depth
    )
    past = reforecasts.skill(connection, network, chosen, model, groups, station_id, depth)
    page = {"total": len(past.items), "next_offset": paging.next_offset(len(past.items))}
    return replies.SkillPage(
        reforecast=replies.ReforecastSkillPage(
            **dict(past) | page | {"items": past.items[paging.items]}
        ),
        items=rows[paging.items],
        total=len(rows),
        next_offset=paging.next_offset(len(rows)),
        network=network.name,
        model=model,
        variable=chosen.name,
        unit=chosen.unit,
        days=days,
        warnings=views.network_warnings(network),
    )
