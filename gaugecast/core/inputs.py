"""A network's inputs: what tables a kind takes, and the tables themselves once read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gaugecast.core import spells
from gaugecast.core.days import UTC_DAY, Day
from gaugecast.core.panel import Panel, day_numbers
from gaugecast.core.variables import DailyRule, Jumps, Variable

ColumnType = Literal["label", "text", "number", "date", "time"]


@dataclass(frozen=True)
class Column:
    """One column of an input table.

    In a frame, a `label` (an id) is categorical text, `text` is str with "" for blank, a `number`
    is float64 with NaN for missing, a `time` is datetime64[s] in UTC without a zone, and a `date`
    is a `time` at midnight. An optional column that a file lacks is present and blank.
    `bounds` refuse a file, so they are for what cannot be (a latitude of 95), not for sensor faults.
    `censored` names the column that is 1 where this one was written as, say, "<0.5". `aliases` are
    further headers that mean it, the best first. A weather sensor's reading is a fault outside
    `limits`, and its spikes are found where `jumps` are known. A required column may be absent from a
    file that has the column `or_else`.
    """

    name: str
    type: ColumnType = "number"
    required: bool = True
    unit: str = ""
    bounds: tuple[float, float] | None = None
    may_be_blank: bool = False
    censored: str = ""
    aliases: tuple[str, ...] = ()
    limits: tuple[float, float] | None = None
    jumps: Jumps | None = None
    or_else: str = ""


@dataclass(frozen=True)
class Table:
    """One table of a network folder.

    `key` identifies a row. `clock` names the column that says on which day a row became known; a
    table that has one is a series, which grows, is cut at the reference date, is sorted by its key
    and has no row whose values are all missing. A table without one keeps its file's order.
    `listed_in` names the table that must hold each `station_id`. `only` keeps the rows in which a
    column of the file, if present, has one of the given lower-case values. `daily` is the rule by
    which finer readings become daily ones. With `extras`, a file's further numeric columns are kept.
    A folder's files of any name that have one of `endings` belong to the table. In a
    `weather_forecast`, the clock says when it was issued, or the reference date that it is for. A
    table with a `variable` holds that variable's daily readings, in its one column of values. One of
    `spells` has no clock, since each of a row's two dates becomes known on its own day.
    """

    name: str
    columns: tuple[Column, ...]
    key: tuple[str, ...]
    required: bool = True
    clock: str | None = None
    listed_in: str | None = None
    #: Another table in which a `station_id` may stand instead.
    also_listed_in: str | None = None
    only: Mapping[str, tuple[str, ...]] = field(default_factory=dict, hash=False)
    daily: DailyRule | None = None
    extras: bool = False
    endings: tuple[str, ...] = ()
    weather_forecast: bool = False
    variable: Variable | None = None
    spells: bool = False

    @property
    def is_subdaily(self) -> bool:
        """Whether its clock gives a time of day, and not a date alone."""
        return any(c.name == self.clock and c.type == "time" for c in self.columns)

    @property
    def holds_samples(self) -> bool:
        """Whether its rows are a laboratory's results, which may lie beyond a limit."""
        return any(column.censored for column in self.columns)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def values(self) -> list[str]:
        """The columns outside the key."""
        return [name for name in self.names if name not in self.key]

    def listing(self, listings: Mapping[str, pd.DataFrame]) -> pd.DataFrame | None:
        """The stations that its rows may name, as far as `listings` have them."""
        found = [listings[n] for n in (self.listed_in, self.also_listed_in) if n and n in listings]
        if len(found) < 2:
            return next(iter(found), None)
        both = pd.concat([each.astype({"station_id": "str"}) for each in found])
        return both.drop_duplicates("station_id", ignore_index=True)

    def typed(self, frame: pd.DataFrame) -> pd.DataFrame:
        """`frame` with exactly this table's columns, in their order and types."""
        extras = [name for name in frame if name not in self.names] if self.extras else []
        frame = frame.reindex(columns=[*self.names, *extras]).astype(dict.fromkeys(extras, float))
        for column in self.columns:
            values = frame[column.name]
            if column.type == "label":
                if not isinstance(values.dtype, pd.CategoricalDtype):
                    values = values.astype("str").astype("category")
                used = np.bincount(
                    values.cat.codes.to_numpy().astype(np.intp) + 1,
                    minlength=len(values.cat.categories) + 1,
                )[1:]
                values = values if used.all() else values.cat.remove_unused_categories()
                values = values.cat.reorder_categories(values.cat.categories.sort_values())
            elif column.type == "text":
                values = values.astype("str").fillna("")
            else:
                values = values.astype("float64" if column.type == "number" else "datetime64[s]")
            frame[column.name] = values
        return frame

    def joined(self, earlier: pd.DataFrame | None, later: pd.DataFrame) -> pd.DataFrame:
        """Of two rows with one key, the later counts."""
        if earlier is not None and self.spells:
            later = spells.revised([self.typed(earlier), self.typed(later)])
        elif earlier is not None:
            later = pd.concat([earlier, later], ignore_index=True)
            later = later.drop_duplicates(list(self.key), keep="last", ignore_index=True)
        return self.typed(later)

    def empty(self) -> pd.DataFrame:
        return self.typed(pd.DataFrame())


