"""Logging for the processes that run unattended: a JSON object a line, or text on a terminal."""

import logging
import sys
from contextvars import ContextVar
from datetime import UTC, datetime

import orjson

from gaugecast.core.environment import Environment

#: The run that is being worked on, which every line then carries.
current_run: ContextVar[int | None] = ContextVar("current_run", default=None)


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": datetime.fromtimestamp(record.created, UTC),
            "level": record.levelname.lower(),
            "logger": record.name,
            "run_id": getattr(record, "run_id", current_run.get()),
            "message": record.getMessage().encode(errors="replace").decode(),
            "exception": record.exc_info
            and self.formatException(record.exc_info).encode(errors="replace").decode(),
        }
        return orjson.dumps({name: value for name, value in fields.items() if value}).decode()


def start_logging(environment: Environment) -> None:
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    if (environment.log_format or ("text" if sys.stderr.isatty() else "json")) == "json":
        for handler in logging.root.handlers:
            handler.setFormatter(_Json())
    logging.captureWarnings(True)
    for package in ("gaugecast", "workers", "service"):
        logging.getLogger(package).setLevel(environment.log_level.upper())
