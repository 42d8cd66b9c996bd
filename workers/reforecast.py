"""Forecasting a network's past again, as its nights would have, for a track record."""

import logging
import math
import time
from collections.abc import Generator, Sequence
from contextlib import closing
from datetime import date
from functools import cached_property
from typing import Any

import sqlalchemy as sa

from gaugecast.core.inputs import Inputs
from gaugecast.core.kind import BASELINES
from gaugecast.core.panel import Panel
from gaugecast.core.variables import Variable
from gaugecast.errors import FitError, InputError
from gaugecast.models.protocol import Night
from gaugecast.night.cut import known_on
from gaugecast.night.forecasting import Outcome
from gaugecast.store import reforecasts as store
from gaugecast.store.compact import squeezed
from gaugecast.store.inputs import read_inputs
from gaugecast.store.networks import Network, network_by_id
from gaugecast.store.simulations import DatabaseCache
from gaugecast.verify.backtest import replay
from workers.track_record import Change, scored, whole_arrays
from workers.verify import truth_of
from workers.wanted import recipe_of, wanted_dates

#: A job's work after its first date. Other networks then have their turn, and the API's cache of
#: replies is emptied, which would be a burden at every date.
TURN_SECONDS = 30.0
#: The newest block of dates goes first. Within it they go forwards, as nights do, since a model may
#: carry something from one to the next.
_BLOCK_DAYS = 14
#: Storing rewrites the sums, so dates are gathered. This is the most that giving way throws away.
_STORED_EVERY_SECONDS = 5.0
_log = logging.getLogger(__name__)


def reforecast(engine: sa.Engine, network_id: int, *, seconds: float = math.inf) -> None:
    """Make the dates that are due, until there are none or `seconds` have passed since the first.

    The caller touches the network afterwards. An error other than the data's or the models' is raised,
    and leaves its date counted as attempted.
    """
    with engine.connect() as connection:
        turn = _Turn(engine, network_by_id(connection, network_id), seconds)
    while (block := turn.next_block()) and turn.work(*block):
        pass


class _Turn:
    """It keeps to the settings and inputs that it began with, and ends when the settings change."""

    def __init__(self, engine: sa.Engine, network: Network, seconds: float) -> None:
        self._engine, self._network, self._seconds = engine, network, seconds
        self._ends = math.inf
        self._day: date | None = None
        self._truths: dict[str, Panel] = {}

    def next_block(self) -> tuple[Variable, list[date]] | None:
        """Of the variable that is furthest behind. A date on which a job has ended goes alone."""
        blocks = []
        with self._engine.connect() as connection:
            for variable in self._network.variables:
                wanted = wanted_dates(connection, self._network, variable)
                self._day = self._day or wanted.day
                if not (due := wanted.due) or wanted.day is None or wanted.day != self._day:
                    continue
                ages = {past: ((wanted.day - past).days - 1) // _BLOCK_DAYS for past in due}
                dates = [past for past in due if ages[past] == ages[due[0]]]
                suspects = [past for past in dates if past not in wanted.fresh]
                blocks.append((ages[due[0]], variable, suspects[:1] or dates[::-1]))
        return min(blocks, key=lambda block: block[0])[1:] if blocks else None

    def work(self, variable: Variable, dates: Sequence[date]) -> bool:
        """Whether the turn goes on."""
        recipe, stored_at = recipe_of(self._network, variable), time.monotonic()
        done: dict[date, dict[str, Any]] = {}
        with closing(self._outcomes(variable, dates)) as outcomes:
            for past in dates:
                with self._engine.begin() as connection:
                    if not self._is_unchanged(connection):
                        return False
                    store.forget_other_recipes(connection, self._network, variable.name, recipe)
                    store.begin_attempt(connection, self._network, variable.name, recipe, past)
                done[past] = self._columns(variable, past, next(outcomes))
                now = time.monotonic()
                self._ends = min(self._ends, now + self._seconds)
                over = now >= self._ends
                if over or past == dates[-1] or now - stored_at >= _STORED_EVERY_SECONDS:
                    self._store(variable, recipe, done)
                    done, stored_at = {}, time.monotonic()
                if over:
                    return False
        return True

    def _is_unchanged(self, connection: sa.Connection) -> bool:
        """If so, this transaction is the only one that writes the network's reforecasts."""
        return (
            store.hold(connection, self._network.id)
            and network_by_id(connection, self._network.id).config == self._network.config
        )

    @cached_property
    def _inputs(self) -> Inputs:
        with self._engine.connect() as connection:
            return read_inputs(connection, self._network)

    def _outcomes(
        self, variable: Variable, dates: Sequence[date]
    ) -> Generator[Outcome | str, None, None]:
        """For each date, its forecasts or why there are none."""
        network, left = self._network, list(dates)
        while left:
            try:
                for _, outcome in replay(
                    network.daily_kind,
                    variable.name,
                    self._inputs,
                    list(left),
                    models=list(dict.fromkeys([network.published_models(variable)[0], *BASELINES])),
                    settings=network.config.settings(network.kind),
                    cache=DatabaseCache(self._engine, network.id, dates[-1]),
                    keeps_state=False,
                ):
                    del left[0]
                    yield outcome if isinstance(outcome, Outcome) else str(outcome)
            except (FitError, InputError) as error:
                del left[0]
                yield str(error)

    def _columns(self, variable: Variable, past: date, outcome: Outcome | str) -> dict[str, Any]:
        if isinstance(outcome, str):
            return {"status": "refused", "error": outcome}
        assert self._day is not None
        # The default model is scored as it would have been served, with its stand-ins.
        default = self._network.published_models(variable)[0]
        forecasts = {name: made for name, made in outcome.forecasts.items() if name in BASELINES}
        made = {
            name: whole_arrays(each) for name, each in (forecasts | {default: outcome.lead}).items()
        }
        scores, final = scored(made, variable, past, self._day, self._truth(variable, self._day))
        unsettled = {"unsettled": None if final else squeezed(made)}
        return store.forecast_columns(outcome.lead) | scores | unsettled

    def _truth(self, variable: Variable, day: date) -> Panel:
        if variable.name not in self._truths:
            kind = self._network.kind
            night = Night(kind, variable.name, known_on(kind, self._inputs, day).inputs, day, None)
            self._truths[variable.name] = truth_of(self._engine, self._network, night)
        return self._truths[variable.name]

    def _store(self, variable: Variable, recipe: str, done: dict[date, dict[str, Any]]) -> None:
        network, change = self._network, Change()
        with self._engine.begin() as connection:
            if not self._is_unchanged(connection):
                return
            for past, columns in done.items():
                new = store.store_reforecast(
                    connection, network, variable.name, recipe, past, columns
                )
                if new and "scores" in columns:
                    change.count(columns["scores"])
            change.store(connection, network, variable.name)
        _log.debug("%s: %s reforecast up to %s", network.name, variable.name, max(done))