def station_columns(*more: Column) -> tuple[Column, ...]:
    """The columns that every table of stations has, then `more`. Whether a station may go without
    coordinates is for its kind to say."""
    return (
        Column("station_id", "label"),
        Column("name", "text", required=False),
        Column("latitude", required=False, bounds=(-90, 90)),
        Column("longitude", required=False, bounds=(-180, 180)),
        *more,
    )


def some_of(ids: Iterable[str], most: int = 5) -> str:
    """The first few, for a message."""
    quoted = [repr(str(each)) for each in ids]
    return ", ".join(quoted[:most]) + f" and {len(quoted) - most} more" * (len(quoted) > most)


def rows_of(frame: pd.DataFrame, kept: NDArray[np.bool_]) -> pd.DataFrame:
    """The `kept` rows, numbered from 0. Masking each column is much faster than masking the frame."""
    return pd.DataFrame({name: column.array[kept] for name, column in frame.items()}, copy=False)


def _periods(name: str) -> Table:
    columns = (
        Column("station_id", "text", required=False),
        Column("depth_m", required=False, unit="m"),
        Column("start", "time"),
        Column("end", "time", required=False),
        Column("note", "text", required=False),
        Column("variable", "text", required=False),
    )
    return Table(name, columns, key=tuple(column.name for column in columns), required=False)


#: Periods in which readings are set aside, and periods in which no flag applies.
PERIOD_TABLES = (_periods("maintenance"), _periods("accepted"))


@dataclass(frozen=True)
class Inputs:
    """Every table of a kind (empty where the network has none) and its JSON documents, by name."""

    tables: tuple[Table, ...]
    frames: Mapping[str, pd.DataFrame]
    documents: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        tables: tuple[Table, ...],
        frames: Mapping[str, pd.DataFrame],
        documents: Mapping[str, Any] | None = None,
    ) -> "Inputs":
        """Inputs from frames whose columns already have the tables' names."""
        typed = {}
        for table in tables:
            frame = table.typed(frames.get(table.name, pd.DataFrame()))
            if table.clock:
                frame = frame.dropna(subset=table.values, how="all").sort_values(list(table.key))
            typed[table.name] = frame.reset_index(drop=True)
        return cls(tables, typed, dict(documents or {}))

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.frames[name]

    @property
    def variables(self) -> list[str]:
        """Those that have daily readings, in the kind's order."""
        return [t.variable.name for t in self.tables if t.variable and len(self.frames[t.name])]

    def panel(self, variable: str, *, until: date | None = None) -> Panel:
        """A variable's daily readings, up to `until` or their last day."""
        if any(table.spells and table.name == variable for table in self.tables):
            return self._cover(self.frames[variable], until)
        table = next(t for t in self.tables if t.variable and t.variable.name == variable)
        return Panel.of(self.frames[table.name], table.values[0], until=until)

    def _cover(self, rows: pd.DataFrame, until: date | None) -> Panel:
        """Of the one station, even if no day is known. By default it ends with the last day on which
        anything at all was observed."""
        station, told = self.frames["stations"].iloc[0], [r.day for r in spells.reports(rows)]
        if until is None:
            clocks = [
                self[t.name][t.clock] for t in self.tables if t.clock and not t.weather_forecast
            ]
            last = max(
                [*told, *(day_numbers(each).max() for each in clocks if len(each))], default=0
            )
        else:
            last = np.datetime64(until).astype(np.int64)
        winter = int(spells.winter_of(min([*told, last]), station["latitude"]))
        days = np.arange(min(spells.winter_start(winter, station["latitude"]), last), last + 1)
        series = pd.DataFrame({"station_id": [str(station["station_id"])], "depth_m": np.nan})
        cover = spells.daily_cover(rows, days, station["latitude"])
        return Panel(series, days.astype("datetime64[D]"), cover[None])

    def replace(self, **frames: pd.DataFrame) -> "Inputs":
        return Inputs(self.tables, {**self.frames, **frames}, self.documents)

    def cut(
        self,
        reference_date: date,
        *,
        instant: bool = False,
        issued_by: datetime | None = None,
        day: Day = UTC_DAY,
    ) -> "Inputs":
        """Only what was known when the readings of `reference_date` ended: at the next midnight
        UTC, or at its own where a reading is of that `instant`. A `day` that ends earlier brings
        that forward. One that ends later does not put it off, since models count days of UTC.

        A weather forecast issued at that very moment stays. So do later ones up to `issued_by`,
        which only a live run gives.
        """
        midnight = pd.Timestamp(reference_date)
        ends = min(each.end(midnight.date()) for each in (day, UTC_DAY))
        end = midnight if instant else pd.Timestamp(ends.replace(tzinfo=None))
        live = pd.Timestamp(issued_by.astimezone(UTC).replace(tzinfo=None)) if issued_by else end
        known = {}
        for table in self.tables:
            if table.spells:
                last = midnight - pd.Timedelta(days=int(instant))
                known[table.name] = spells.known_by(self.frames[table.name], last)
            if not table.clock or (frame := self.frames[table.name]).empty:
                continue
            clock = frame[table.clock]
            if table.is_subdaily:
                earlier = clock <= end if table.weather_forecast else clock < end
            else:
                earlier = clock <= midnight
            if table.weather_forecast and issued_by:
                earlier |= clock <= live
            if table.weather_forecast and "issued_at" in frame:
                earlier &= ~(frame["issued_at"] > max(end, live))
            if not earlier.all():
                known[table.name] = rows_of(frame, earlier.to_numpy())
        return self.replace(**known)
