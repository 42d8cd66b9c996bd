"""What every kind of network tells the readers, the store and the commands about itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd
from pydantic import BaseModel, ConfigDict, Field

from gaugecast.core.days import UTC_DAY, Day
from gaugecast.core.forecast import Outlook, State
from gaugecast.core.inputs import PERIOD_TABLES, Column, Inputs, Table
from gaugecast.core.variables import VARIABLES, DailyRule, Variable
from gaugecast.errors import InputError, NotFoundError

#: Published for every variable that has daily readings.
BASELINES = ("persistence", "climatology", "anomaly")
#: Headers that say "the value", whatever its variable.
VALUE_HEADERS = ("value", "observation")
#: By judgement. After a longer silence, the last reading says next to nothing of the days to come.
LONG_SILENCE_DAYS = 30
#: A sensor that has missed every season has been removed.
RETIRED_AFTER_DAYS = 365


class ModelSettings(BaseModel):
    """The `[model]` section of `network.toml`. Each kind adds its own settings."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    seed: int = Field(0, ge=0, description="Seed of every random draw")


class Kind(ABC):
    """A preset of tables, variables and models. A kind is a `DailyKind`, or a `FittedKind`."""

    name: ClassVar[str]
    #: Those that a network of this kind may hold.
    variables: tuple[Variable, ...]
    #: Those that list stations come before those that name them.
    tables: tuple[Table, ...]
    #: The span that a network's readings of one date cover.
    day: Day = UTC_DAY
    #: JSON files of the folder, by file name.
    documents: ClassVar[tuple[str, ...]] = ()
    settings: ClassVar[type[ModelSettings]]
    #: The kind's own models. The first that serves a variable is its default.
    models: ClassVar[tuple[str, ...]]
    #: What stands in for a default model that fails, in order.
    fallbacks: ClassVar[tuple[str, ...]] = ()
    #: What a cross-validation compares a model with.
    left_out_baselines: ClassVar[tuple[str, ...]] = ()
    #: The folds of a cross-validation; None leaves out one station at a time.
    folds: ClassVar[int | None] = None
    #: Whether its own models may fit several folds at once, each on a thread.
    parallel_folds: ClassVar[bool] = False
    #: Why every station must have coordinates; empty if one may go without.
    needs_coordinates: ClassVar[str] = "to find each station's reach, catchment or neighbours"
    #: For each table whose stations may go without coordinates, what that costs such a station.
    without_coordinates: ClassVar[Mapping[str, str]] = {}
    #: What a network cannot do without, beside its stations and daily readings: one table or
    #: document of each of these groups.
    needs: ClassVar[tuple[tuple[str, ...], ...]] = ()
    #: For tables that a network can do without, what that costs it.
    without: ClassVar[Mapping[str, str]] = {}
    #: Whether a network is of a single station.
    has_one_station: ClassVar[bool] = False
    #: Whether the demo's readings are taken at 00 UTC, so that today's exist already.
    demo_reads_at_midnight: ClassVar[bool] = False

    @abstractmethod
    def validate(self, inputs: Inputs) -> None:
        """Raise InputError for what no single table shows to be wrong."""

    @abstractmethod
    def write_demo(self, folder: Path, *, last_day: date) -> None:
        """Write a small network folder with simulated sensors, whose readings end on `last_day`."""

    def notes(self, inputs: Inputs) -> list[str]:
        """What forecasts from these valid inputs will have to estimate or assume."""
        return []

    def table(self, name: str) -> Table:
        for table in self.tables:
            if table.name == name:
                return table
        known = ", ".join(table.name for table in self.tables)
        raise InputError(f"A {self.name} network has no table {name!r}. Use one of: {known}.")

    def tables_in(self, name: str, document: Any) -> dict[str, pd.DataFrame]:
        """The tables that a document implies, such as the stations of a file of outlines."""
        return {}

    def variable(self, name: str) -> Variable:
        for variable in self.variables:
            if variable.name == name:
                return variable
        known = ", ".join(variable.name for variable in self.variables)
        raise NotFoundError(f"A {self.name} network has no variable {name!r}. Use one of: {known}.")

    def held(self, with_readings: Collection[str]) -> list[Variable]:
        """The variables that a network forecasts, given those of which it has daily readings. The
        first is its default."""
        return [each for each in self.variables if each.name in with_readings] or [
            self.variables[0]
        ]

    def chosen(self, name: str | None, with_readings: Collection[str]) -> Variable:
        """The variable that somebody asks a network for, or else its default."""
        held = self.held(with_readings)
        variable = held[0] if name is None else self.variable(name)
        if variable not in held:
            known = ", ".join(each.name for each in held)
            raise NotFoundError(
                f"The network has no readings of {name}. Add some, or use one of: {known}."
            )
        return variable

    def daily_rule(self, table: Table, stations: pd.DataFrame) -> DailyRule | None:
        return table.daily

    def oldest_usable(self, settings: Any, first_night: date) -> dict[str, date]:
        """For each table of ensembles, the first day that any night from `first_night` on reads."""
        return {}


