"""River levels from the Environment Agency's Hydrology API, England."""

from typing import Any, Literal

import pandas as pd
from pydantic import HttpUrl

from gaugecast.errors import SourceError
from gaugecast.geography import distances_km, on_sphere
from gaugecast.sources.client import Client
from gaugecast.sources.live import GaugeSource, today
from gaugecast.sources.source import Delivery, Pull

_PAGE = 10_000
_MOST_PAGES = 100


class EnvironmentAgency(GaugeSource):
    """The service has no daily mean level, so a day's level is the middle of its least and greatest."""

    attribution = "Contains Environment Agency hydrology data, licensed under the Open Government Licence v3.0."

    type: Literal["environment-agency"]
    url: HttpUrl = HttpUrl("https://environment.data.gov.uk/hydrology")

    def fetch(self, client: Client, pull: Pull, delivery: Delivery) -> None:
        gauges = self.gauges(pull, delivery, lambda: self._find(client))
        self.each(gauges, lambda name: self._read(client, pull, delivery, gauges[name]), delivery)

    def _items(self, client: Client, path: str, query: dict[str, Any]) -> list[dict[str, Any]]:
        """There is no link to the next page: a page as long as its limit may have been cut short."""
        items: list[dict[str, Any]] = []
        for _ in range(_MOST_PAGES):
            page = client.json(
                self.address(f"{path}.json"), query | {"_limit": _PAGE, "_offset": len(items)}
            )
            found = page["items"] if isinstance(page["items"], list) else [page["items"]]
            items += found
            if len(found) < min(int(page.get("meta", {}).get("limit", _PAGE)), _PAGE) or not found:
                return items
        raise SourceError(f"{self.label} has over {_MOST_PAGES} pages of {path}. Ask for less.")

    def _find(self, client: Client) -> list[dict[str, Any]]:
        queries: list[dict[str, Any]] = [{"stationReference": name} for name in self.stations]
        if self.bbox:
            west, south, east, north = self.bbox
            centre = (south + north) / 2, (west + east) / 2
            reach = distances_km(
                on_sphere(*centre)[None], on_sphere([south, north], [west, west])
            ).max()
            queries = [{"lat": centre[0], "long": centre[1], "dist": int(reach) + 1}]
        found = []
        for query in queries:
            for item in self._items(
                client, "id/stations", query | {"observedProperty": "waterLevel"}
            ):
                place = _first(item.get("lat")), _first(item.get("long"))
                if None not in place and self.inside(*place):
                    notation = _first(item.get("notation")) or item["@id"].rsplit("/", 1)[-1]
                    name = (
                        query.get("stationReference")
                        or _first(item.get("stationReference"))
                        or notation
                    )
                    about = {
                        "station_id": str(name),
                        "name": _first(item.get("label")) or "",
                        "notation": notation,
                    }
                    found.append(about | {"latitude": place[0], "longitude": place[1]})
        return found

    def _read(self, client: Client, pull: Pull, delivery: Delivery, gauge: dict[str, Any]) -> None:
        name = gauge["station_id"]
        if not gauge.get("measures"):
            measures = self._items(client, "id/measures", {"station": gauge["notation"]})
            ids = [measure["@id"].rsplit("/", 1)[-1] for measure in measures]
            pair = [
                next((i for i in ids if i.endswith(f"-level-{end}-86400-m-qualified")), None)
                for end in ("min", "max")
            ]
            if None in pair:
                delivery.warnings.append(f"{self.label} has no daily levels for {name}.")
                return
            gauge["measures"] = pair
        period = {
            "mineq-date": str(self.first_day(pull, delivery, name)),
            "maxeq-date": str(today(pull)),
        }
        least, greatest = (
            _sound(self._items(client, f"id/measures/{measure}/readings", period))
            for measure in gauge["measures"]
        )
        self.add_levels(pull, delivery, name, (least + greatest) / 2)


def _first(value: Any) -> Any:
    """Any single field may come as a list."""
    return next(iter(value), None) if isinstance(value, list) else value


def _sound(readings: list[dict[str, Any]]) -> pd.Series:
    values = {
        reading["date"]: reading["value"]
        for reading in readings
        if isinstance(reading.get("value"), int | float)
        and reading.get("quality") not in ("Missing", "Suspect")
        and reading.get("completeness") != "Incomplete"
    }
    return pd.Series(list(values.values()), pd.to_datetime(list(values)), float)
