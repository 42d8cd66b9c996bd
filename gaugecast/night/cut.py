"""What was known on a reference date."""

from datetime import date, datetime

import pandas as pd

from gaugecast.core.inputs import Inputs
from gaugecast.core.kind import DailyKind, Kind
from gaugecast.errors import InputError
from gaugecast.ingest.screening import Screened, screen


def known_on(
    kind: Kind, inputs: Inputs, reference_date: date, *, issued_by: datetime | None = None
) -> Screened:
    """Cut `inputs` at the reference date, and only then check the readings. A live run keeps the
    weather forecasts that were `issued_by` the time it is made."""
    if not isinstance(kind, DailyKind):
        return Screened(inputs.cut(reference_date), pd.DataFrame({"variable": [], "reason": []}))
    instant = kind.reads_at_midnight(inputs["stations"])
    known = inputs.cut(reference_date, instant=instant, issued_by=issued_by, day=kind.day)
    return screen(kind, known)


def check_heard(kind: Kind, variable: str, whole: Inputs, known: Inputs, day: date) -> None:
    """Raise InputError unless what is `known` on `day` has enough readings of the variable, and a
    recent enough one. The `whole` inputs serve only to say which dates would do."""
    if not isinstance(kind, DailyKind) or kind.variable(variable).binary:
        return
    name, longest = kind.readings(variable).name, kind.longest_silence(variable)
    newest, days = known[name]["date"].max(), whole[name]["date"]
    if pd.isna(newest) or (day - newest.date()).days > longest:
        span = f"run from {days.min().date()} to {days.max().date()}" if len(days) else "are absent"
        raise InputError(
            f"There is no usable reading in the {longest} days up to {day}; those of "
            f"{variable} {span}. Choose a date with readings, or add newer ones."
        )
    # A table's first rows nearly always have days enough, and counting all of them is slow.
    if known[name]["date"][: kind.fewest_days].nunique() == kind.fewest_days:
        return
    if (count := known[name]["date"].nunique()) < kind.fewest_days:
        raise InputError(
            f"There are readings of {variable} on {count} days up to {day}, and a {kind.name} "
            f"network needs {kind.fewest_days}. Choose a later date, or add earlier readings."
        )


def newest_day(kind: DailyKind, inputs: Inputs, variable: str) -> date:
    """The last day with a reading of a variable that has any."""
    day: date = inputs[kind.readings(variable).name]["date"].max().date()
    return day
