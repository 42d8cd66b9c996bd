"""Replies on reforecasts: how far they have got, their skill, and one of them."""

from collections.abc import Sequence
from datetime import UTC, date, timedelta

import numpy as np
import sqlalchemy as sa

from gaugecast.core.distribution import Bernoulli
from gaugecast.core.environment import read_environment
from gaugecast.core.kind import BASELINES, DailyKind
from gaugecast.core.variables import Variable
from gaugecast.errors import NotFoundError
from gaugecast.store.compact import filled, unsqueezed
from gaugecast.store.forecasts import Sensors
from gaugecast.store.inputs import check_station
from gaugecast.store.networks import Network
from gaugecast.store.reforecasts import find_reforecast, read_sums
from gaugecast.store.scores import has_weather_forecast
from gaugecast.verify.skill import selected, table_of_sums
from service import replies
from service.forecasts import Asked, ForecastTable, rows_of
from service.views import network_warnings, records
from workers.wanted import RETRY_WAITS, Wanted, recipe_of, wanted_dates

_NEVER_ISSUED = (
    "This is a reforecast. It was never issued, but made afterwards from the data up to its "
    "reference date, as they have since been completed and revised."
)


def listed(connection: sa.Connection, network: Network, variable: Variable) -> replies.Reforecasts:
    wanted = wanted_dates(connection, network, variable)
    on = read_environment().reforecast and network.config.schedule.reforecast_days > 0
    on &= variable in network.variables
    dates = [row.reference_date for row in wanted.made]
    failed = len(wanted.refused) + len(wanted.crashed)
    return replies.Reforecasts.model_validate(
        {
            "network": network.name,
            "variable": variable.name,
            "model": network.published_models(variable)[0],
            "status": _status(wanted) if on else "off",
            "dates": dates,
            "dates_wanted": len(dates) + failed + on * len(wanted.fresh),
            "dates_done": len(dates),
            "dates_failed": failed,
            "first_date": min(dates, default=None),
            "last_date": max(dates, default=None),
            "warnings": [*_caveats(connection, network, variable, wanted), *_failures(wanted)],
        }
    )


def _status(wanted: Wanted) -> str:
    if wanted.day is None:
        return "waiting"
    if wanted.halted:
        return "failed"
    if wanted.fresh or any(row.attempts <= len(RETRY_WAITS) for row in wanted.crashed):
        return "working"
    return "failed" if not wanted.made and (wanted.refused or wanted.crashed) else "complete"


def _caveats(
    connection: sa.Connection, network: Network, variable: Variable, wanted: Wanted
) -> list[str]:
    """How those that were made differ from live forecasts."""
    said, count = [], len(wanted.made)
    without = sum(row.weather_issued_at is None for row in wanted.made)
    if (
        without
        and wanted.day
        and has_weather_forecast(connection, network, variable.name, wanted.day)
    ):
        said.append(
            f"Live forecasts have a weather forecast, but {without} of {count} reforecasts had none, "
            "since none is stored for their dates. Live skill may differ, and is likely to be higher."
        )
    default = network.published_models(variable)[0]
    if others := [row.model for row in wanted.made if row.model != default]:
        said.append(
            f"{default} failed on {len(others)} of {count} reforecast dates, which are scored with "
            f"its stand-in ({', '.join(sorted(set(others)))})."
        )
    return said


def _failures(wanted: Wanted) -> list[str]:
    said = []
    if rows := wanted.refused:
        said.append(
            f"The data allow no reforecast on {len(rows)} of the dates, last on {rows[0].reference_date}. "
            f"{rows[0].error}"
        )
    if rows := wanted.crashed:
        again = sum(row.attempts <= len(RETRY_WAITS) for row in rows)
        said.append(
            f"Reforecasting failed on {len(rows)} of the dates, last on {rows[0].reference_date}; "
            f"{again} of them will be tried again. {rows[0].error}"
            + (" No further dates are begun." if wanted.halted else "")
        )
    return said


