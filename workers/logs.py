"""Logging for the processes that run unattended."""

import logging


def start_logging() -> None:
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    for package in ("gaugecast", "workers", "service"):
        logging.getLogger(package).setLevel(logging.INFO)
