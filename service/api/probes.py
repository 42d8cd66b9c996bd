"""Routes for whatever watches the service."""

from collections.abc import Iterator
from datetime import UTC, datetime

import sqlalchemy as sa
from fastapi import APIRouter, HTTPException
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel, Field

from gaugecast.core.losses import LOSS_CODES
from gaugecast.store.migrate import current_revision, revisions
from gaugecast.store.networks import all_networks
from gaugecast.store.recipients import list_recipients
from gaugecast.store.schema import alerts, runs
from service import views
from service.api.parameters import Connection
from service.api.problems import PROBLEMS
from workers.queue import TASKS, live_workers, queue_depth

router = APIRouter(tags=["probes"])
_METRICS = {
    "data_age_days": "Days since the newest reading",
    "forecast_age_days": "Days since the reference date of the forecast that is served",
    "forecast_stale": "1 if a forecast is overdue or absent",
    "variable_stale": "The same for each variable",
    "fallback": "1 if another model stands in for the default, or it lacks its simulator",
    "forecast_losses": "What the served forecast had to do without, counted by code",
    "last_run_failed": "1 if the latest run failed",
    "run_duration_seconds": "Of the run that is served",
    "runs": "Stored runs by status",
    "source_failing": "1 if the source's last pull failed",
    "alerts_unsent": "Alerts that the webhook has refused so far",
    "recipients_failing": "Addresses of mail or chat that fail, and their variables that are unset",
    "queue_depth": "Jobs waiting or running",
    "workers": "Workers that were heard from in the last two minutes",
}


class Health(BaseModel):
    status: str = Field(examples=["ok"])


class Readiness(Health):
    workers: int = Field(
        description="Without any, forecasts are served but none is made", examples=[1]
    )
    jobs: int = Field(description="Waiting or running", examples=[0])


@router.get("/healthz")
async def check_health() -> Health:
    """The process is alive."""
    return Health(status="ok")


@router.get("/readyz", responses=PROBLEMS)
def check_readiness(connection: Connection) -> Readiness:
    """The database answers, and has this version's schema."""
    if current_revision(connection) != revisions()[-1]:
        raise HTTPException(503, "The database has another version's schema.")
    return Readiness(
        status="ok", workers=live_workers(connection), jobs=sum(queue_depth(connection).values())
    )


@router.get(
    "/metrics",
    response_class=PlainTextResponse,
    responses={200: {"content": {"text/plain": {"example": "gaugecast_workers 1\n"}}}, **PROBLEMS},
)
def get_metrics(connection: Connection) -> str:
    """For Prometheus. All come from the database, so every API process gives the same."""
    found: dict[str, list[str]] = {name: [] for name in _METRICS}
    for name, labels, value in _samples(connection):
        if value is not None:
            pairs = ",".join(f'{label}="{_escaped(text)}"' for label, text in labels.items())
            found[name].append(f"gaugecast_{name}{f'{{{pairs}}}' if pairs else ''} {value:g}\n")
    return "".join(
        f"# HELP gaugecast_{name} {text}\n# TYPE gaugecast_{name} gauge\n{''.join(found[name])}"
        for name, text in _METRICS.items()
    )


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")


def _samples(connection: sa.Connection) -> Iterator[tuple[str, dict[str, str], float | None]]:
    now, depth = datetime.now(UTC), queue_depth(connection)
    for network in all_networks(connection):
        summary, own = views.network_summary(connection, network, now), {"network": network.name}
        yield "data_age_days", own, summary.data_age_days
        yield "forecast_stale", own, summary.stale
        for variable in summary.variables:
            yield "variable_stale", own | {"variable": variable.name}, variable.stale
        yield (
            "last_run_failed",
            own,
            bool(summary.latest_run and summary.latest_run.status == "failed"),
        )
        if (run := summary.current_run) and run.started_at and run.finished_at:
            yield "forecast_age_days", own, (now.date() - run.reference_date).days
            stand_in = run.default_model != summary.default_model
            lacking = {"fallback_model", "no_simulator"} & summary.losses.keys()
            yield "fallback", own, stand_in or bool(lacking)
            for code in LOSS_CODES:
                yield "forecast_losses", own | {"code": code}, summary.losses.get(code, 0)
            yield "run_duration_seconds", own, (run.finished_at - run.started_at).total_seconds()
        statuses = sa.select(runs.c.status, sa.func.count()).where(runs.c.network_id == network.id)
        counts = {"published": 0, "failed": 0} | dict(
            connection.execute(statuses.group_by(runs.c.status)).all()
        )
        yield from (("runs", own | {"status": status}, count) for status, count in counts.items())
        yield from (
            ("source_failing", own | {"source": s.name}, bool(s.error)) for s in summary.sources
        )
        unsent = sa.select(sa.func.count()).where(
            alerts.c.network_id == network.id, alerts.c.error.is_not(None)
        )
        yield "alerts_unsent", own, connection.scalar(unsent)
        recipients = list_recipients(connection, network)
        yield "recipients_failing", own, sum(bool(each.error) for each in recipients)
    yield from (("queue_depth", {"task": task}, depth.get(task, 0)) for task in TASKS)
    yield "workers", {}, live_workers(connection)
