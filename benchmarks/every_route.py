"""Asking an API for every route and format of a network, as a dashboard and its users would."""

from collections.abc import Iterator
from typing import Any

import httpx
import numpy as np

from service.exports.formats import FORMATS

#: The routes that every kind has.
_SHARED = ("", "/stations", "/runs", "/alerts")
_DAILY = ("/skill", "/exceedance", "{station}/observations", "{station}/paths")
_OF_KIND = {
    "lake": (*_DAILY, "{station}/exceedance?above=20", "{station}/forecast?skill=true"),
    "river": (
        *_DAILY,
        "{station}/exceedance?above_percentile=90",
        "{station}/observations?impute=true",
        "{station}/rain",
        "/point?{place}",
    ),
    "flood": ("{station}/return-levels",),
    "runoff": ("{station}/runoff", "/runoff", "/runoff?grid=40", "/point?{place}"),
    "quality": ("{station}/quality", "/quality?{place}", "/reaches", "/point?{place}"),
}
PAGES = ("/", "/docs", "/openapi.json", "/vendor/plotly.js", "/metrics", "/v1/networks", "/v1/map")


def requests_of(
    client: httpx.Client, name: str, *, files: bool = True
) -> Iterator[tuple[str, Any]]:
    """Each path, and the body to post to it if there is one."""
    base = f"/v1/networks/{name}"
    kind = client.get(base).json()["kind"]
    rows = client.get(f"{base}/forecast").raise_for_status().json()["forecasts"]
    first = rows[0]
    station = f"/stations/{first['station_id']}"
    place = f"lat={first['latitude']}&lon={first['longitude']}"
    for path in (*_SHARED, *_OF_KIND[kind]):
        yield base + path.format(station=station, place=place), None
    for format in ("json", *FORMATS) if files else ("json",):
        for whose in ("", station):
            yield f"{base}{whose}/forecast?format={format}", None
    if kind == "flood":
        sites = [each["properties"] for each in client.get(f"{base}/stations").json()["features"]]
        descriptors = {
            name: np.median([site[name] for site in sites if site[name] is not None])
            for name, value in sites[0].items()
            if isinstance(value, int | float) and name not in ("latitude", "longitude")
        }
        where = {name: first[name] for name in ("latitude", "longitude")}
        yield f"{base}/return-levels", where | {"descriptors": descriptors}
        yield f"{base}/return-levels", {"station_ids": [row["station_id"] for row in rows[:2]]}
    if kind == "runoff":
        outline = client.get(f"{base}/runoff").json()["features"][0]["geometry"]
        yield f"{base}/runoff", {"geometry": outline}


def ask_everything(client: httpx.Client, name: str, *, files: bool = True) -> None:
    """Only a file may be refused, since not every format suits every kind."""
    for path, body in requests_of(client, name, files=files):
        reply = client.post(path, json=body) if body else client.get(path)
        if not (reply.status_code == 422 and "format=" in path):
            reply.raise_for_status()
