"""Checks on sensor readings, made before every fit on the data up to its reference date."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gaugecast.core.arrays import Array
from gaugecast.core.days import UTC_DAY, Day
from gaugecast.core.inputs import Inputs, rows_of
from gaugecast.core.kind import Cause, DailyKind
from gaugecast.core.panel import day_numbers
from gaugecast.core.variables import Variable
from gaugecast.ingest.jumps import judge_jumps

#: Each but the last sets a reading aside. A datum shift moves the readings before it instead.
REASONS = ("range", "maintenance", "spike", "stuck", "datum_shift")
_RANGE, _MAINTENANCE, _SPIKE, _STUCK, _SHIFT = range(1, 6)
#: Two readings make one change, which has no other to be compared with.
_FEWEST_READINGS = 3

# A stuck sensor. The first four are by judgement.
#: Readings in the run. Fewer equal values are common in a steady river read to the centimetre.
_SHORTEST_STUCK = 10
#: The changes before a run that show how often the sensor repeats itself, and the fewest that do.
_STUCK_MEMORY = 60
_FEWEST_CHANGES = 10
#: Far below any usual level of significance, since repeats come in spells and are not independent.
_STUCK_CHANCE = 1e-8
#: Added to the repeats and to the changes, as in Agresti and Coull's estimate of a proportion.
_PRIOR_COUNT = 2


class Screened(NamedTuple):
    """`inputs` without the flagged readings. `flags` has variable, station_id, depth_m, date and
    reason."""

    inputs: Inputs
    flags: pd.DataFrame


def screen(kind: DailyKind, inputs: Inputs) -> Screened:
    """Set aside the readings that cannot be true, unless the table `accepted` vouches for them."""
    kept, flags = {}, []
    for variable in kind.held(inputs.variables):
        table = kind.readings(variable.name)
        kept[table.name], found = _screen_variable(kind, inputs, variable)
        flags.append(found.assign(variable=variable.name))
    return Screened(inputs.replace(**kept), pd.concat(flags))


def _screen_variable(
    kind: DailyKind, inputs: Inputs, variable: Variable
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The readings that are kept, and the flags."""
    table = kind.readings(variable.name)
    readings, (lowest, highest) = inputs[table.name], variable.limits
    raw = readings[table.values[0]].to_numpy()
    days = day_numbers(readings["date"])
    reason = np.where((raw >= lowest) & (raw <= highest), np.int8(0), np.int8(_RANGE))
    instant = kind.reads_at_midnight(inputs["stations"])
    day = None if instant else kind.day
    reason[_within(readings, _periods(kind, inputs["maintenance"], variable), day)] = _MAINTENANCE
    accepted = _within(readings, _periods(kind, inputs["accepted"], variable), day or UTC_DAY)
    reason[accepted] = 0
    values, cause = raw.copy(), kind.causes(inputs, variable.name)
    columns = {name: readings[name].array for name in table.names}
    for sensor in _sensors(readings):
        rows = sensor.start + np.flatnonzero(reason[sensor] == 0)
        if len(rows) < _FEWEST_READINGS:
            continue
        # A slice copies nothing, and most sensors have no reading that is set aside yet.
        own = sensor if len(rows) == sensor.stop - sensor.start else rows
        if variable.jumps:
            why = partial(_cause_at, cause, columns, rows)
            found = judge_jumps(raw[own], days[own], accepted[own], variable.jumps, why)
            reason[rows[found.spike]], reason[rows[found.datum_shift]] = _SPIKE, _SHIFT
            values[own] = found.values
        if variable.can_stick:
            reason[rows[(reason[own] == 0) & _stuck(raw[own]) & ~accepted[own]]] = _STUCK
    flagged = reason > 0
    flags = readings[flagged].reindex(columns=["station_id", "depth_m", "date"])
    flags["reason"] = pd.array(np.array(REASONS)[reason[flagged] - 1], "str")
    kept = ~flagged | (reason == _SHIFT)
    return rows_of(readings.assign(**{table.values[0]: values}), kept), flags


def _periods(kind: DailyKind, periods: pd.DataFrame, variable: Variable) -> pd.DataFrame:
    """All but those that name another of the kind's variables. Those of a mean hold for its peak."""
    if periods.empty:
        return periods
    sensor = {variable.name, variable.peak_of}
    others = [other for other in kind.variables if other.name not in sensor]
    names = [name.casefold() for other in others for name in (other.name, *other.spellings)]
    return periods[~periods["variable"].str.casefold().isin(names)]


def _cause_at(
    cause: Cause, columns: dict[str, Any], rows: NDArray[np.int64], at: int, change: float
) -> str:
    return cause({name: column[rows[at]] for name, column in columns.items()}, change)


def _sensors(readings: pd.DataFrame) -> Iterator[slice]:
    new = np.diff(readings["station_id"].cat.codes.to_numpy()) != 0
    if "depth_m" in readings:
        new |= np.diff(readings["depth_m"].to_numpy()) != 0
    edges = [0, *(np.flatnonzero(new) + 1).tolist(), len(readings)]
    return map(slice, edges, edges[1:])


def _within(readings: pd.DataFrame, periods: pd.DataFrame, day: Day | None) -> NDArray[np.bool_]:
    """Whether a period touches each reading's `day`, or without one its midnight. A period that
    ends at midnight, or has no end, takes in the whole of its last day."""
    inside = np.zeros(len(readings), bool)
    if periods.empty:
        return inside
    if day:
        periods = periods.assign(**{end: _as_dates(periods[end], day) for end in ("start", "end")})
    for period in periods.itertuples():
        end = period.start if pd.isna(period.end) else period.end
        rows = readings["date"].between(period.start, end)
        if period.station_id:
            rows &= readings["station_id"] == period.station_id
        if "depth_m" in readings and not np.isnan(period.depth_m):
            rows &= readings["depth_m"] == period.depth_m
        inside |= rows.to_numpy()
    return inside


def _as_dates(times: pd.Series, day: Day) -> pd.Series:
    """A midnight stands for its date."""
    return times.where(times == times.dt.floor("D"), day.dates(times))


def _stuck(y: Array) -> NDArray[np.bool_]:
    """Repeats of one value, in a run that the sensor's previous changes make very unlikely. A run at
    the lowest value is a dry bed or ice, and stays.

    If k of the n changes before were zero, r more have the chance ((k + 2) / (n + 4))ʳ.
    """
    same, stuck = y[1:] == y[:-1], np.zeros(len(y), bool)
    bounded = np.concatenate([[False], same, [False]])
    edges = np.flatnonzero(bounded[1:] != bounded[:-1]).reshape(-1, 2)
    for start, stop in edges[edges[:, 1] - edges[:, 0] >= _SHORTEST_STUCK - 1].tolist():
        earlier = same[max(start - _STUCK_MEMORY, 0) : start]
        repeat = (np.count_nonzero(earlier) + _PRIOR_COUNT) / (len(earlier) + 2 * _PRIOR_COUNT)
        unlikely = repeat ** (stop - start) < _STUCK_CHANCE and len(earlier) >= _FEWEST_CHANGES
        stuck[start + 1 : stop + 1] = unlikely and y[start] > y.min()
    return stuck
