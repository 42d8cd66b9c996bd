"""Which runs ought to exist by now. The clock is an argument."""

from datetime import UTC, date, datetime, timedelta
from typing import Any

import sqlalchemy as sa

from gaugecast.core.days import UTC_DAY
from gaugecast.core.kind import DailyKind
from gaugecast.errors import InputError
from gaugecast.store.alerts import has_unjudged_crossing
from gaugecast.store.inputs import arrivals_since, last_load
from gaugecast.store.networks import Network
from gaugecast.store.runs import Run, first_reference_date, list_runs, published_run

_DAY = timedelta(days=1)
# New inputs bring a new version within two minutes: a minute's wait, a scheduler's tick and the
# queue. Inputs that never stop coming would bring 1,440 a day, so after five in an hour only a
# reading beyond a threshold is that urgent.
_BETWEEN_RERUNS = timedelta(minutes=1)
_PROMPT_RERUNS_AN_HOUR = 5
_BETWEEN_TRICKLING_RERUNS = timedelta(minutes=15)


def last_whole_day(network: Network, now: datetime) -> date:
    """The latest date whose readings can be complete: today if they are taken at 00 UTC."""
    if network.reads_at_midnight:
        return now.astimezone(UTC).date()
    return network.kind.day.date_at(now) - _DAY


def last_due_day(network: Network, now: datetime) -> date:
    """The last day that was whole when the network's `run_at` last passed in UTC. Where that is not
    set, the run waits as long after the day's end as its default lies after midnight."""
    schedule, now = network.config.schedule, now.astimezone(UTC)
    run_at = datetime.combine(now.date(), schedule.run_at, UTC)
    if "run_at" not in schedule.model_fields_set:
        return last_whole_day(network, now - (run_at - UTC_DAY.start(now.date())))
    return last_whole_day(network, run_at - (now < run_at) * _DAY)


def weather_issued_by(network: Network, day: date, now: datetime) -> datetime | None:
    """How late a weather forecast the run of `day` may use: one issued by now, and before its day 1
    is over. None for a past night, which is made by the rule of a backtest."""
    if day < last_due_day(network, now):
        return None
    day_1_ends = UTC_DAY.end(day) if network.reads_at_midnight else network.kind.day.end(day + _DAY)
    return min(now, day_1_ends - timedelta(seconds=1))


def last_judged_day(network: Network, day: date, now: datetime) -> date:
    """Thresholds of the current forecast are judged on every reading there is, later ones too."""
    return day if day < last_due_day(network, now) else now.astimezone(UTC).date() + _DAY


def target_day(network: Network, now: datetime) -> date:
    """The reference date that a current forecast would have.

    A live network follows the clock, also while its sensors are silent. One whose readings all ended
    too long ago for a forecast, such as an archive, follows the newest of its default variable.
    """
    day = last_due_day(network, now)
    if network.newest_reading and all(
        (day - newest).days > network.daily_kind.longest_silence(variable)
        for variable, newest in network.newest_readings.items()
    ):
        return network.newest_reading
    return day


def manual_day(network: Network, day: date | None, now: datetime) -> date:
    """The reference date of a run that somebody asks for: by default as late as the data allow."""
    today = now.astimezone(UTC).date()
    if day is None and not isinstance(network.kind, DailyKind):
        return today
    if day is None:
        return min(today, max(target_day(network, now), network.newest_reading or date.min))
    if not date(1800, 1, 1) <= day <= today:
        raise InputError(
            f"The reference date {day} is {'in the future' if day > today else 'too early'}. "
            f"Use a date up to {min(today, network.newest_reading or today)}."
        )
    return day


def model_settings(network: Network) -> dict[str, Any]:
    """As a run records them."""
    return network.config.settings(network.kind).model_dump(mode="json")


def threshold_settings(network: Network) -> list[dict[str, Any]]:
    """As a run records them."""
    return [t.model_dump(mode="json", exclude_defaults=True) for t in network.config.thresholds]


def has_other_thresholds(network: Network, run: Run) -> bool:
    """Whether they were changed after `run` took them. Release 0.1.0 did not record them."""
    return run.thresholds not in (None, threshold_settings(network))


