"""Published forecasts, which never change."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, date, datetime
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from gaugecast.core.arrays import Array, packed, unpacked
from gaugecast.core.distribution import LEVELS, Bernoulli, Distribution
from gaugecast.core.forecast import Dependence, Forecast, State
from gaugecast.core.losses import Loss
from gaugecast.core.variables import Variable
from gaugecast.errors import NotFoundError
from gaugecast.store.database import driver
from gaugecast.store.networks import Network, network_by_id
from gaugecast.store.recent import Recent
from gaugecast.store.runs import Run, published_run
from gaugecast.store.schema import forecasts, sensor_forecasts

_states: Recent[tuple[int, datetime], State] = Recent(16 * 2**20)
_SENSORS = (
    sa.select(
        *sensor_forecasts.c["station_id", "depth_m"],
        *map(sa.func.array_send, sensor_forecasts.c["mean", "sd", "quantiles"]),
    )
    .where(sensor_forecasts.c.forecast_id == sa.bindparam("forecast_id"))
    .order_by(sensor_forecasts.c.position)
)
_AT_STATIONS = _SENSORS.add_columns(sensor_forecasts.c.floods).where(
    sensor_forecasts.c.station_id == sa.any_(sa.bindparam("station_ids", type_=sa.ARRAY(sa.Text)))
)


@dataclass(frozen=True)
class Published:
    """One model's forecast of one variable in one run, without its numbers. The `lead` is the one that
    is served by default."""

    id: int
    run: Run
    variable: Variable
    model: str
    lead: bool
    horizons: int
    warnings: list[str]
    station_warnings: dict[str, list[str]]
    losses: list[Loss]
    weather_issued_at: datetime | None


@dataclass(frozen=True)
class Sensors:
    """S sensors, and their `distribution` (S, H). A sensor without a depth has None."""

    station_ids: list[str]
    depths: list[float | None]
    distribution: Distribution


class Stored(NamedTuple):
    """A forecast's numbers. Those of a single station come with its chances of floods, if known."""

    sensors: Sensors
    floods: list[dict[str, Any]] | None


def store_forecast(
    connection: sa.Connection,
    run_id: int,
    variable: str,
    forecast: Forecast,
    floods: Mapping[str, Any],
    *,
    lead: bool,
) -> None:
    """`floods` are the chances of floods, by station."""
    parts = vars(forecast.dependence) if forecast.dependence else {}
    dependence = {name: part for name, part in parts.items() if part is not None}
    issued_at = forecast.weather_issued_at
    statement = forecasts.insert().values(
        run_id=run_id,
        variable=variable,
        model=forecast.model,
        lead=lead,
        carried=packed(forecast.carried) if forecast.carried else None,
        horizons=len(forecast.horizons),
        levels=LEVELS.tolist(),
        warnings=list(forecast.warnings),
        station_warnings=dict(forecast.station_warnings),
        losses=[asdict(loss) for loss in forecast.losses],
        weather_issued_at=issued_at and issued_at.replace(tzinfo=UTC),
        diagnostics=dict(forecast.diagnostics),
        state=packed(forecast.state) if forecast.state else None,
        dependence=packed(dependence) if dependence else None,
    )
    forecast_id = connection.execute(statement.returning(forecasts.c.id)).scalar_one()
    made = forecast.distribution
    with (
        driver(connection)
        .cursor()
        .copy(
            "COPY sensor_forecasts (forecast_id, station_id, position, depth_m, mean, sd, quantiles, "
            "floods) FROM STDIN (FORMAT BINARY)"
        ) as copy
    ):
        copy.set_types(["int8", "text", "int4", "float8", *["float4[]"] * 3, "jsonb"])
        for place, sensor in enumerate(forecast.series.itertuples()):
            depth = None if np.isnan(sensor.depth_m) else sensor.depth_m
            numbers = [part[place].tolist() for part in (made.mean, made.sd, made.quantiles)]
            about = forecast_id, sensor.station_id, place, depth
            copy.write_row((*about, *numbers, floods.get(sensor.station_id)))


def read_carried(connection: sa.Connection, run: Run, variable: str) -> dict[str, State]:
    """What each model of that variable left in `run` for the next night."""
    query = sa.select(forecasts.c.model, forecasts.c.carried).where(
        forecasts.c.run_id == run.id,
        forecasts.c.variable == variable,
        forecasts.c.carried.is_not(None),
    )
    return {model: unpacked(stored) for model, stored in connection.execute(query)}


def model_label(model: str, variable: str, default: str) -> str:
    """How a run's record names a model: for any but the `default` variable, as variable/model."""
    return model if variable == default else f"{variable}/{model}"


def run_diagnostics(connection: sa.Connection, run: Run) -> dict[str, Any]:
    """Each published model's diagnostics, by `model_label`."""
    default = network_by_id(connection, run.network_id).variable().name
    query = sa.select(forecasts.c.model, forecasts.c.variable, forecasts.c.diagnostics)
    rows = connection.execute(query.where(forecasts.c.run_id == run.id).order_by(forecasts.c.id))
    return {model_label(row.model, row.variable, default): row.diagnostics for row in rows}