#: Given a reading and its change: "others" if other sensors bear it out, "rain", "none" or "unknown".
Cause = Callable[[Mapping[str, Any], float], str]


class DailyKind(Kind):
    """A kind with daily sensor readings, forecast every night. BASELINES come on top of its models."""

    stations: ClassVar[Table]
    #: The columns that name one sensor.
    sensor: ClassVar[tuple[Column, ...]]
    #: The tables of what drives the variables, such as the weather.
    drivers: ClassVar[tuple[Table, ...]]
    fallbacks: ClassVar[tuple[str, ...]] = ("persistence",)
    #: Whether none of its own models carries anything from one night to the next.
    nights_stand_alone: ClassVar[bool] = False
    #: With readings on fewer days not even a baseline can tell its spread, so none is published.
    fewest_days: ClassVar[int]
    #: Whether its own variables follow the seasons closely enough to be forecast through a long
    #: silence, as when a lake's buoy is out for the winter.
    outlasts_silence: ClassVar[bool] = False

    def __init__(self, declared: Sequence[Variable] = ()) -> None:
        """The `declared` variables come after the kind's own, or take the place of their namesakes."""
        own = [variable for variable in VARIABLES.values() if self.name in variable.homes]
        self.variables = tuple({variable.name: variable for variable in (*own, *declared)}.values())
        readings = map(self._readings_table, self.variables)
        self.tables = (self.stations, *readings, *self.drivers, *PERIOD_TABLES)

    def _readings_table(self, variable: Variable) -> Table:
        home = variable.homes[self.name]
        aliases = (variable.name, *variable.spellings, *VALUE_HEADERS)
        value = Column(home.column, unit=variable.unit, aliases=aliases)
        return Table(
            home.table,
            (*self.sensor, Column("date", "date"), value),
            key=(*(column.name for column in self.sensor), "date"),
            required=False,
            clock="date",
            listed_in="stations",
            daily=variable.daily,
            variable=variable,
        )

    def readings(self, variable: str) -> Table:
        """The table of a variable's readings: `station_id`, perhaps `depth_m`, `date` and a value."""
        return self.table(self.variable(variable).homes[self.name].table)

    def longest_silence(self, variable: str) -> int:
        """For how many days after its last reading a variable is still forecast."""
        own = variable in VARIABLES and self.name in VARIABLES[variable].homes
        return RETIRED_AFTER_DAYS if own and self.outlasts_silence else LONG_SILENCE_DAYS

    def causes(self, inputs: Inputs, variable: str) -> Cause:
        """What may explain a sudden change of that variable."""
        return lambda reading, change: "unknown"

    def reads_at_midnight(self, stations: pd.DataFrame) -> bool:
        """Whether a daily value is the reading at 00 UTC of its date, and not one of the whole day."""
        return self.daily_rule(self.readings(self.variables[0].name), stations) == "00utc"


class FittedKind(Kind):
    """A kind that is refitted when its inputs change, and answers every question from its state."""

    @abstractmethod
    def outlook(
        self, model: str, state: State, variable: str | None, station_id: str | None
    ) -> Outlook:
        """What comes after the record, by the `state` that the `model` left, at one station or at all
        that can be predicted."""

    def outlook_at(
        self, state: State, variable: str | None, latitude: float, longitude: float
    ) -> Outlook:
        """The same at an ungauged place."""
        raise NotFoundError(
            f"A place is too little to go on in a {self.name} network. Use its own routes."
        )
