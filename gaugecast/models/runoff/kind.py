"""The runoff network, as a kind. Its stations are catchments."""

from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from gaugecast.core.distribution import Distribution
from gaugecast.core.forecast import Outlook, State
from gaugecast.core.inputs import Column, Inputs, Table, station_columns
from gaugecast.core.kind import FittedKind, ModelSettings
from gaugecast.core.variables import VARIABLES
from gaugecast.errors import InputError
from gaugecast.models.runoff.covariates import GRID_TABLE
from gaugecast.models.runoff.outlines import FILE_NAME, outlines_in
from gaugecast.models.runoff.surface import Surface

_YEAR = Column("year", required=False, bounds=(1000, 2199))
_TABLES = (
    Table("stations", station_columns(), key=("station_id",), required=False),
    Table(
        "runoff",
        (
            Column("station_id", "label"),
            _YEAR,
            Column("runoff_m_per_year", unit="m/year", bounds=(-5, 30), may_be_blank=True),
            Column("sd", required=False, unit="m/year", bounds=(0, 30)),
        ),
        key=("station_id", "year"),
        required=False,
    ),
    Table(
        "points",
        station_columns(
            _YEAR,
            Column("precipitation", unit="m/year", bounds=(-5, 30), may_be_blank=True),
            Column("evaporation", required=False, unit="m/year", bounds=(-5, 30)),
        ),
        key=("station_id", "year"),
        required=False,
    ),
    Table(
        GRID_TABLE,
        (Column("latitude", bounds=(-90, 90)), Column("longitude", bounds=(-180, 180))),
        key=("latitude", "longitude"),
        required=False,
        extras=True,
    ),
)


class RunoffSettings(ModelSettings):
    covariates: tuple[str, ...] | None = Field(
        None,
        description="Attributes of the catchments or columns of covariate_grid; by default all "
        "of the grid's",
    )


class RunoffKind(FittedKind):
    name = "runoff"
    variables = (VARIABLES["runoff"],)
    tables = _TABLES
    documents = (FILE_NAME,)
    needs = (("runoff", "points"), (FILE_NAME,))
    settings = RunoffSettings
    models = ("two-field-root", "two-field-scaled", "two-field")
    fallbacks = ("two-field",)
    left_out_baselines = ("inverse-distance",)
    parallel_folds = True

    def tables_in(self, name: str, document: Any) -> dict[str, pd.DataFrame]:
        rows = [
            (o.id, o.name, o.polygon.centroid.y, o.polygon.centroid.x)
            for o in outlines_in(document)
        ]
        return {"stations": _TABLES[0].typed(pd.DataFrame(rows, columns=_TABLES[0].names))}

    def validate(self, inputs: Inputs) -> None:
        if inputs["runoff"].empty and inputs["points"].empty:
            raise InputError(
                "A runoff network needs runoff or points. Add runoff.csv with the columns "
                "catchment_id, year, runoff_m_per_year."
            )
        if len(grid := inputs[GRID_TABLE]) and grid.shape[1] == 2:
            raise InputError(
                f"{GRID_TABLE} has no column of numbers beside latitude and longitude. Add one for "
                "each covariate."
            )
        outlined = (
            {o.id for o in outlines_in(inputs.documents[FILE_NAME])} if inputs.documents else set()
        )
        if unknown := sorted(
            {*inputs["runoff"]["station_id"], *inputs["stations"]["station_id"]} - outlined
        ):
            raise InputError(
                f"The catchment {unknown[0]!r} has no outline. Add it to {FILE_NAME}, or correct its id."
            )

    def write_demo(self, folder: Path, *, last_day: date) -> None:
        from gaugecast.models.runoff.simulated import write_runoff

        write_runoff(folder, last_day.year - 1)

    def outlook(
        self, model: str, state: State, variable: str | None, station_id: str | None
    ) -> Outlook:
        """The year after the record, or the long-term mean where the record has no years."""
        fitted = Surface(state)
        ids = fitted.ids if station_id is None else [station_id]
        return self._outlook(fitted, variable, ids, fitted.catchments(ids, [fitted.next_year]))

    def outlook_at(
        self, state: State, variable: str | None, latitude: float, longitude: float
    ) -> Outlook:
        fitted = Surface(state)
        place = [fitted.grid.point(longitude, latitude)]
        made = fitted.anywhere(place, [fitted.next_year])
        return self._outlook(fitted, variable, [""], made, *fitted.covariate_warnings(place))

    def _outlook(
        self, fitted: Surface, variable: str | None, ids: list[str], made: Distribution, *more: str
    ) -> Outlook:
        about = self.chosen(variable, ())
        dates = np.array([str(fitted.next_year or "NaT")], "M8[D]")
        warnings = fitted.warnings(made, [fitted.next_year]) + ["This is the long-term mean."] * (
            not fitted.years
        )
        return Outlook(about.name, about.unit, ids, dates, made, [*warnings, *more])