def progress_lines(connection: sa.Connection, network: Network) -> list[str]:
    """For `gaugecast status`: a line for each variable whose reforecasts are unfinished or have failed."""
    lines = []
    for variable in network.variables if isinstance(network.kind, DailyKind) else ():
        record = listed(connection, network, variable)
        if record.status in ("working", "failed") or (
            record.status != "off" and record.dates_failed
        ):
            why = _failures(wanted_dates(connection, network, variable))
            count = f"{record.dates_done} of {record.dates_wanted} dates."
            lines.append(
                " ".join([f"{network.name}, reforecasts of {variable.name}:", count, *why])
            )
    return lines


def skill(
    connection: sa.Connection,
    network: Network,
    variable: Variable,
    model: str,
    by: Sequence[str],
    station_id: str | None = None,
    depth: float | None = None,
) -> replies.ReforecastSkill:
    record, rows = listed(connection, network, variable), []
    if model not in (record.model, *BASELINES):
        record.warnings.append(
            f"Only {record.model} and the baselines are reforecast, not {model}."
        )
    elif record.dates and (sums := read_sums(connection, network, variable.name, model)):
        rows = records(table_of_sums(selected(sums, station_id, depth), by).round(4))
    return replies.ReforecastSkill.model_validate(dict(record) | {"items": rows})


def station_skill(
    connection: sa.Connection, network: Network, variable: str, model: str, station_id: str
) -> replies.ReforecastSkill | None:
    """To show beside a station's forecast. A fitted kind has none."""
    if not isinstance(network.kind, DailyKind):
        return None
    by = "depth_m", "horizon"
    return skill(connection, network, network.variable(variable), model, by, station_id)


def station_reforecast(
    connection: sa.Connection,
    network: Network,
    variable: Variable,
    station_id: str,
    day: date | None,
    asked: Asked,
) -> replies.StationReforecast:
    """That of `day`, or else the newest."""
    check_station(connection, network, station_id)
    row = find_reforecast(connection, network, variable.name, recipe_of(network, variable), day)
    if row is None:
        raise NotFoundError(
            f"The network {network.name} has no reforecast of {variable.name}"
            f"{f' for {day}' if day else ''}. /v1/networks/{network.name}/reforecasts lists the "
            "dates that have one; a date with a live forecast needs none."
        )
    own = selected(unsqueezed(row.numbers)[row.model], station_id)
    station_warnings = row.notes["station_warnings"].get(station_id, [])
    if not len(own["station_id"]):
        why = " ".join(station_warnings or ["It had no usable readings then."])
        raise NotFoundError(
            f"The station {station_id!r} has no reforecast for {row.reference_date}. {why}"
        )
    made = Bernoulli.of(own["mean"]) if variable.binary else filled(own).floored(variable.floor)
    depths = [None if np.isnan(depth) else depth for depth in own["depth_m"].tolist()]
    days = [row.reference_date + timedelta(h + 1) for h in range(made.mean.shape[1])]
    table = ForecastTable(Sensors(own["station_id"].tolist(), depths, made), days, {}, variable)
    warnings = [
        _NEVER_ISSUED,
        *network_warnings(network),
        *row.notes["warnings"],
        *station_warnings,
    ]
    return replies.StationReforecast.model_validate(
        {
            "network": network.name,
            "station_id": station_id,
            "variable": variable.name,
            "unit": variable.unit,
            "model": row.model,
            "reference_date": row.reference_date,
            "made_at": row.tried_at.astimezone(UTC),
            "weather_issued_at": row.weather_issued_at and row.weather_issued_at.astimezone(UTC),
            "level": asked.level,
            "forecasts": rows_of(table, asked),
            "losses": [x for x in row.notes["losses"] if x["station_id"] in (None, station_id)],
            "warnings": warnings,
            "attribution": network.config.credit,
        }
    )
