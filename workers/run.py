"""One run: pull, check, simulate, fit, publish, verify."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from datetime import date, datetime
from functools import partial
from typing import Any, TypeVar

import pandas as pd
import sqlalchemy as sa

from gaugecast import __version__
from gaugecast.core.kind import DailyKind
from gaugecast.core.losses import Loss
from gaugecast.core.progress import Progress, silent
from gaugecast.errors import FitError, GaugecastError, InputError
from gaugecast.models.protocol import Model, Night
from gaugecast.models.registry import model_named
from gaugecast.night.cut import check_heard, known_on
from gaugecast.night.forecasting import Outcome, make_forecasts
from gaugecast.store import runs
from gaugecast.store.alerts import store_exceedances, update_alerts
from gaugecast.store.forecasts import model_label, read_carried, store_forecast
from gaugecast.store.inputs import last_load, read_inputs
from gaugecast.store.networks import Network, network_by_id, touch
from gaugecast.store.readings import replace_flags
from gaugecast.store.retention import prune
from gaugecast.store.simulations import DatabaseCache
from workers.due import (
    last_due_day,
    last_judged_day,
    model_settings,
    threshold_settings,
    weather_issued_by,
)
from workers.judge import Judge
from workers.pull import pull_sources
from workers.queue import defer_backlog
from workers.track_record import keep_up
from workers.verify import truth_of, verify

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")


def carry_out(
    engine: sa.Engine, run_id: int, *, now: datetime, progress: Progress = silent
) -> runs.Run:
    """Take a run to its end, unless it is there already, and return it.

    A fault of the data or the models fails the run, with its reason. Any other error is raised and
    leaves the run unfinished, for recovery to try again.
    """
    with runs.working_on(engine, run_id):
        with engine.begin() as connection:
            run = runs.start(connection, run_id)
        if run is not None:
            attempt = _Attempt(engine, run, progress)
            try:
                attempt.go(now)
            except GaugecastError as error:
                attempt.fail(str(error), now)
                _log.warning("run %d failed: %s", run_id, error)
    with engine.connect() as connection:
        return runs.run_by_id(connection, run_id)


def fill_backlog(engine: sa.Engine, network_id: int, day: date, dates: Sequence[date]) -> None:
    """Simulate some of the past `dates` that the run of `day` found wanting."""
    with engine.connect() as connection:
        network = network_by_id(connection, network_id)
        inputs = known_on(network.kind, read_inputs(connection, network), day).inputs
    cache = DatabaseCache(engine, network_id, day)
    settings = network.config.settings(network.kind)
    for variable in network.variables:
        night = Night(network.kind, variable.name, inputs, day, settings, cache)
        for model in _models(network, night):
            model.work_off(night, dates)


def _models(network: Network, night: Night) -> list[Model]:
    return [*map(model_named, network.config.published_models(network.kind, night.variable))]


class _Attempt:
    def __init__(self, engine: sa.Engine, run: runs.Run, progress: Progress) -> None:
        self._engine = engine
        self._run = run
        self._progress = progress
        self._steps: dict[str, dict[str, Any]] = {}
        self._warnings: list[str] = []
        self._losses: list[Loss] = []
        self._flags: pd.DataFrame | None = None
        self._judge: Judge | None = None
        #: The variables that are still to be published, and why each of the others is not.
        self._nights: dict[str, Night] = {}
        self._failed: dict[str, str] = {}

    def go(self, now: datetime) -> None:
        with self._step("pull") as report:
            pulled = pull_sources(self._engine, self._network(), now=now)
            report.update(asdict(pulled))
            for label, why in pulled.errors.items():
                self._warnings.append(f"The source {label} failed, so its data may be old. {why}")
                self._losses.append(Loss("source_failed", self._warnings[-1]))
            self._warnings += pulled.warnings[:10]
        with self._step("check") as report:
            network = self._check(report, now)
        with self._step("simulate") as report:
            self._for_each_variable(partial(self._simulate, network, report))
        with self._step("fit") as report:
            report["failures"] = {}
            outcomes = self._for_each_variable(partial(self._fit, network, report["failures"]))
            backlog = {
                day
                for night in self._nights.values()
                for model in _models(network, night)
                for day in model.backlog(night)
            }
        self.record(step="publish")
        replaced = self._publish(network, outcomes, sorted(backlog, reverse=True))
        if not isinstance(network.kind, DailyKind):
            return
        # Should this be cut short, the next night scores what it left.
        with self._step("verify") as report:
            day = self._run.reference_date
            truths = {
                name: truth_of(self._engine, network, night) for name, night in self._nights.items()
            }
            report["forecasts"] = sum(
                verify(self._engine, network, name, day, truth) for name, truth in truths.items()
            )
            keep_up(self._engine, network, day, truths, replaced)
        with self._engine.begin() as connection:
            runs.note_steps(connection, self._run.id, self._steps)

    def _network(self) -> Network:
        with self._engine.connect() as connection:
            return network_by_id(connection, self._run.network_id)

    def _for_each_variable(self, work: Callable[[Night], _Result]) -> dict[str, _Result]:
        """A variable whose work fails drops out. The run fails with the last of them."""
        done = {}
        for name, night in list(self._nights.items()):
            try:
                done[name] = work(night)
            except (InputError, FitError) as error:
                self._failed[name] = str(error)
                del self._nights[name]
        if not done:
            raise GaugecastError(" ".join(self._failed.values()))
        return done

    def _check(self, report: dict[str, Any], now: datetime) -> Network:
        day = self._run.reference_date
        with self._engine.begin() as connection:
            # Held for a moment, so that the network's variables are those of this load.
            network = network_by_id(connection, self._run.network_id, lock=True)
            load_id = last_load(connection, network)
        with self._engine.connect() as connection:
            inputs = read_inputs(connection, network, last_load_id=load_id)
            earlier = runs.published_run(connection, network, before=day)
            is_first = runs.published_run(connection, network) is None
        self.record(
            last_load_id=load_id,
            newest_reading=network.newest_reading,
            started_from_id=earlier.id if earlier else None,
            code_version=__version__,
            settings=model_settings(network),
            thresholds=threshold_settings(network),
        )
        kind, issued_by = network.kind, weather_issued_by(network, day, now)
        known, flags = known_on(kind, inputs, day, issued_by=issued_by)
        if isinstance(kind, DailyKind):
            with self._engine.begin() as connection:
                replace_flags(connection, network, flags, until=day)
                last_day = last_judged_day(network, day, now)
                self._judge = Judge(
                    connection,
                    network,
                    inputs,
                    flags,
                    day=day,
                    last_day=last_day,
                    last_load_id=load_id,
                )
            self._flags = flags
            report["readings"] = sum(
                len(known[table.name]) for table in kind.tables if table.variable
            )
            report["flagged"] = flags["reason"].value_counts().to_dict()
        settings, cache = (
            network.config.settings(kind),
            DatabaseCache(self._engine, network.id, day),
        )
        self._nights = {
            each.name: Night(
                kind, each.name, known, day, settings, cache, self._progress, is_first=is_first
            )
            for each in network.variables
        }
        self._for_each_variable(lambda night: check_heard(kind, night.variable, inputs, known, day))
        return network

    def _simulate(self, network: Network, report: dict[str, Any], night: Night) -> None:
        for model in _models(network, night):
            try:
                report.update(model.simulate(night))
            except FitError as error:
                report["error"] = str(error)  # The fit names the models that this costs.

    def _fit(self, network: Network, failures: dict[str, str], night: Night) -> Outcome:
        with self._engine.connect() as connection:
            earlier = runs.published_run(
                connection, network, before=night.reference_date, variable=night.variable
            )
            carried = read_carried(connection, earlier, night.variable) if earlier else {}
        outcome = make_forecasts(night, _models(network, night), self._flags, carried)
        for model, why in outcome.failures.items():
            failures[model_label(model, night.variable, network.variable().name)] = why
        return outcome

    def _publish(
        self, network: Network, outcomes: dict[str, Outcome], backlog: Sequence[date]
    ) -> runs.Run | None:
        """Returns the run that was served until now."""
        day = self._run.reference_date
        found = self._judge.crossings(outcomes, self._failed) if self._judge else []
        leads = {
            name: self._judge.with_floods(outcome) if self._judge else (outcome.lead, {})
            for name, outcome in outcomes.items()
        }
        with self._engine.begin() as connection:
            touch(connection, network)
            replaced = runs.published_run(connection, network)
            # The status goes first: of two attempts that get this far, only one passes.
            if runs.advance(
                connection,
                self._run.id,
                status="published",
                step=None,
                error=None,
                default_model=next(iter(outcomes.values())).lead.model,
                failed_variables=self._failed,
            ):
                for name, outcome in outcomes.items():
                    for made in outcome.forecasts.values():
                        lead = made is outcome.lead
                        forecast, floods = leads[name] if lead else (made, {})
                        whole = replace(forecast, losses=[*self._losses, *forecast.losses])
                        store_forecast(connection, self._run.id, name, whole, floods, lead=lead)
                store_exceedances(connection, self._run, found)
                # A rerun of an earlier date is history, and wakes nobody.
                if replaced is None or replaced.reference_date <= day:
                    update_alerts(connection, network, self._run, found)
                prune(connection, network, day)
                defer_backlog(connection, network.id, day, backlog)
        _log.info("run %d published %s for %s", self._run.id, network.name, day)
        return replaced

    def fail(self, error: str, now: datetime) -> None:
        """If that leaves the current night without a forecast, whoever watches a threshold is told so,
        or told of the reading that has crossed it."""
        network, day = self._network(), self._run.reference_date
        changes = {
            "steps": self._steps,
            "warnings": self._warnings,
            "failed_variables": self._failed,
        }
        with self._engine.begin() as connection:
            touch(connection, network)
            ended = runs.advance(connection, self._run.id, status="failed", error=error, **changes)
            served = runs.published_run(connection, network)
            uncovered = day >= last_due_day(network, now) and not (
                served and served.reference_date >= day
            )
            if ended and uncovered and self._judge:
                failed = dict.fromkeys(self._nights, error) | self._failed
                update_alerts(connection, network, self._run, self._judge.crossings({}, failed))

    @contextmanager
    def _step(self, name: str) -> Iterator[dict[str, Any]]:
        self.record(step=name)
        report = self._steps[name] = {}
        started = time.monotonic()
        yield report
        report["seconds"] = round(time.monotonic() - started, 2)
        _log.info("run %d: %s took %.1f s", self._run.id, name, report["seconds"])

    def record(self, **changes: Any) -> None:
        with self._engine.begin() as connection:
            runs.advance(
                connection, self._run.id, steps=self._steps, warnings=self._warnings, **changes
            )
