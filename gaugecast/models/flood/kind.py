"""The flood network, as a kind."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import ClassVar

import numpy as np

from gaugecast.core.distribution import Distribution
from gaugecast.core.forecast import Outlook, State
from gaugecast.core.inputs import Inputs, some_of
from gaugecast.core.kind import FittedKind
from gaugecast.core.variables import VARIABLES
from gaugecast.errors import InputError, NotFoundError
from gaugecast.models.flood import tables
from gaugecast.models.flood.models import frequency_of


class FloodKind(FittedKind):
    name = "flood"
    variables = (VARIABLES["annual_maximum"],)
    settings = tables.FloodSettings
    tables = tables.TABLES
    models = (
        "max-and-smooth-refined",
        "max-and-smooth",
        "no-trend",
        "no-spatial",
        "no-covariates",
        "response-surface",
        "site-wise",
        "constant",
    )
    fallbacks = ("max-and-smooth", "no-spatial", "site-wise")
    left_out_baselines = ("constant",)
    folds = 10
    parallel_folds = True
    needs = (("annual_maxima", "flows"),)
    needs_coordinates = ""
    without_coordinates: ClassVar[Mapping[str, str]] = {
        "stations": "Such a station gets its return levels, but is absent from maps, and is pooled "
        "with others by its descriptors alone and not by nearness.",
    }

    def validate(self, inputs: Inputs) -> None:
        if inputs["annual_maxima"].empty and inputs["flows"].empty:
            raise InputError(
                "A flood network needs annual_maxima or daily flows. Add annual_maxima.csv with the "
                "columns station_id, water_year, flow_m3s."
            )
        tables.check_history(inputs)

    def notes(self, inputs: Inputs) -> list[str]:
        rows, periods = inputs["annual_maxima"], inputs["perception_thresholds"]
        lacking = set(rows["station_id"][tables.is_historic(rows)]) - set(periods["station_id"])
        return [
            f"The historic peaks of {some_of(sorted(lacking))} are not used. Give their periods in "
            "perception_thresholds.csv."
        ] * bool(lacking)

    def write_demo(self, folder: Path, *, last_day: date) -> None:
        from gaugecast.models.flood.simulated import write_floods

        write_floods(folder, last_day.year - 2)

    def outlook(
        self, model: str, state: State, variable: str | None, station_id: str | None
    ) -> Outlook:
        """The maximum of the water year after the record."""
        about = self.chosen(variable, ())
        fitted, made = frequency_of(model, state), {}
        for name in fitted.ids if station_id is None else [station_id]:
            with suppress(NotFoundError):
                made[name] = fitted.gauged(name).maximum(fitted.next_year)
        dates = np.array([f"{fitted.next_year}-{state['first_month']:02d}-01"], "M8[D]")
        return Outlook(
            about.name, about.unit, list(made), dates, Distribution.stack(list(made.values()), 1)
        )
