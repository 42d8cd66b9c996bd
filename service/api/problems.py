"""Every error as an RFC 9457 problem document."""

import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

import sqlalchemy as sa
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import Response
from starlette.exceptions import HTTPException

from gaugecast.errors import InputError, NotFoundError, StoreError
from service.replies import Problem

_MEDIA_TYPE = "application/problem+json"
_log = logging.getLogger(__name__)

PROBLEMS: dict[int | str, dict[str, Any]] = {
    statuses: {
        "description": description,
        "content": {_MEDIA_TYPE: {"schema": Problem.model_json_schema()}},
    }
    for statuses, description in (
        ("4XX", "A fault of the request"),
        ("5XX", "A fault of the service"),
    )
}


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    # A request's text can hold lone surrogates, which UTF-8 cannot carry.
    detail = detail.encode(errors="replace").decode()
    body = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail)
    return Response(body.model_dump_json(), status, headers, _MEDIA_TYPE)


def report_as_problems(app: FastAPI) -> None:
    @app.exception_handler(InputError)
    def bad_input(_: Request, error: InputError) -> Response:
        return problem(404 if isinstance(error, NotFoundError) else 422, str(error))

    @app.exception_handler(RequestValidationError)
    def bad_request(_: Request, error: RequestValidationError) -> Response:
        faults = [
            f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}"
            for fault in error.errors()[:10]
            if fault["type"] != "bytes_type"
        ]
        return problem(422, f"{'; '.join(faults)}. /docs describes each route.")

    @app.exception_handler(HTTPException)
    def refused(_: Request, error: HTTPException) -> Response:
        return problem(error.status_code, error.detail, error.headers)

    @app.exception_handler(StoreError)
    @app.exception_handler(sa.exc.TimeoutError)
    @app.exception_handler(sa.exc.OperationalError)
    def no_database(_: Request, error: Exception) -> Response:
        _log.error("the database failed: %s", error)
        return problem(503, "The database is not available. Try again.", {"Retry-After": "5"})

    @app.exception_handler(Exception)
    def unforeseen(_: Request, error: Exception) -> Response:
        return problem(500, "The service met an error it did not foresee. Its log has the details.")
