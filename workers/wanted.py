"""Which reforecasts a network has, lacks and has failed to make."""

import hashlib
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import sqlalchemy as sa

from gaugecast.core.kind import DailyKind
from gaugecast.core.variables import Variable
from gaugecast.store.networks import Network
from gaugecast.store.reforecasts import list_dates
from gaugecast.store.runs import covered_dates, newest_published_date

#: Before each further attempt at a date on which a job ended. A full disk may be mended in a day.
RETRY_WAITS = tuple(timedelta(minutes=minutes) for minutes in (0, 1, 10, 60, 1440))
#: With this many such dates the fault is not theirs, and no new date is begun.
MOST_CRASHED_DATES = 10


@dataclass(frozen=True)
class Wanted:
    """One variable's reference dates, each list with the newest first. `day` is that of the newest
    published run. Jobs have ended on the `crashed` dates, and the data or models allow no forecast on
    the `refused`. The `fresh` are yet to be tried, and a job could work on the `due` now."""

    day: date | None
    made: list[sa.Row[Any]]
    refused: list[sa.Row[Any]]
    crashed: list[sa.Row[Any]]
    fresh: list[date]

    @property
    def halted(self) -> bool:
        return len(self.crashed) >= MOST_CRASHED_DATES

    @property
    def due(self) -> list[date]:
        again = [
            row.reference_date
            for row in self.crashed
            if row.attempts <= len(RETRY_WAITS) and row.idle >= RETRY_WAITS[row.attempts - 1]
        ]
        return sorted([*again, *([] if self.halted else self.fresh)], reverse=True)


def recipe_of(network: Network, variable: Variable) -> str:
    """Changes with the variable's default model or its settings."""
    settings = network.config.settings(network.kind).model_dump_json(exclude_defaults=True)
    digest = hashlib.sha256(settings.encode()).hexdigest()[:16]
    return f"{network.published_models(variable)[0]} {digest}"


def wanted_dates(connection: sa.Connection, network: Network, variable: Variable) -> Wanted:
    """The `reforecast_days` before the newest run, within `keep_days`, that have no live forecast."""
    day, config = newest_published_date(connection, network), network.config
    window = set()
    if day is not None:
        days = config.schedule.reforecast_days
        days = min(days, config.keep_days or days)
        window = {day - timedelta(back + 1) for back in range(days)}
        window -= covered_dates(connection, network, variable.name, day - timedelta(days))
    rows = list_dates(connection, network, variable.name, recipe_of(network, variable))
    made = [row for row in rows if row.status == "made"]
    unmade = [row for row in rows if row.status != "made" and row.reference_date in window]
    refused = [row for row in unmade if row.status == "refused"]
    # A first attempt that is under way has not failed.
    crashed = [
        row
        for row in unmade
        if row.status != "refused" and row.attempts > (row.status == "running")
    ]
    window -= {row.reference_date for row in (*made, *refused, *crashed)}
    return Wanted(day, made, refused, crashed, sorted(window, reverse=True))


def has_due(connection: sa.Connection, network: Network) -> bool:
    if not isinstance(network.kind, DailyKind) or not network.config.schedule.reforecast_days:
        return False
    return any(wanted_dates(connection, network, each).due for each in network.variables)
