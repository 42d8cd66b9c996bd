"""The one message that brings a recipient up to date with a network.

It is written at each attempt from how things stand then. So one that is late has only the last word
on each threshold, and no older message waits behind it.
"""

import ipaddress
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import sqlalchemy as sa

from gaugecast.core.environment import read_environment
from gaugecast.core.variables import Variable
from gaugecast.store.alerts import Fields, Subject, alerts_after, read_exceedances, subject_of
from gaugecast.store.inputs import read_stations
from gaugecast.store.networks import Network
from gaugecast.store.runs import published_run
from workers.due import last_due_day
from workers.messages.faults import FaultNews
from workers.messages.message import Message, Section, Tone, one_line
from workers.messages.phrases import day_words, forecast_words, reading_words

_SIMULATED = "The readings of this network are simulated."


class _Group(NamedTuple):
    heading: str
    counted: str
    tone: Tone


# The worst first.
_ALERT = _Group("In alert", "in alert", "failure")
_FAULT = _Group("Faults", "failing", "warning")
_UNKNOWN = _Group("Cannot be judged, which is no all-clear", "unknown", "warning")
_STILL = _Group("Still in alert", "still in alert", "warning")
_STILL_UNKNOWN = _Group("Still cannot be judged", "still unknown", "warning")
_UNWATCHED = _Group("No longer watched, which is no all-clear", "no longer watched", "warning")
_CLEAR = _Group("Clear again", "clear again", "success")
_OVER = _Group("Faults that are over", "fault over", "info")
_GROUPS = (_ALERT, _FAULT, _UNKNOWN, _STILL, _STILL_UNKNOWN, _UNWATCHED, _CLEAR, _OVER)


class _Item(NamedTuple):
    """The last word on a threshold at a sensor, by the forecast of `day`."""

    group: _Group
    alert: Fields
    day: date
    was_in_alert: bool


class AlertNews(NamedTuple):
    """Lines by group, the gist of the worst new alert, and what they all rest on."""

    lines: Mapping[_Group, list[str]] = {}
    worst: str = ""
    basis: str = ""


def alert_news(
    connection: sa.Connection, network: Network, told_until: int, caught_up: bool, now: datetime
) -> AlertNews | None:
    """Of the alerts after `told_until`, and of all that stand unless the reader has `caught_up`."""
    items = _items(connection, network, told_until, caught_up)
    if all(item.group in (_STILL, _STILL_UNKNOWN) for item in items):
        return None
    stations = read_stations(connection, network)
    named = stations.dropna(subset="name") if "name" in stations else stations[:0].assign(name="")
    names = dict(zip(named["station_id"], named["name"], strict=True))
    day = max(item.day for item in items)
    lines: dict[_Group, list[str]] = defaultdict(list)
    worst = ""
    for item in _worst_first(items):
        place = _place(item.alert, names.get(item.alert["station_id"]))
        threshold = one_line(item.alert["threshold"], 60)
        lines[item.group].append(f"{place}: {threshold}. {_details(network, item, day)}".strip())
        if item.group is _ALERT and not worst:
            worst = f"{threshold} at {place}"
    basis = f"As of the run for {day_words(day)} {day.year}."
    if day < last_due_day(network, now) - timedelta(1):
        basis += " That is out of date, and things may have changed since."
    return AlertNews(lines, worst, basis)


def _items(
    connection: sa.Connection, network: Network, told_until: int, caught_up: bool
) -> list[_Item]:
    histories: dict[Subject, list[sa.Row[Any]]] = defaultdict(list)
    for row in alerts_after(connection, network, told_until):
        histories[subject_of(row.body)].append(row)
    run = published_run(connection, network) if histories else None
    current = {subject_of(row): row for row in read_exceedances(connection, run)} if run else {}
    items = []
    for subject, history in histories.items():
        last = history[-1]
        alert, day, status = last.body, last.reference_date, last.body["status"]
        new = last.id > told_until or not caught_up
        if not last.standing:
            group = _CLEAR if status == "clear" else _UNWATCHED
        elif status == "alert":
            group = _ALERT if new else _STILL
        else:
            group = _UNKNOWN if new else _STILL_UNKNOWN
        # An alert keeps the figures of the night that raised it.
        fresh = current.get(subject)
        if run and fresh and fresh["status"] == status and run.reference_date >= day:
            alert, day = alert | fresh, run.reference_date
        items.append(_Item(group, alert, day, any(row.was == "alert" for row in history)))
    return items


