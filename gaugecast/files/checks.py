"""Checks on sensor readings, made before every fit."""

from typing import NamedTuple

import pandas as pd

from gaugecast.inputs import Inputs
from gaugecast.kind import Kind

# Liquid fresh water, and a level above any datum from the Dead Sea to the highest rivers.
_POSSIBLE = {"temperature": (-2.0, 45.0), "level": (-450.0, 6000.0)}


class Screened(NamedTuple):
    """`inputs` without the flagged readings; `flags` has station_id, depth_m, date and reason."""

    inputs: Inputs
    flags: pd.DataFrame


def screen(kind: Kind, inputs: Inputs) -> Screened:
    """Set aside the readings that cannot be true."""
    readings = inputs[kind.readings.name]
    sound = readings[kind.readings.values[0]].between(*_POSSIBLE[kind.variable])
    flags = readings[~sound].reindex(columns=["station_id", "depth_m", "date"])
    kept = {kind.readings.name: readings[sound].reset_index(drop=True)}
    return Screened(inputs.replace(**kept), flags.assign(reason="range"))