def due_runs(connection: sa.Connection, network: Network, now: datetime) -> list[tuple[date, int]]:
    """The (reference date, version) pairs that are due and absent, earliest first."""
    if not isinstance(network.kind, DailyKind):
        return _due_refit(connection, network, now.astimezone(UTC).date())
    if network.newest_reading is None or network.newest_arrived_at is None:
        return []
    target = target_day(network, now)
    archive = target < last_due_day(network, now)
    newest = next(iter(list_runs(connection, network, limit=1)), None)
    if newest is None:
        # Waiting for `run_at` would leave a new network with a forecast whose day 1 is over.
        return [(target if archive else last_whole_day(network, now), 1)]
    # An archive moves on only when a new day has arrived since somebody last ran it.
    resting = archive and network.newest_arrived_at < newest.created_at
    due = [] if resting else [(day, 1) for day in _missed_nights(connection, network, target)]
    current = all(day < newest.reference_date for day, _ in due)
    if current and _is_rerun_due(connection, network, newest, now):
        due.append((newest.reference_date, newest.version + 1))
    return due


def _missed_nights(connection: sa.Connection, network: Network, target: date) -> list[date]:
    """Those since the network's first run, within its `catch_up_days`."""
    earliest = target - timedelta(days=network.config.schedule.catch_up_days)
    first = max(earliest, first_reference_date(connection, network))
    made = {run.reference_date for run in list_runs(connection, network, since=first)}
    days = (first + timedelta(days=n) for n in range((target - first).days + 1))
    return [day for day in days if day not in made]


def _is_rerun_due(connection: sa.Connection, network: Network, run: Run, now: datetime) -> bool:
    if run.status not in ("published", "failed"):
        return False  # It may yet take in what has arrived. If not, the next tick finds that.
    if run.status == "published" and run.steps.get("simulate", {}).get("provisional"):
        return True  # It was made in haste, and the next version will not be.
    day = run.reference_date
    served = published_run(connection, network, on=day)
    urgent = served is not None and (
        has_unjudged_crossing(connection, network, served, last_judged_day(network, day, now))
    )
    # A run that failed with that reading before it would only fail again.
    urgent &= run.status == "published" or bool(arrivals_since(connection, run))
    if not (urgent or _has_changed_inputs(connection, network, run, now)):
        return False
    reruns = list_runs(connection, network, since=day, limit=2 * _PROMPT_RERUNS_AN_HOUR)
    ago = [abs(now - each.due_at) for each in reruns if each.due_at and each.version > 1]
    trickling = sum(span < timedelta(hours=1) for span in ago) >= _PROMPT_RERUNS_AN_HOUR
    wait = _BETWEEN_TRICKLING_RERUNS if trickling and not urgent else _BETWEEN_RERUNS
    return all(span >= wait for span in ago)


def _has_changed_inputs(
    connection: sa.Connection, network: Network, run: Run, now: datetime
) -> bool:
    """Whether anything that `run` would have used has arrived, or been revised, since it looked."""
    if has_other_thresholds(network, run):
        return True
    # A setting that the run's release did not have is no change.
    if any(run.settings.get(name, new) != new for name, new in model_settings(network).items()):
        return True
    day, tables = run.reference_date, {table.name: table for table in network.kind.tables}
    issued_by = weather_issued_by(network, day, now)
    for name, first_day in arrivals_since(connection, run).items():
        if first_day is None or name not in tables:
            return True
        table = tables[name]
        last_used = day - _DAY if table.is_subdaily and network.reads_at_midnight else day
        if table.weather_forecast:
            last_used += table.is_subdaily * _DAY
            last_used = max(last_used, issued_by.astimezone(UTC).date()) if issued_by else last_used
        if first_day <= last_used:
            return True
    return False


def _due_refit(connection: sa.Connection, network: Network, today: date) -> list[tuple[date, int]]:
    """A run if inputs or settings have changed since the latest, or if that left out a year that has
    ended since."""
    latest = next(iter(list_runs(connection, network, limit=1)), None)
    if latest is None:
        return [(today, 1)]
    changed = (latest.last_load_id, latest.settings) != (
        last_load(connection, network),
        model_settings(network),
    )
    # Years end with a quarter. A run that somebody backdated stays as it is.
    quarters = {(day.year, (day.month - 1) // 3) for day in (latest.reference_date, today)}
    aged = len(quarters) > 1 and (latest.created_at.date() - latest.reference_date).days < 2
    if (
        latest.status in ("queued", "running")
        or latest.last_load_id is None
        or not (changed or aged)
    ):
        return []
    return [(today, latest.version + 1 if latest.reference_date == today else 1)]
