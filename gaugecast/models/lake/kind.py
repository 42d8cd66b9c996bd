"""The lake, as a kind of network."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from gaugecast.core.inputs import Column, Inputs, Table
from gaugecast.core.kind import Cause, DailyKind
from gaugecast.core.spells import OFF, ON
from gaugecast.core.variables import DailyRule, Variable
from gaugecast.models.lake import tables
from gaugecast.models.lake.ice_air import may_freeze
from gaugecast.models.lake.namelist import tuned
from gaugecast.models.lake.notes import input_notes
from gaugecast.models.lake.retention import oldest_usable_date
from gaugecast.models.lake.settings import LakeSettings

#: By judgement: how far, in °C, a depth may lie outside the others' range and still be mixed with them.
_MIXING_MARGIN = 2
_ICE = Table(
    "ice",
    (
        Column(
            ON, "date", may_be_blank=True, or_else=OFF, aliases=("iceon", "ice_in", "freeze_up")
        ),
        Column(OFF, "date", may_be_blank=True, aliases=("iceoff", "ice_out", "break_up")),
    ),
    key=(ON, OFF),
    required=False,
    spells=True,
)


class LakeKind(DailyKind):
    name = "lake"
    stations = tables.STATIONS
    sensor = tables.SENSOR
    drivers = tables.DRIVERS
    documents = (tables.PARAMETERS,)
    settings = LakeSettings
    fewest_days = 14
    outlasts_silence = True
    demo_reads_at_midnight = True
    without = tables.WITHOUT
    has_one_station = True
    needs_coordinates = "for the simulator's sunlight and for the weather"
    models = (
        "gpbc-state",
        "gpbc",
        "gpbc-no-phi",
        "gpglm",
        "glm",
        "ogp",
        "ice-budget",
        "lag-regression",
    )

    def validate(self, inputs: Inputs) -> None:
        tables.check_lake(inputs)
        tuned(inputs.documents.get(tables.PARAMETERS, {}))

    def notes(self, inputs: Inputs) -> list[str]:
        return list(input_notes(inputs))

    def _readings_table(self, variable: Variable) -> Table:
        """`observations` may hold any variable at all, so its rows must say that they are ours."""
        if variable.binary:
            return _ICE
        table, marks = super()._readings_table(variable), (variable.name, *variable.spellings)
        return replace(table, only={"variable": marks}) if table.name == "observations" else table

    def chosen(self, name: str | None, with_readings: Collection[str]) -> Variable:
        """Ice needs no readings of its own, and is never the default."""
        if name is not None and (variable := self.variable(name)).binary:
            return variable
        return super().chosen(name, with_readings)

    def freezes(self, frames: Mapping[str, pd.DataFrame]) -> bool:
        """Whether these rows, by table, show that a forecast of ice is worth making every night."""
        dated = _ICE in self.tables and len(frames.get(_ICE.name, ())) > 0
        return dated or ("weather" in frames and may_freeze(frames["weather"]))

    def daily_rule(self, table: Table, stations: pd.DataFrame) -> DailyRule | None:
        return "00utc" if tables.sampling(stations) == "00utc" else table.daily

    def causes(self, inputs: Inputs, variable: str) -> Cause:
        if variable != "temperature":
            return super().causes(inputs, variable)
        readings = inputs["observations"]

        def cause(reading: Mapping[str, Any], change: float) -> str:
            """Mixing can bring a depth to the temperature of another, but not beyond."""
            others = readings["observation"][
                (readings["date"] == reading["date"]) & (readings["depth_m"] != reading["depth_m"])
            ]
            if others.empty:
                return "unknown"
            lowest, highest = others.min() - _MIXING_MARGIN, others.max() + _MIXING_MARGIN
            return "others" if lowest <= reading["observation"] <= highest else "none"

        return cause

    def write_demo(self, folder: Path, *, last_day: date) -> None:
        from gaugecast.models.lake.demo import write_lake

        write_lake(folder, last_day)

    def oldest_usable(self, settings: LakeSettings, first_night: date) -> dict[str, date]:
        return dict.fromkeys(("gefs", "simulations"), oldest_usable_date(settings, first_night))
