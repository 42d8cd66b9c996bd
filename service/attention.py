"""What needs attention in a network: likely crossings, silent sensors, and every cause for doubt."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime
from typing import Generic, Literal, TypeVar

import sqlalchemy as sa
from pydantic import BaseModel, Field

from gaugecast.core.kind import DailyKind
from gaugecast.core.losses import Loss, LossCode
from gaugecast.store import attention as stored
from gaugecast.store.alerts import has_unjudged_crossing
from gaugecast.store.inputs import read_stations
from gaugecast.store.networks import Network
from gaugecast.store.recipients import list_recipients
from gaugecast.store.runs import Run, list_runs, published_run
from gaugecast.store.sources import source_states
from service import replies
from service.views import is_stale
from workers.due import has_other_thresholds, last_judged_day

#: Below this the dashboard calls a crossing unlikely. The scale is in docs/dashboard.md.
NOTABLE_PROBABILITY = 0.1
#: The losses that mean a sensor is not heard. Last come the stations without a forecast, since many of
#: them never measured that variable.
_SILENCES: tuple[LossCode, ...] = (
    "reading_set_aside",
    "long_silence",
    "reading_absent",
    "no_forecast",
)
_Item = TypeVar("_Item")
DoubtCode = Literal[
    "no_forecast",
    "stale",
    "run_failed",
    "variable_failed",
    "fallback_model",
    "source_failed",
    "messages_failing",
    "no_thresholds",
    "thresholds_changed",
    "reading_unjudged",
]


class Doubt(BaseModel):
    code: DoubtCode
    message: str = Field(examples=["The network has no forecast yet."])


class Foremost(BaseModel, Generic[_Item]):
    items: list[_Item] = Field([], description="The first `limit` of them")
    total: int = Field(0, examples=[1])


class NamedExceedance(replies.Exceedance):
    name: str = Field(description="The station's", examples=["Leixlip"])


class SilentSensor(replies.ForecastLoss):
    name: str = Field(description="The station's", examples=["Leixlip"])
    variable: str = Field(examples=["level"])


class Attention(BaseModel):
    """Empty `crossings` are an all-clear only if `doubts` and `unknown` are empty too."""

    network: str = Field(examples=["fcre"])
    reference_date: date | None = Field(description="Of the run that is served")
    doubts: list[Doubt] = Field(description="Those that concern the whole network")
    stations_judged: int = Field(0, description="How many have a threshold", examples=[1])
    crossings: Foremost[NamedExceedance] = Field(
        Foremost[NamedExceedance](),
        description="Those observed, those in alert, then others with a probability of 0.1 or more",
    )
    unknown: Foremost[NamedExceedance] = Field(
        Foremost[NamedExceedance](), description="The thresholds that give no all-clear"
    )
    silent: Foremost[SilentSensor] = Field(
        Foremost[SilentSensor](), description="Sensors without a usable reading of that date"
    )


def attention(connection: sa.Connection, network: Network, now: datetime, limit: int) -> Attention:
    """Of all the network's variables, with at most `limit` items in each list."""
    run = published_run(connection, network)
    doubts = [*_run_doubts(connection, network, run, now), *_source_doubts(connection, network)]
    doubts += _message_doubts(connection, network)
    if run is None or not isinstance(network.kind, DailyKind):
        day = run.reference_date if run else None
        return Attention(network=network.name, reference_date=day, doubts=doubts)
    judged, losses = stored.judged(connection, run), stored.served_losses(connection, run)
    doubts += _variable_doubts(run, losses)
    doubts += _threshold_doubts(connection, network, run, judged.thresholds, now)
    stations = read_stations(connection, network)
    names = dict(zip(stations["station_id"].tolist(), stations["name"].tolist(), strict=True))

    def named(found: stored.Ranked) -> Foremost[NamedExceedance]:
        items = [NamedExceedance(**r, name=names.get(r["station_id"], "")) for r in found.rows]
        return Foremost[NamedExceedance](items=items, total=found.total)

    return Attention(
        network=network.name,
        reference_date=run.reference_date,
        doubts=doubts,
        stations_judged=judged.stations,
        crossings=named(stored.likeliest_crossings(connection, run, NOTABLE_PROBABILITY, limit)),
        unknown=named(stored.unknown_crossings(connection, run, limit)),
        silent=_silent(losses, names, limit),
    )


def _run_doubts(
    connection: sa.Connection, network: Network, run: Run | None, now: datetime
) -> Iterator[Doubt]:
    if run is None:
        yield Doubt(code="no_forecast", message="The network has no forecast yet.")
    elif is_stale(network, run, now):
        message = (
            f"The forecast rests on data up to {run.reference_date}, and is no guide to today."
        )
        yield Doubt(code="stale", message=message)
    for latest in list_runs(connection, network, limit=1):
        if latest.status == "failed":
            message = f"The run of {latest.reference_date} failed. {latest.error}"
            yield Doubt(code="run_failed", message=message)


def _source_doubts(connection: sa.Connection, network: Network) -> Iterator[Doubt]:
    states = source_states(connection, network.id)
    for label in (source.label for source in network.config.all_sources):
        if label in states and (error := states[label].error):
            yield Doubt(code="source_failed", message=f"The source {label} is failing. {error}")


def _message_doubts(connection: sa.Connection, network: Network) -> Iterator[Doubt]:
    for each in list_recipients(connection, network):
        if each.error:
            yield Doubt(code="messages_failing", message=f"To {each.label}: {each.error}")


def _variable_doubts(run: Run, losses: Mapping[str, Sequence[Loss]]) -> Iterator[Doubt]:
    for variable, why in run.failed_variables.items():
        yield Doubt(code="variable_failed", message=f"There is no forecast of {variable}. {why}")
    for variable, own in losses.items():
        for loss in own:
            if loss.code == "fallback_model":
                yield Doubt(code="fallback_model", message=f"For {variable}: {loss.message}")


def _threshold_doubts(
    connection: sa.Connection, network: Network, run: Run, judged: Sequence[str], now: datetime
) -> Iterator[Doubt]:
    wanted = {threshold.name for threshold in network.config.thresholds}
    if not wanted:
        message = "No crossing is watched for. Add [[thresholds]] to network.toml."
        yield Doubt(code="no_thresholds", message=message)
    elif wanted - set(judged) or has_other_thresholds(network, run):
        message = "The last run has not judged the thresholds as they are now set."
        yield Doubt(code="thresholds_changed", message=message)
    last_day = last_judged_day(network, run.reference_date, now)
    if has_unjudged_crossing(connection, network, run, last_day):
        message = "A reading beyond a threshold has arrived since the last run."
        yield Doubt(code="reading_unjudged", message=message)


def _silent(
    losses: Mapping[str, Sequence[Loss]], names: Mapping[str, str], limit: int
) -> Foremost[SilentSensor]:
    """One item for a station's variable, however many of its depths are silent."""
    found: dict[tuple[str, str], list[Loss]] = {}
    for code in _SILENCES:
        for variable, own in losses.items():
            for loss in own:
                if loss.code == code and loss.station_id is not None:
                    found.setdefault((loss.station_id, variable), []).append(loss)
    items = [
        SilentSensor(
            code=own[0].code,
            message=" ".join(loss.message for loss in own),
            station_id=station_id,
            name=names.get(station_id, ""),
            variable=variable,
        )
        for (station_id, variable), own in list(found.items())[:limit]
    ]
    return Foremost[SilentSensor](items=items, total=len(found))
