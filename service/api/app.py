"""The application: its routes and how it reports errors."""

import sqlalchemy as sa
from fastapi import FastAPI

from gaugecast import __version__
from service.api import forecasts, networks, observations, probes, risks, runs
from service.api.problems import PROBLEMS, report_as_problems


def create_app(engine: sa.Engine) -> FastAPI:
    app = FastAPI(
        title="Gaugecast",
        version=__version__,
        summary="Forecasts for water, with predictive intervals",
        generate_unique_id_function=lambda route: route.name,
        redoc_url=None,
    )
    app.state.engine = engine
    for module in (networks, forecasts, observations, risks, runs):
        app.include_router(module.router, prefix="/v1", responses=PROBLEMS)
    app.include_router(probes.router)
    report_as_problems(app)
    return app
