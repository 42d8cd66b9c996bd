"""Routes for whatever watches the service."""

from fastapi import APIRouter, HTTPException
from fastapi.responses import RedirectResponse

from gaugecast.store.migrate import current_revision, revisions
from service.api.parameters import Connection
from service.api.problems import PROBLEMS

router = APIRouter(tags=["probes"])


@router.get("/", include_in_schema=False)
async def home() -> RedirectResponse:
    return RedirectResponse("docs")


@router.get("/healthz")
async def check_health() -> dict[str, str]:
    """The process is alive."""
    return {"status": "ok"}


@router.get("/readyz", responses=PROBLEMS)
def check_readiness(connection: Connection) -> dict[str, str]:
    """The database answers, and has this version's schema."""
    if current_revision(connection) != revisions()[-1]:
        raise HTTPException(503, "The database has another version's schema.")
    return {"status": "ok"}
