"""Scoring earlier forecasts against what has arrived since."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import sqlalchemy as sa

from gaugecast.core.distribution import Bernoulli
from gaugecast.core.panel import Panel
from gaugecast.models.protocol import Night
from gaugecast.store.forecasts import read_sensors
from gaugecast.store.networks import Network, touch
from gaugecast.store.schema import forecasts, scores
from gaugecast.store.scores import current_forecasts, store_scores
from gaugecast.store.spells import last_spells_load, read_spells
from gaugecast.verify.skill import score_forecast

# Readings come late and are revised, so a forecast is scored until a week after its last day.
GRACE_DAYS = 7


def truth_of(engine: sa.Engine, network: Network, night: Night) -> Panel:
    """The readings that a night scores earlier forecasts on.

    A winter's ice is known once it has ended, which a rerun of a past date may already know."""
    if not night.kind.variable(night.variable).binary:
        return night.readings
    with engine.connect() as connection:
        table = night.kind.table(night.variable)
        spells = read_spells(connection, network.id, table)
    whole = night.inputs.replace(**{table.name: spells})
    return whole.panel(night.variable, until=night.reference_date)


def verify(engine: sa.Engine, network: Network, variable: str, day: date, truth: Panel) -> int:
    """Score a variable's forecasts before `day` whose scores are not final, and say how many there were."""
    query = current_forecasts(network, variable, day - timedelta(days=366), day - timedelta(days=1))
    final_from = query.selected_columns.reference_date + forecasts.c.horizons + GRACE_DAYS
    query = query.outerjoin(scores, scores.c.forecast_id == forecasts.c.id)
    due = scores.c.until.is_(None) | (scores.c.until < final_from)
    table = network.daily_kind.readings(variable)
    with engine.begin() as connection:
        touch(connection, network)
        if table.spells and (load := last_spells_load(connection, network.id, table)):
            # One date in spring settles a whole winter.
            due |= scores.c.until <= load.arrived_at.date()
        waiting = connection.execute(query.where(due)).all()
        for forecast in waiting:
            sensors = read_sensors(connection, forecast)
            depths = np.array(sensors.depths, float)
            series = pd.DataFrame({"station_id": sensors.station_ids, "depth_m": depths})
            dates = np.datetime64(forecast.reference_date) + np.arange(1, forecast.horizons + 1)
            made = Bernoulli.of(sensors.distribution.mean) if table.spells else sensors.distribution
            scored = score_forecast(series, made, truth.at(series, dates))
            store_scores(connection, forecast.id, scored, day)
    return len(waiting)
