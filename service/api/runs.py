"""Routes for the history of runs, and for asking for one."""

from datetime import date
from typing import Annotated

from fastapi import APIRouter, Depends, Path, Response
from pydantic import BaseModel, ConfigDict, Field

from gaugecast.store import runs
from service import replies, views
from service.api.parameters import Connection, Now, Paging, TheNetwork, write_key
from workers.due import manual_day
from workers.queue import defer_run

router = APIRouter(tags=["runs"])


@router.get("/networks/{network}/runs")
def list_runs(
    connection: Connection, network: TheNetwork, paging: Paging
) -> replies.Page[replies.RunDetail]:
    """The latest reference date first."""
    found = runs.list_runs(connection, network, limit=paging.limit, offset=paging.offset)
    total = runs.count_runs(connection, network)
    items = [views.run_detail(connection, run) for run in found]
    return replies.Page(items=items, total=total, next_offset=paging.next_offset(total))


@router.get("/networks/{network}/runs/{run_id}")
def get_run(
    connection: Connection, network: TheNetwork, run_id: Annotated[int, Path(ge=1, lt=2**63)]
) -> replies.RunDetail:
    return views.run_detail(connection, runs.run_by_id(connection, run_id, network))


class RunRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    reference_date: date | None = Field(
        None, description="By default as late as the data allow", examples=["2020-07-01"]
    )


@router.post("/networks/{network}/runs", status_code=202, dependencies=[Depends(write_key)])
def request_run(
    connection: Connection,
    network: TheNetwork,
    now: Now,
    response: Response,
    body: RunRequest | None = None,
) -> replies.RunDetail:
    """Queue a run. For a date that has one, this adds a version."""
    day = manual_day(network, body.reference_date if body else None, now)
    run = runs.add_run(connection, network, day, trigger="api")
    defer_run(connection, run)
    response.headers["Location"] = f"/v1/networks/{network.name}/runs/{run.id}"
    return views.run_detail(connection, run)
