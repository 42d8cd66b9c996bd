"""Sensors that are put back at another depth: one record for each place in the water column."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gaugecast.core.panel import Panel

# All by judgement.
#: A sensor is put back within so many metres, or this share of its depth if that is more.
_REACH_M, _REACH_SHARE = 1.0, 0.2
#: The old and the new sensor may both report in the old one's last days.
_HANDOVER_DAYS = 7
#: The new depth's readings since the old one's last that show a deployment, and no stray sample.
_FEWEST_READINGS = 3
#: A move is mentioned until the new depth has seen every season.
_NEWS_DAYS = 365


class Continued(NamedTuple):
    """The `panel` to forecast from, and by station the `notes` on its recent moves."""

    panel: Panel
    notes: dict[str, list[str]]


def continued(readings: Panel) -> Continued:
    """Give each depth the history of its predecessors, and leave out those that it has replaced.

    A predecessor is a nearby depth that fell silent first, and never reported beside it but for the
    handover. So a failed sensor has no successor, nor has a chain that is out for the winter. On a
    predecessor's days, the value is linear in depth between that day's readings, and beyond them
    that of the nearest. Each depth's last value stays a real reading.
    """
    depths = readings.series["depth_m"].to_numpy()
    if np.isnan(depths).all():
        return Continued(readings, {})
    seen = np.isfinite(readings.values)
    values, kept = readings.values.copy(), np.ones(len(depths), bool)
    first, last = seen.argmax(axis=1), seen.shape[1] - 1 - readings.latest()[1]
    stations = readings.series["station_id"].to_numpy()
    notes: dict[str, list[str]] = {}
    for new, depth in enumerate(depths):
        own = stations == stations[new]
        near = np.abs(depths - depth).round(6) <= max(_REACH_M, _REACH_SHARE * depth)
        earlier = np.flatnonzero(own & near & (last < last[new]))
        olds = [
            old for old in earlier if _hands_over(seen[old], seen[new], first[old] < first[new])
        ]
        for day in np.flatnonzero(seen[olds].any(axis=0) & ~seen[new]):
            read = own & seen[:, day]
            values[new, day] = np.interp(depth, depths[read], readings.values[read, day])
        for old in olds:
            kept[old] &= seen[new, last[old] + 1 :].sum() < _FEWEST_READINGS
            if seen.shape[1] - last[old] <= _NEWS_DAYS:
                notes.setdefault(stations[new], []).append(
                    f"The sensor at {depth:g} m is taken to follow that at {depths[old]:g} m, last "
                    f"read on {readings.dates[last[old]]}, and has its history. Move any threshold "
                    "to the new depth."
                )
    series = readings.series[kept].reset_index(drop=True)
    return Continued(Panel(series, readings.dates, values[kept]), notes)


def _hands_over(old: NDArray[np.bool_], new: NDArray[np.bool_], old_began_first: bool) -> bool:
    """Of the days (T,) on which two depths were read."""
    if not len(shared := np.flatnonzero(old & new)):
        return True
    return bool(old_began_first and shared[0] > np.flatnonzero(old)[-1] - _HANDOVER_DAYS)