def find_forecast(
    connection: sa.Connection,
    network: Network,
    *,
    variable: str | None = None,
    reference_date: date | None = None,
    version: int | None = None,
    model: str | None = None,
) -> Published:
    """By default the lead forecast of the default variable, in the newest run that has one."""
    chosen = network.variable(variable)
    if chosen not in network.variables:
        raise NotFoundError(
            f"The network {network.name} makes no forecast of {chosen.name}. Add {chosen.name}.csv, "
            f"or the line [variables.{chosen.name}] to network.toml."
        )
    newest = run = published_run(connection, network, on=reference_date, version=version)
    rows = _forecasts_of(connection, run, chosen) if run else []
    notice = []
    if newest and not rows:
        run = published_run(
            connection, network, on=reference_date, version=version, variable=chosen.name
        )
        rows = _forecasts_of(connection, run, chosen) if run else []
        why = newest.failed_variables.get(chosen.name, "It had no readings of that yet.")
        notice = [f"The run of {newest.reference_date} has no forecast of {chosen.name}. {why}"]
    if run is None:
        which = f" for {reference_date}" if reference_date else ""
        which += f" of version {version}" if version else ""
        flag = f" --date {reference_date}" if reference_date else ""
        fault = (
            notice[0] if notice else f"The network {network.name} has no published forecast{which}."
        )
        raise NotFoundError(
            f"{fault} Look at its runs, or make one with `gaugecast run {network.name}{flag}`."
        )
    row = next((row for row in rows if (row.model == model if model else row.lead)), None)
    if row is None:
        label = model_label(str(model), chosen.name, network.variable().name)
        failure = run.steps.get("fit", {}).get("failures", {}).get(label)
        raise NotFoundError(
            f"The run of {run.reference_date} has no forecast by the model {model!r}. "
            f"{failure + ' ' if failure else ''}Use one of: {', '.join(row.model for row in rows)}."
        )
    stored: dict[str, Any] = row._asdict() | {
        "losses": [Loss(**loss) for loss in row.losses],
        "warnings": [*notice, *row.warnings],
    }
    return Published(run=run, variable=chosen, **stored)


def _forecasts_of(connection: sa.Connection, run: Run, variable: Variable) -> list[sa.Row[Any]]:
    names = "id", "model", "lead", "horizons", "warnings", "station_warnings", "losses"
    query = sa.select(*(forecasts.c[name] for name in (*names, "weather_issued_at")))
    query = query.where(forecasts.c.run_id == run.id, forecasts.c.variable == variable.name)
    return list(connection.execute(query.order_by(forecasts.c.id)))


def count_losses(connection: sa.Connection, run: Run, variable: str) -> dict[str, int]:
    """Those of a published run's lead forecast of the variable, by code."""
    query = sa.select(forecasts.c.losses).where(
        forecasts.c.run_id == run.id, forecasts.c.variable == variable, forecasts.c.lead
    )
    return dict(Counter(loss["code"] for loss in connection.scalar(query) or ()))


def read_sensors(
    connection: sa.Connection, forecast: Published | sa.Row[*tuple[Any, ...]]
) -> Sensors:
    """Of every station."""
    return _sensors(forecast, connection.execute(_SENSORS, {"forecast_id": forecast.id}).all())


def read_at_stations(
    connection: sa.Connection, forecast: Published, station_ids: Sequence[str]
) -> dict[str, Stored]:
    """Of those among `station_ids` that have a forecast, in one query."""
    asked = {"forecast_id": forecast.id, "station_ids": list(station_ids)}
    rows = defaultdict(list)
    for row in connection.execute(_AT_STATIONS, asked).all():
        rows[row[0]].append(row)
    return {
        station_id: Stored(_sensors(forecast, own), own[0][5]) for station_id, own in rows.items()
    }


def _sensors(
    forecast: Published | sa.Row[*tuple[Any, ...]], rows: Sequence[sa.Row[*tuple[Any, ...]]]
) -> Sensors:
    shape = (len(rows), forecast.horizons)
    made = Distribution(
        _reals([row[2] for row in rows], shape),
        _reals([row[3] for row in rows], shape),
        _reals([row[4] for row in rows], (*shape, len(LEVELS))),
    )
    if isinstance(forecast, Published) and forecast.variable.binary:
        made = Bernoulli.of(made.mean)
    return Sensors([row[0] for row in rows], [row[1] for row in rows], made)


def read_usual(
    connection: sa.Connection, forecast: Published, horizon: int
) -> dict[tuple[str, float | None], tuple[float, float]]:
    """Climatology's mean and sd at one horizon by station and depth, if that run published it."""
    table = sensor_forecasts.c
    query = sa.select(table.station_id, table.depth_m, table.mean[horizon], table.sd[horizon]).join(
        forecasts
    )
    query = query.where(
        forecasts.c.run_id == forecast.run.id,
        forecasts.c.variable == forecast.variable.name,
        forecasts.c.model == "climatology",
    )
    return {(row[0], row[1]): (row[2], row[3]) for row in connection.execute(query)}


def _reals(arrays: list[bytes], shape: tuple[int, ...]) -> Array:
    """Stack `real[]` values from Postgres's wire format, without a Python float for each number.

    The format is a header of 12 bytes and 8 a dimension, then each element after its length.
    """
    header = 12 + 8 * (len(shape) - 1)
    words = np.frombuffer(b"".join(array[header:] for array in arrays), ">f4")
    return words[1::2].astype(float).reshape(shape)


def read_state(connection: sa.Connection, forecast: Published) -> State:
    """The last few are kept in memory, and must not be changed."""
    key = forecast.id, forecast.run.finished_at
    if (state := _states.get(key)) is None:
        stored = connection.scalar(
            sa.select(forecasts.c.state).where(forecasts.c.id == forecast.id)
        )
        state = unpacked(stored) if stored else {}
        _states.keep(key, state, sum(array.nbytes + 1000 for array in state.values()) + 1000)
    return state


def read_dependence(connection: sa.Connection, forecast: Published) -> Dependence | None:
    stored = connection.scalar(
        sa.select(forecasts.c.dependence).where(forecasts.c.id == forecast.id)
    )
    return Dependence(**unpacked(stored)) if stored else None
