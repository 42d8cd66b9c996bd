"""A river network's own lines, for maps."""

from typing import Any, Literal

import numpy as np
import pandas as pd
import shapely
from pydantic import BaseModel, Field

from gaugecast.core.inputs import Inputs
from gaugecast.core.reaches import reaches_in
from gaugecast.core.streams import FILE_NAME

#: About 10 m, which is a pixel or two at the map's closest.
_TOLERANCE_DEGREES = 1e-4
#: By judgement, two gauges may lie this much further apart than their river kilometres say.
_SLACK_SHARE, _SLACK_KM = 0.1, 2


class CourseLine(BaseModel):
    type: Literal["LineString"] = "LineString"
    coordinates: list[list[float]] = Field(examples=[[[7.59, 50.36], [7.39, 50.44]]])


class CourseProperties(BaseModel):
    kind: Literal["reach", "link"] = Field(
        description="A line of network.geojson, or a straight one between two gauges of a river"
    )
    ids: list[str] = Field(description="The reach's id, or the two stations'")
    river: str = Field("", description="If both stations name the same", examples=["Rhein"])


class Course(BaseModel):
    type: Literal["Feature"] = "Feature"
    geometry: CourseLine
    properties: CourseProperties


class CourseCollection(BaseModel):
    type: Literal["FeatureCollection"] = "FeatureCollection"
    features: list[Course]
    attribution: str


def reaches(document: Any) -> list[Course]:
    if document is None:
        return []
    found = reaches_in(document, FILE_NAME)
    lines = shapely.simplify(found.lines, _TOLERANCE_DEGREES)
    return [
        Course(
            geometry=CourseLine(coordinates=shapely.get_coordinates(line).round(5).tolist()),
            properties=CourseProperties(kind="reach", ids=[reach_id]),
        )
        for reach_id, line in zip(found.ids, lines, strict=True)
    ]


def links(stations: pd.DataFrame) -> list[Course]:
    """Among the stations that have coordinates. No river is shorter than the straight line, so gauges
    whose kilometres say so are not joined: their count starts again, or they are on a sea."""
    # Imported late, to keep SciPy's graphs out of an API that has no river.
    from gaugecast.models.river.courses import Courses

    placed = stations.dropna(subset=["latitude", "longitude"]).reset_index(drop=True)
    courses = Courses.of(Inputs((), {"stations": placed}))
    start, end, km, _ = courses.links
    straight = np.linalg.norm(courses.nodes[start] - courses.nodes[end], axis=1)
    possible = straight <= (1 + _SLACK_SHARE) * km + _SLACK_KM
    places = placed[["longitude", "latitude"]].to_numpy()
    ids, rivers = np.asarray(placed["station_id"], str), placed["river"].to_list()
    return [
        Course(
            geometry=CourseLine(coordinates=places[[a, b]].tolist()),
            properties=CourseProperties(
                kind="link",
                ids=ids[[a, b]].tolist(),
                river=rivers[a] if rivers[a].casefold() == rivers[b].casefold() else "",
            ),
        )
        for a, b in zip(start[possible], end[possible], strict=True)
    ]
