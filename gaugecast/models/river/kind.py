"""The river network, as a kind."""

from collections.abc import Mapping
from datetime import date, timedelta
from pathlib import Path
from typing import ClassVar

from gaugecast.core.inputs import Inputs
from gaugecast.core.kind import Cause, DailyKind
from gaugecast.core.streams import FILE_NAME, Streams
from gaugecast.models.river import tables
from gaugecast.models.river.causes import RiseCauses
from gaugecast.models.river.rain import check_forecast_stations
from gaugecast.models.river.settings import RiverSettings
from gaugecast.models.river.weather import OLDEST_FORECAST_DAYS


class RiverKind(DailyKind):
    name = "river"
    stations = tables.STATIONS
    sensor = tables.SENSOR
    drivers = tables.DRIVERS
    documents = (FILE_NAME,)
    settings = RiverSettings
    fewest_days = 10
    nights_stand_alone = True
    models = ("nngp-gauge", "nngp")
    left_out_baselines = ("idw",)
    folds = 10
    needs_coordinates = ""
    without_coordinates: ClassVar[Mapping[str, str]] = {
        "stations": "Such a gauge is forecast, but is absent from maps, ungauged predictions and "
        "crossval, and no weather is fetched for it. Its rain is that of the rain gauge with its "
        "id, or else of those that its level follows best.",
        "rain_stations": "Such a rain gauge serves the gauge with its id, and gauges that no "
        "position ties to a rain gauge and whose levels follow it.",
    }

    def validate(self, inputs: Inputs) -> None:
        check_forecast_stations(inputs)
        if FILE_NAME in inputs.documents:
            Streams.of(inputs.documents[FILE_NAME])

    def causes(self, inputs: Inputs, variable: str) -> Cause:
        if variable in ("level", "level_max"):
            return RiseCauses(inputs, self.readings(variable))
        return super().causes(inputs, variable)

    def write_demo(self, folder: Path, *, last_day: date) -> None:
        from gaugecast.models.river.simulated import write_river

        write_river(folder, last_day)

    def oldest_usable(self, settings: RiverSettings, first_night: date) -> dict[str, date]:
        return {"rain_forecasts": first_night - timedelta(OLDEST_FORECAST_DAYS)}
