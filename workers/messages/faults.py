"""What a network's owner should know: failed runs, and sources that have been down for a day.

They are read from the database, so it makes no difference which process met them.
"""

from collections.abc import Iterator, Mapping
from datetime import date, datetime, timedelta
from itertools import groupby
from typing import NamedTuple

import sqlalchemy as sa

from gaugecast.store.networks import Network
from gaugecast.store.runs import Run, published_run
from gaugecast.store.schema import runs
from gaugecast.store.sources import source_states
from workers.messages.message import one_line
from workers.messages.phrases import day_words, time_words

_SOURCE_DOWN = timedelta(days=1)
# Reruns of a night that has failed, recovered and failed again must hold up for this long before
# they count as recovered: a choice, which allows at most eight messages a day.
_SETTLING = timedelta(hours=6)
_LONGEST_ERROR = 400
#: What a recipient has been told: each fault's `mark`, or None where a message may not have arrived.
Told = Mapping[str, str | None]


class Fault(NamedTuple):
    """It is told again when its `mark` changes. One without `words` is neither told nor over."""

    mark: str = ""
    gist: str = ""
    words: str = ""


class FaultNews(NamedTuple):
    """Faults that are `new` by key, words for those that are `over`, how many others `remain`, and
    what the recipient will then have been `told`."""

    new: dict[str, Fault]
    over: dict[str, str]
    remain: int
    told: Told


def current_faults(connection: sa.Connection, network: Network, now: datetime) -> dict[str, Fault]:
    """By key: `run`, `variable NAME` or `source NAME`."""
    served = published_run(connection, network)
    faults = dict(_of_runs(connection, network, served, now))
    labels = [source.label for source in network.config.all_sources]
    for label, state in source_states(connection, network.id).items():
        if state.error and label in labels:
            faults[f"source {label}"] = Fault()
            # By the last pull and not the clock, since a service that was off has tried nothing.
            if state.pulled_at - state.failing_since >= _SOURCE_DOWN:
                source = f"source {one_line(label, 60)}"
                faults[f"source {label}"] = Fault(
                    "down",
                    f"the {source} is down",
                    f"The {source} has failed at every try since {time_words(state.failing_since)}"
                    f", so its data may be old. {one_line(state.error, _LONGEST_ERROR)}",
                )
    return faults


def _of_runs(
    connection: sa.Connection, network: Network, served: Run | None, now: datetime
) -> Iterator[tuple[str, Fault]]:
    finished = runs.c.network_id == network.id, runs.c.finished_at.is_not(None)
    last_day = sa.select(sa.func.max(runs.c.reference_date)).where(*finished).scalar_subquery()
    columns = "reference_date", "status", "error", "finished_at", "failed_variables"
    query = sa.select(*runs.c[columns]).where(*finished, runs.c.reference_date == last_day)
    versions = connection.execute(query.order_by(runs.c.version)).all()

    def unsettled(history: list[tuple[bool, datetime]]) -> bool:
        spells = [[*spell] for failed, spell in groupby(history, lambda x: x[0]) if failed]
        return len(spells) > 1 and now - spells[-1][-1][1] < _SETTLING

    if versions and (last := versions[-1]).status == "failed":
        day = day_words(last.reference_date)
        words = f"The run for {day} failed. {one_line(last.error or '', _LONGEST_ERROR)} "
        words += _served_words(served and served.reference_date)
        yield "run", Fault(str(last.reference_date), f"the run for {day} failed", words)
    elif unsettled([(run.status == "failed", run.finished_at) for run in versions]):
        yield "run", Fault()
    published = [run for run in versions if run.status == "published"]
    for name in (variable.name for variable in network.variables):
        if served and (why := served.failed_variables.get(name)):
            words = f"The run for {day_words(served.reference_date)} has no forecast of {name}. "
            words += one_line(why, _LONGEST_ERROR)
            yield f"variable {name}", Fault("failed", f"no forecast of {name}", words)
        elif unsettled([(name in run.failed_variables, run.finished_at) for run in published]):
            yield f"variable {name}", Fault()


def _served_words(day: date | None) -> str:
    return f"The forecast on show is that of {day_words(day)}." if day else "There is no forecast."


def fault_news(network: Network, faults: Mapping[str, Fault], told: Told) -> FaultNews:
    new = {key: each for key, each in faults.items() if each.words and told.get(key) != each.mark}
    over = {key: _over(network, key) for key in told if key not in faults}
    kept = {key: mark for key, mark in told.items() if key in faults}
    remain = sum(bool(each.words) for each in faults.values()) - len(new)
    return FaultNews(new, over, remain, kept | {key: each.mark for key, each in new.items()})


def _over(network: Network, key: str) -> str:
    kind, _, name = key.partition(" ")
    if kind == "run":
        return "A run has succeeded again."
    if kind == "variable":
        if name in (variable.name for variable in network.variables):
            return f"There is a forecast of {name} again."
        return f"The network has no variable {name} any more."
    if name in (source.label for source in network.config.all_sources):
        return f"The source {one_line(name, 60)} works again."
    return f"The source {one_line(name, 60)} has been removed."
