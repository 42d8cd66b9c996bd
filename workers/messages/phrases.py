"""An alert in plain words. Days are dates and never "tomorrow", since a message may be read late."""

from datetime import UTC, date, datetime, timedelta

import numpy as np

from gaugecast.core.variables import Variable
from gaugecast.store.alerts import Fields
from workers.messages.message import one_line

_UNITS = {"m3/s": "m³/s", "degC": "°C", "ug/L": "µg/L"}
_DIGITS = 4


def day_words(day: date) -> str:
    return f"{day:%a} {day.day} {day:%b}"


def time_words(time: datetime) -> str:
    time = time.astimezone(UTC)
    return f"{day_words(time)}, {time:%H:%M} UTC"


def chance_words(chance: float) -> str:
    """Never 0% or 100%, which no forecast can promise."""
    percent = round(100 * chance)
    return "under 1%" if percent < 1 else "over 99%" if percent > 99 else f"{percent}%"


def _number(value: float, digits: int) -> str:
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def _amount(value: float, unit: str, apart_from: float | None = None) -> str:
    """With more digits, if it would otherwise look the same as the value it is `apart_from`."""
    digits = _DIGITS
    while apart_from is not None and digits < 9:
        if _number(value, digits) != _number(apart_from, digits):
            break
        digits += 1
    return f"{_number(value, digits)} {one_line(_UNITS.get(unit, unit), 20)}".strip()


def _name(variable: Variable) -> str:
    title = one_line(variable.title, 60)
    return title[:1].lower() + title[1:] if title[1:2].islower() else title


def reading_words(alert: Fields, variable: Variable) -> str:
    """Of the reading that is beyond the threshold, if there is one."""
    if not (seen := alert.get("observed")):
        return ""
    day, side = day_words(date.fromisoformat(seen["date"])), alert["direction"]
    if side == "mixed":
        words = f"The lake was mixed on {day}."
    elif variable.binary:
        words = f"{'Ice cover' if side == 'above' else 'Open water'} was reported for {day}."
    else:
        reading = _amount(seen["value"], variable.unit, alert["value"])
        level = _amount(alert["value"], variable.unit, seen["value"])
        words = f"The {_name(variable)} was {reading} on {day}, {side} {level}."
    if seen["doubt"]:
        words += f" That may be a sensor's fault, and the forecast leaves it out: {seen['doubt']}."
    return words


def forecast_words(alert: Fields, variable: Variable, reference_date: date) -> str:
    """The chance of a crossing, if there is one, with the likeliest day of one that is feared."""
    if alert["probability"] is None or not (daily := alert["daily"]):
        return ""
    if alert.get("observed"):
        event = "that again"
    elif (side := alert["direction"]) == "mixed":
        event = "mixing"
    elif variable.binary:
        event = "ice cover" if side == "above" else "open water"
    else:
        event = f"{_name(variable)} {side} {_amount(alert['value'], variable.unit)}"
    last = day_words(reference_date + timedelta(len(daily)))
    words = f"Chance of {event} by {last}: {chance_words(alert['probability'])}"
    if alert["status"] == "alert" and not alert.get("observed") and len(daily) > 1:
        likeliest = reference_date + timedelta(daily.index(max(daily)) + 1)
        words += f", likeliest on {day_words(likeliest)}"
    return f"{words}."
