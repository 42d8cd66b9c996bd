"""Gauge heights from USGS Water Data, by its OGC API."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta
from typing import Any, Literal

import httpx
import pandas as pd
from pydantic import Field, HttpUrl, field_validator

from gaugecast.errors import SourceError
from gaugecast.files.units import needed_conversion
from gaugecast.sources.client import AbsentError, Client, public_address
from gaugecast.sources.live import GaugeSource, daily_means, today
from gaugecast.sources.source import Delivery, Pull

_GAUGE_HEIGHT = "00065"
_PAGE = 10_000
_MOST_PAGES = 2000
_FIELDS = ["monitoring_location_id", "time_series_id", "time", "value", "unit_of_measure"]


class Usgs(GaugeSource):
    attribution = "Water data courtesy of the U.S. Geological Survey (doi:10.5066/F7P55KJN)."

    type: Literal["usgs"]
    url: HttpUrl = HttpUrl("https://api.waterdata.usgs.gov/ogcapi/v1")
    key_variable: str = "USGS_API_KEY"
    revision_days: int = Field(60, ge=1, le=3660)
    collection: Literal["daily", "continuous"] = Field(
        "daily", description="Take continuous where a gauge has no daily mean height"
    )

    @field_validator("stations")
    @classmethod
    def _prefixed(cls, stations: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name if "-" in name else f"USGS-{name}" for name in stations)

    def fetch(self, client: Client, pull: Pull, delivery: Delivery) -> None:
        gauges = self.gauges(pull, delivery, lambda: self._find(client))
        # Gauges share a request to spare the hourly quota, but a new one needs its whole history.
        names = sorted(gauges, key=lambda name: self.first_day(pull, delivery, name), reverse=True)
        size = 50 if self.collection == "daily" else 5
        batches = [names[start : start + size] for start in range(0, len(names), size)]
        self.each(
            batches, lambda batch: self._read(client, pull, delivery, gauges, batch), delivery
        )

    @property
    def _series(self) -> dict[str, str]:
        mean = {"statistic_id": "00003"} if self.collection == "daily" else {}
        return {"parameter_code": _GAUGE_HEIGHT, **mean}

    def _features(self, client: Client, collection: str, **query: str) -> Iterator[dict[str, Any]]:
        url = self.address(f"collections/{collection}/items")
        page = client.json(url, {"f": "json", "limit": _PAGE, **query})
        for _ in range(_MOST_PAGES):
            yield from page["features"]
            following = [link["href"] for link in page.get("links", ()) if link["rel"] == "next"]
            if not (page["features"] and following):
                return
            ours, theirs = httpx.URL(url), httpx.URL(following[0])
            if (ours.scheme, ours.netloc) != (theirs.scheme, theirs.netloc):
                raise SourceError(
                    f"{public_address(url)} points to another host for its next page. Check `url`."
                )
            page = client.json(following[0])
        raise SourceError(
            f"{public_address(url)} has over {_MOST_PAGES} pages. Lower history_years."
        )

    def _find(self, client: Client) -> list[dict[str, Any]]:
        places = []
        if self.bbox:
            box = ",".join(map(str, self.bbox))
            latest = self._features(client, f"latest-{self.collection}", bbox=box, **self._series)
            gauged = {feature["properties"]["monitoring_location_id"] for feature in latest}
            streams = self._features(client, "monitoring-locations", bbox=box, site_type_code="ST")
            places = [place for place in streams if place["id"] in gauged]
        for name in self.stations:
            with suppress(AbsentError):
                places.append(
                    client.json(
                        self.address(f"collections/monitoring-locations/items/{name}"),
                        {"f": "json"},
                    )
                )
        return [
            {
                "station_id": place["id"],
                "name": place["properties"].get("monitoring_location_name") or "",
                "longitude": place["geometry"]["coordinates"][0],
                "latitude": place["geometry"]["coordinates"][1],
            }
            for place in places
            if place.get("geometry")
        ]

    def _read(
        self,
        client: Client,
        pull: Pull,
        delivery: Delivery,
        gauges: dict[str, Any],
        names: list[str],
    ) -> None:
        first, found = min(self.first_day(pull, delivery, name) for name in names), []
        query = self._series | {"monitoring_location_id": ",".join(names), "skipGeometry": "true"}
        # The continuous collection gives at most three years a query.
        span = 1000 if self.collection == "continuous" else 10**5
        for start in range(0, (today(pull) - first).days + 1, span):
            period = (
                f"{first + timedelta(start)}/{min(first + timedelta(start + span), today(pull))}"
            )
            features = self._features(client, self.collection, time=period, **query)
            found += [[feature["properties"][name] for name in _FIELDS] for feature in features]
        rows = pd.DataFrame(found, columns=["station", "series", "time", "value", "unit"]).dropna()
        for name, own in rows[rows["station"].isin(names)].groupby("station"):
            ranked = own.groupby("series")["time"].agg(["max", "size"]).sort_values(["max", "size"])
            # A gauge can have several series on different datums, so the first choice stays.
            own = own[own["series"] == gauges[name].setdefault("series", ranked.index[-1])]
            factor = own["unit"].map(
                lambda unit: needed_conversion(unit, "m", "USGS", "level_m")[0]
            )
            metres = pd.to_numeric(own["value"], "coerce").where(
                lambda v: v > -999_990
            ) * factor.astype(float)
            if self.collection == "daily":
                levels = metres.groupby(pd.to_datetime(own["time"])).last()
            else:
                levels = daily_means(own["time"], metres)
            self.add_levels(pull, delivery, name, levels)
