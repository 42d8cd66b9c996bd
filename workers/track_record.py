"""Scoring reforecasts, and keeping the sums of their scores in step with them."""

from collections.abc import Mapping
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd
import sqlalchemy as sa

from gaugecast.core.distribution import Bernoulli, Distribution
from gaugecast.core.forecast import Forecast, Scored, State
from gaugecast.core.panel import Panel
from gaugecast.core.variables import Variable
from gaugecast.store import reforecasts as store
from gaugecast.store.compact import rounded, squeezed, unsqueezed
from gaugecast.store.inputs import arrivals_since
from gaugecast.store.networks import Network, network_by_id, touch
from gaugecast.store.runs import Run
from gaugecast.store.schema import reforecasts
from gaugecast.verify.skill import Sums, added, negated, score_forecast, skill_sums
from workers.verify import GRACE_DAYS
from workers.wanted import recipe_of

_PARTS = ("mean", "sd", "quantiles")
#: One date in spring settles a whole winter's ice.
_GRACE_DAYS_OF_COVER = 366


class Change:
    """What is to be added to the stored sums of one variable."""

    def __init__(self) -> None:
        self._sums: dict[str, Sums] = {}

    def count(self, scores: bytes, *, out: bool = False) -> None:
        """Count in one date's stored `scores`, or count them `out`."""
        night = unsqueezed(scores)
        for model in night:
            part = skill_sums([night], model)
            so_far = [self._sums[model]] if model in self._sums else []
            self._sums[model] = added([*so_far, negated(part) if out else part])

    def store(self, connection: sa.Connection, network: Network, variable: str) -> None:
        for model, part in self._sums.items():
            stored = store.read_sums(connection, network, variable, model)
            total = added([stored, part]) if stored else part
            store.store_sums(connection, network, variable, model, total)


def whole_arrays(forecast: Forecast) -> State:
    """As precise as a live forecast is stored."""
    numbers = {name: getattr(forecast.distribution, name).astype(np.float32) for name in _PARTS}
    return store.sensor_arrays(forecast) | numbers


def scored(
    made: Mapping[str, State], variable: Variable, reference_date: date, day: date, truth: Panel
) -> tuple[dict[str, Any], bool]:
    """The columns that hold the scores of each model's `whole_arrays`, on the `truth` up to `day`, and
    whether those are final."""
    scores: dict[str, Scored] = {}
    horizons = max(arrays["mean"].shape[1] for arrays in made.values())
    for model, arrays in made.items():
        series = pd.DataFrame({name: arrays[name] for name in ("station_id", "depth_m")})
        whole = Distribution(*(arrays[name].astype(float) for name in _PARTS))
        dates = np.datetime64(reference_date) + np.arange(1, whole.mean.shape[1] + 1)
        forecast = Bernoulli.of(whole.mean) if variable.binary else whole
        found = score_forecast(series, forecast, truth.at(series, dates))
        scores[model] = {**found, "scores": rounded(found["scores"])}
    grace = _GRACE_DAYS_OF_COVER if variable.binary else GRACE_DAYS
    final = day >= reference_date + timedelta(horizons + grace)
    return {"scores": squeezed(scores), "scored_until": day}, final


def keep_up(
    engine: sa.Engine,
    network: Network,
    day: date,
    truths: Mapping[str, Panel],
    replaced: Run | None,
) -> None:
    """After the run of `day`: delete the reforecasts that are out of date or beyond `keep_days`, score
    the rest on the `truths` by variable, and let failed dates be tried again if their inputs have changed
    since the run that was `replaced`."""
    own = sa.select(reforecasts.c.variable).where(reforecasts.c.network_id == network.id)
    with engine.begin() as connection:
        names = set(connection.scalars(own.distinct()))
        if not names or not store.hold(connection, network.id):
            return
        network = network_by_id(connection, network.id)
        arrivals = arrivals_since(connection, replaced).values() if replaced else ()
        since = min((first or date.min for first in arrivals), default=date.max)
        store.forget_failures(connection, network, since)
        recipes = {each.name: recipe_of(network, each) for each in network.variables}
        for name in names:
            store.forget_other_recipes(connection, network, name, recipes.get(name, ""))
            change = Change()
            if network.config.keep_days:
                _prune(connection, network, name, day - timedelta(network.config.keep_days), change)
            if name in truths and name in recipes:
                _score_again(connection, network, network.variable(name), day, truths[name], change)
            change.store(connection, network, name)
        touch(connection, network)


def _prune(
    connection: sa.Connection, network: Network, variable: str, first: date, change: Change
) -> None:
    old = store.of(network, variable), reforecasts.c.reference_date < first
    for day in connection.scalars(sa.select(reforecasts.c.reference_date).where(*old)).all():
        one = reforecasts.delete().where(*old, reforecasts.c.reference_date == day)
        if scores := connection.scalar(one.returning(reforecasts.c.scores)):
            change.count(scores, out=True)


def _score_again(
    connection: sa.Connection,
    network: Network,
    variable: Variable,
    day: date,
    truth: Panel,
    change: Change,
) -> None:
    table = reforecasts.c
    due = store.of(network, variable.name), table.unsettled.is_not(None), table.scored_until <= day
    for past in connection.scalars(sa.select(table.reference_date).where(*due)).all():
        one = *due, table.reference_date == past
        row = connection.execute(sa.select(table.scores, table.unsettled).where(*one)).one()
        columns, final = scored(unsqueezed(row.unsettled), variable, past, day, truth)
        if columns["scores"] != row.scores:
            change.count(columns["scores"])
            change.count(row.scores, out=True)
        settled = {"unsettled": None} if final else {}
        connection.execute(reforecasts.update().where(*one).values(columns | settled))
