"""River levels from the Office of Public Works, Ireland (waterlevel.ie)."""

import io
import zipfile
from contextlib import suppress
from datetime import date, timedelta
from typing import Any, Literal

import pandas as pd
from pydantic import Field, HttpUrl, field_validator

from gaugecast.errors import SourceError
from gaugecast.files.unpack import unpacked
from gaugecast.sources.client import AbsentError, Client
from gaugecast.sources.live import GaugeSource, daily_means, today
from gaugecast.sources.source import Delivery, Pull

_LAST_OPEN_STATION = 41_000
# Unreliable, unusable and missing.
_BAD_QUALITY = (101, 151, 255, -1)
_DAYS_BETWEEN_ARCHIVES = 7


class Opw(GaugeSource):
    """The archive holds levels above Ordnance Datum, as the feed's sensor OD does. Sensor 0001 counts
    from the staff gauge's zero, metres away, and is never joined to the archive as it is."""

    attribution = (
        "Contains Irish Public Sector Information licensed under a Creative Commons Attribution 4.0 "
        "International (CC BY 4.0) licence (source http://waterlevel.ie - provided by the Office of "
        "Public Works.) Earlier levels are from waterlevel.ie/hydro-data/, under OPW's disclaimer."
    )
    least_minutes = 15

    type: Literal["opw"]
    url: HttpUrl = HttpUrl("https://waterlevel.ie")
    datum: Literal["ordnance", "staff"] = Field("ordnance", description="What levels count from")

    @field_validator("stations")
    @classmethod
    def _open(cls, stations: tuple[str, ...]) -> tuple[str, ...]:
        for station in stations:
            if not (station.isdecimal() and 0 < int(station) <= _LAST_OPEN_STATION):
                raise ValueError(
                    f"{station!r} is outside 00001 to 41000, which OPW lets others republish"
                )
        return tuple(f"{int(station):05d}" for station in stations)

    def fetch(self, client: Client, pull: Pull, delivery: Delivery) -> None:
        gauges = self.gauges(pull, delivery, lambda: self._find(client))
        self.each(gauges, lambda name: self._read(client, pull, delivery, gauges[name]), delivery)

    def _find(self, client: Client) -> list[dict[str, Any]]:
        wanted = ["0001", "OD"] if self.datum == "ordnance" else ["0001"]
        found: dict[int, dict[str, Any]] = {}
        for feature in client.json(self.address("geojson/latest/"))["features"]:
            about, (longitude, latitude) = (
                feature["properties"],
                feature["geometry"]["coordinates"][:2],
            )
            number, sensor = int(about["station_ref"]), about["sensor_ref"]
            listed = f"{number:05d}" in self.stations or not self.stations
            usable = listed and sensor in wanted and 0 < number <= _LAST_OPEN_STATION
            if (
                usable
                and self.inside(latitude, longitude)
                and (sensor == "OD" or number not in found)
            ):
                found[number] = {"station_id": f"{number:05d}", "name": about["station_name"]}
                found[number] |= {"latitude": latitude, "longitude": longitude, "sensor": sensor}
        return [found[number] for number in sorted(found)]

    def _read(self, client: Client, pull: Pull, delivery: Delivery, gauge: dict[str, Any]) -> None:
        name, day = gauge["station_id"], today(pull)
        feed = pd.read_csv(
            io.BytesIO(client.get(self.address(f"data/month/{name}_{gauge['sensor']}.csv")))
        )
        levels = daily_means(feed["datetime"], feed["value"])
        if gauge.get("archive_read", "") <= str(day - timedelta(_DAYS_BETWEEN_ARCHIVES)):
            archive = self._archive(
                client, name, day - timedelta(round(365.25 * self.history_years))
            )
            # Both count from one datum only if OPW has not revised it, so the overlap decides.
            offset = (levels - archive).median()
            if pd.isna(offset) and gauge["sensor"] != "OD":
                archive = archive[:0]
            elif abs(offset) > 0.05:
                archive += round(offset, 3)
            levels = archive.combine_first(levels)
            gauge["archive_read"] = str(day)
            gauge["archive_end"] = str(archive.index.max().date()) if len(archive) else "1700-01-01"
        else:
            levels = levels[levels.index > gauge["archive_end"]]
        self.add_levels(pull, delivery, name, levels)

    def _archive(self, client: Client, name: str, first: date) -> pd.Series:
        base, levels = self.address(f"hydro-data/data/internet/stations/0/{name}/S"), _no_levels()
        with suppress(AbsentError):
            for series in client.json(f"{base}/year.json"):
                if series["ts_shortname"] == "WEB.Day.Mean" and series["data"]:
                    rows = pd.DataFrame(series["data"], columns=series["columns"].split(","))
                    whole = rows.get("Aggregation Accuracy %", pd.Series(100, rows.index)) >= 75
                    rows = rows[whole & ~rows["Quality Code"].isin(_BAD_QUALITY)]
                    levels = (
                        rows["Value"]
                        .astype(float)
                        .set_axis(pd.to_datetime(rows["Timestamp"].str[:10]))
                    )
            # The file may hold one year, as its name says, or the whole record.
            if 0 < len(levels) <= 400 and levels.index.min().date() > first + timedelta(30):
                levels = levels.combine_first(
                    _every_reading(client.get(f"{base}/Waterlevel_complete.zip"), first)
                )
        return levels[levels.index >= str(first)].dropna()


def _no_levels() -> pd.Series:
    return pd.Series(index=pd.DatetimeIndex([]), dtype=float)


def _every_reading(content: bytes, first: date) -> pd.Series:
    try:
        text = io.BytesIO(unpacked("OPW's archive", content))
    except zipfile.BadZipFile:
        raise SourceError(
            "OPW's archive is damaged. It is asked for again at the next pull."
        ) from None
    names = ["time", "value", "quality"]
    rows = pd.read_csv(
        text, sep=";", comment="#", names=names, usecols=[0, 1, 2], encoding="utf-8-sig"
    )
    rows = rows[(rows["time"].astype("str") >= str(first)) & ~rows["quality"].isin(_BAD_QUALITY)]
    return daily_means(rows["time"], rows["value"]) if len(rows) else _no_levels()
