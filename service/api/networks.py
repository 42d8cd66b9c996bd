"""Routes for networks and their stations."""

from typing import Annotated

import pandas as pd
from fastapi import APIRouter, Query

from gaugecast.core.streams import FILE_NAME
from gaugecast.errors import InputError
from gaugecast.store.inputs import read_document, read_stations
from gaugecast.store.networks import all_networks
from service import courses, replies, views
from service.api.parameters import Connection, Now, Paging, TheNetwork, check_kind

router = APIRouter(tags=["networks"])


@router.get("/networks")
def list_networks(
    connection: Connection, paging: Paging, now: Now
) -> replies.Page[replies.NetworkSummary]:
    networks = all_networks(connection)
    return replies.Page(
        items=[
            views.network_summary(connection, network, now) for network in networks[paging.items]
        ],
        total=len(networks),
        next_offset=paging.next_offset(len(networks)),
    )


@router.get("/networks/{network}")
def get_network(connection: Connection, network: TheNetwork, now: Now) -> replies.NetworkSummary:
    return views.network_summary(connection, network, now)


@router.get("/networks/{network}/stations")
def list_stations(
    connection: Connection,
    network: TheNetwork,
    paging: Paging,
    bbox: Annotated[
        str | None, Query(description="west,south,east,north", examples=["-11,51,-5,56"])
    ] = None,
    q: Annotated[str, Query(description="Part of a name or id, in any letter case")] = "",
) -> replies.Stations:
    """The stations as GeoJSON. One without coordinates has a null geometry and lies in no `bbox`."""
    stations = read_stations(connection, network)
    if bbox is not None:
        stations = stations[_inside(stations, bbox)]
    found = [
        row
        for row in views.records(stations)
        if any(q.casefold() in row[part].casefold() for part in ("name", "station_id"))
    ]
    features = [
        replies.Feature(
            id=row["station_id"],
            geometry=None
            if row["latitude"] is None
            else replies.Point(coordinates=(row["longitude"], row["latitude"])),
            properties=row,
        )
        for row in found[paging.items]
    ]
    return replies.Stations(
        features=features,
        total=len(found),
        next_offset=paging.next_offset(len(found)),
        attribution=network.config.credit,
    )


@router.get("/networks/{network}/courses")
def list_courses(connection: Connection, network: TheNetwork) -> courses.CourseCollection:
    """A river network's own reaches, and the straight links between its gauges, as GeoJSON."""
    check_kind(network, "river")
    reaches = courses.reaches(read_document(connection, network, FILE_NAME))
    links = courses.links(read_stations(connection, network))
    return courses.CourseCollection(features=reaches + links, attribution=network.config.credit)


def _inside(stations: pd.DataFrame, bbox: str) -> pd.Series:
    fault = f"bbox {bbox!r} is not a box. Give west,south,east,north in degrees."
    try:
        west, south, east, north = map(float, bbox.split(","))
    except ValueError:
        raise InputError(fault) from None
    if not (-90 <= south <= north <= 90 and abs(west) <= 180 and abs(east) <= 180):
        raise InputError(fault)
    from_west, to_east = stations["longitude"] >= west, stations["longitude"] <= east
    across = from_west & to_east if west <= east else from_west | to_east
    return across & stations["latitude"].between(south, north)
