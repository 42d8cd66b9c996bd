"""Which runs ought to exist by now. The clock is an argument."""

from datetime import UTC, date, datetime, timedelta

import sqlalchemy as sa

from gaugecast.errors import InputError
from gaugecast.kind import DailyKind
from gaugecast.night import LONGEST_SILENCE_DAYS
from gaugecast.store.inputs import last_load
from gaugecast.store.networks import Network
from gaugecast.store.runs import Run, first_reference_date, list_runs


def last_due_day(network: Network, now: datetime) -> date:
    """Yesterday once the network's `run_at` has passed in UTC, and before that the day before."""
    now = now.astimezone(UTC)
    return now.date() - timedelta(days=1 if now.time() >= network.config.schedule.run_at else 2)


def target_day(network: Network, now: datetime) -> date:
    """The reference date that a current forecast would have.

    A live network follows the clock, also while its sensors are silent. One whose readings ended
    long ago, such as an archive, follows its newest reading.
    """
    day = last_due_day(network, now)
    if network.newest_reading and (day - network.newest_reading).days > LONGEST_SILENCE_DAYS:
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


def due_runs(connection: sa.Connection, network: Network, now: datetime) -> list[tuple[date, int]]:
    """The (reference date, version) pairs that are due and absent, earliest first."""
    if not isinstance(network.kind, DailyKind):
        return _due_refit(connection, network, now.astimezone(UTC).date())
    if network.newest_reading is None or network.newest_arrived_at is None:
        return []
    target = target_day(network, now)
    newest = list_runs(connection, network, limit=1)
    if not newest:
        return [(target, 1)]
    if target < last_due_day(network, now) and network.newest_arrived_at < newest[0].created_at:
        return []  # Nothing has arrived in this archive since somebody last ran it.
    # Only nights that were missed are made up, not those before the network's first run.
    earliest = target - timedelta(days=network.config.schedule.catch_up_days)
    first = min(target, max(earliest, first_reference_date(connection, network)))
    latest: dict[date, Run] = {}
    for run in list_runs(connection, network, since=first):
        latest.setdefault(run.reference_date, run)
    days = [first + timedelta(days=n) for n in range((target - first).days + 1)]
    due = [(day, 1) for day in days if day not in latest]
    if (last := latest.get(target)) and _missed_readings(last, network.newest_reading):
        due.append((target, last.version + 1))
    return due


def _due_refit(connection: sa.Connection, network: Network, today: date) -> list[tuple[date, int]]:
    """A run if inputs or settings have changed since the latest, or if that left out a year that has
    ended since."""
    latest = next(iter(list_runs(connection, network, limit=1)), None)
    if latest is None:
        return [(today, 1)]
    settings = network.config.settings(network.kind).model_dump(mode="json")
    changed = (latest.last_load_id, latest.settings) != (last_load(connection, network), settings)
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


def _missed_readings(run: Run, newest_reading: date) -> bool:
    """Whether readings for its last days came only after the run had taken its inputs."""
    finished = run.status in ("published", "failed")
    return finished and (run.newest_reading or date.min) < min(newest_reading, run.reference_date)