def _worst_first(items: Sequence[_Item]) -> list[_Item]:
    """By how many lesser thresholds of its sensor are in alert too; then readings before forecasts;
    then by the chance, and by how far a reading is beyond."""

    def sensor(alert: Fields) -> tuple[Any, ...]:
        return *subject_of(alert)[1:], alert["direction"]

    def level(alert: Fields) -> float:
        return float((alert["value"] or 0) * (-1 if alert["direction"] == "below" else 1))

    levels = defaultdict(list)
    for item in items:
        if item.group in (_ALERT, _STILL):
            levels[sensor(item.alert)].append(level(item.alert))

    def gravity(item: _Item) -> tuple[Any, ...]:
        alert, seen = item.alert, item.alert.get("observed") or {}
        lesser = sum(other < level(alert) for other in levels[sensor(alert)])
        beyond = (
            abs(seen["value"] / alert["value"] - 1) if seen.get("value") and level(alert) else 0
        )
        chance = 1 if seen else round(alert["probability"] or 0, 2)
        was_in_alert = item.was_in_alert and alert["status"] != "alert"
        return was_in_alert, lesser, bool(seen) and not seen["doubt"], chance, beyond

    return sorted(items, key=gravity, reverse=True)


def _place(alert: Fields, name: str | None) -> str:
    station_id, name = one_line(alert["station_id"], 40), one_line(str(name or ""), 60)
    place = f"{name} ({station_id})" if name and name != station_id else station_id
    return place if alert["depth_m"] is None else f"{place}, {alert['depth_m']:g} m deep"


def _details(network: Network, item: _Item, day: date) -> str:
    alert, known = item.alert, {variable.name: variable for variable in network.kind.variables}
    name = alert["variable"]
    variable = known.get(name) or Variable(name, name, alert.get("unit") or "")
    if alert["status"] == "unknown":
        words = ["It was in alert." * item.was_in_alert, one_line(alert["reason"] or "", 200)]
    elif alert["status"] == "clear":
        words = ["The alert has ended." * item.was_in_alert]
        words.append(forecast_words(alert, variable, item.day))
    else:
        words = [reading_words(alert, variable), forecast_words(alert, variable, item.day)]
        if not words[0]:
            words.append(one_line(alert["reason"] or "", 200))
    if item.day != day:
        words.append(f"(From the run for {day_words(item.day)}.)")
    return " ".join(filter(None, words))


def message_of(network: Network, alerts: AlertNews | None, faults: FaultNews) -> Message | None:
    """None if there is nothing new."""
    if not (alerts or faults.new or faults.over):
        return None
    alerts = alerts or AlertNews()
    lines = {**alerts.lines, _OVER: [*faults.over.values()]}
    lines[_FAULT] = [fault.words for fault in faults.new.values()]
    groups = [group for group in _GROUPS if lines.get(group)]
    counts = {group: f"{len(lines[group])} {group.counted}" for group in groups}
    if faults.new:
        counts[_FAULT] = "1 fault" if len(faults.new) == 1 else f"{len(faults.new)} faults"
    if len(faults.over) > 1:
        counts[_OVER] = f"{len(faults.over)} faults over"
    gists = dict(counts)
    if len(lines.get(_ALERT, ())) == 1:
        gists[_ALERT] = f"alert of {alerts.worst}"
    if len(faults.over) == 1:
        (words,) = faults.over.values()
        gists[_OVER] = words[0].lower() + words[1:].removesuffix(".")
    if len(faults.new) == 1:
        gists[_FAULT] = next(iter(faults.new.values())).gist
    remain = [f"{faults.remain} still failing"] if faults.remain else []
    return _addressed(
        network,
        gist=", ".join([*gists.values(), *remain]),
        counts=", ".join([*counts.values(), *remain]),
        tone=groups[0].tone,
        opening=alerts.basis,
        sections=[Section(group.heading, lines[group]) for group in groups],
    )


def trial_message(network: Network, *, alerts: bool, faults: bool) -> Message:
    subjects = " and ".join(["alerts"] * alerts + ["faults"] * faults)
    opening = f"This is a test, and says nothing of the water. This address hears of {subjects}."
    return _addressed(network, "test message", "test", "info", opening, [])


def _addressed(
    network: Network, gist: str, counts: str, tone: Tone, opening: str, sections: list[Section]
) -> Message:
    about = one_line(network.config.title, 60) or network.name
    if network.config.simulated:
        about, opening = f"(Simulated) {about}", f"{_SIMULATED} {opening}".strip()
    return Message(about, gist, counts, tone, opening, sections, *_closing(network))


def _closing(network: Network) -> tuple[str, str | None]:
    """Words and a link. An address that leads to the reader's own machine is given as such."""
    if not (root := read_environment().public_url):
        return f"For more, open {network.name} in Gaugecast's dashboard.", None
    host = urlsplit(root).hostname or ""
    local = host == "localhost"
    with suppress(ValueError):
        if (number := ipaddress.ip_address(host)).is_unspecified:
            root = root.replace(host, "127.0.0.1" if number.version == 4 else "::1", 1)
        local = number.is_loopback or number.is_unspecified
    words = "More, on the machine that runs Gaugecast:" if local else "More:"
    return words, f"{root}/#/networks/{network.name}"
