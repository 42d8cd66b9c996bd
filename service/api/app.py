"""The application: its routes, what stands before them, and how it reports errors."""

import asyncio
from datetime import UTC, datetime
from functools import partial

import sqlalchemy as sa
from fastapi import FastAPI
from starlette.middleware.cors import CORSMiddleware
from starlette.middleware.gzip import GZipMiddleware

from gaugecast import __version__
from gaugecast.core.environment import Environment, read_environment
from service.api import (
    attention,
    floods,
    forecasts,
    models,
    networks,
    observations,
    pages,
    probes,
    quality,
    reforecasts,
    risks,
    runoff,
    runs,
)
from service.api.caching import Caching, Watch
from service.api.examples import add_examples
from service.api.guards import Guards
from service.api.problems import PROBLEMS, report_as_problems
from service.api.stations import StationReader

# Fewer than the 15 connections that an engine lends.
_REQUESTS_AT_A_TIME = 8


def create_app(engine: sa.Engine, environment: Environment | None = None) -> FastAPI:
    environment = environment or read_environment()
    app = FastAPI(
        title="Gaugecast",
        version=__version__,
        summary="Forecasts for water, with predictive intervals",
        generate_unique_id_function=lambda route: route.name,
        docs_url=None,
        redoc_url=None,
    )
    app.state.engine, app.state.environment = engine, environment
    app.state.clock = partial(datetime.now, UTC)
    app.state.turns = asyncio.Semaphore(_REQUESTS_AT_A_TIME)
    app.state.stations = StationReader(engine)
    app.include_router(forecasts.busiest, prefix="/v1", responses=PROBLEMS)
    shared = networks, attention, forecasts, observations, reforecasts, risks
    for module in (*shared, floods, runoff, quality, runs, models):
        app.include_router(module.router, prefix="/v1", responses=PROBLEMS)
    app.include_router(probes.router)
    pages.add_pages(app)
    add_examples(app)
    report_as_problems(app)
    # The last to be added is the first to see a request.
    watch = Watch(engine)
    app.add_middleware(GZipMiddleware, compresslevel=3)
    app.add_middleware(Caching, watch=watch)
    app.add_middleware(Guards, engine=engine, watch=watch, environment=environment)
    if environment.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=environment.cors_origins.replace(",", " ").split(),
            allow_methods=["GET", "POST"],
            allow_headers=["Authorization", "X-API-Key", "If-None-Match"],
            expose_headers=["ETag", "Content-Disposition", "Location", "Retry-After"],
        )
    return app
