"""GLM campaigns: which runs a night needs, running those that are not cached, and the backlog."""

import hashlib
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gaugecast.core.arrays import Array
from gaugecast.core.cores import usable_cores
from gaugecast.core.losses import Loss
from gaugecast.errors import SimulationError
from gaugecast.models.lake.basin import basin_losses
from gaugecast.models.lake.campaign import Campaign, Ensemble
from gaugecast.models.lake.drivers import LEAST_COMPLETE, Drivers, Plan
from gaugecast.models.lake.glm import Run, Scenario, binary_digest, find_binary, run_glm
from gaugecast.models.lake.namelist import as_text, lake_namelist
from gaugecast.models.lake.settings import LakeSettings
from gaugecast.models.lake.spin_up import FreeRun, SpinUp
from gaugecast.models.lake.tables import sampling
from gaugecast.models.protocol import Night

# Part of every key: raise it when the same inputs would give other temperatures.
_RECIPE = 3
# A night catches up on this many batches itself, rather than fall back to the first history.
_CATCH_UP_BATCHES = 20
# A network's first run simulates at most this many past dates: by judgement, about ten seconds of two
# cores. `benchmarks/lake_first.py` measures what that costs.
_PROVISIONAL_DATES = 64
_FAILURES_IN_A_ROW = 10
# Ensembles come at least daily, so one older than this when the readings end has missed a successor.
_FRESH_HOURS = 24

#: (members, days, depths + 1): the temperature at each depth in °C, and then the ice in m.
Members = NDArray[np.float32]


class _Batch(NamedTuple):
    """Some members of one date, cached together. The first history's members are a batch of their
    own, so that deepening repeats no run."""

    plan: Plan
    members: range
    key: str


class Simulator:
    def __init__(self, night: Night) -> None:
        panel = night.panel
        self._night = night
        self._settings: LakeSettings = night.settings
        self._today = int(np.datetime64(night.reference_date).astype(np.int64))
        self._binary = find_binary()
        self._lake = lake_namelist(night.inputs)
        self._sampling = sampling(night.inputs["stations"])
        self._drivers = Drivers(night.inputs, panel, night.settings)
        set_up = _RECIPE, binary_digest(self._binary), as_text(self._lake)
        self._set_up = repr((*set_up, self._sampling)).encode()
        heights = self._lake["morphometry"]["h"]
        self._spin_up = SpinUp(
            self._drivers,
            self._today,
            self._run_to_midnights,
            heights[-1] - heights[0],
            night.cache,
            repr(set_up).encode(),
        )
        self._plans: dict[int, Plan] = {}
        self._runs = 0
        self._faults: list[SimulationError] = []

    def campaign(self) -> Campaign:
        plan = self._drivers.plan(self._today, self._spin_up.start, tonight=True)
        tonight = self._results(self._batches(plan), "Simulating tonight's members")
        working = sum(int(np.isfinite(members[:, 0, 0]).sum()) for members in tonight.values())
        if 2 * working < plan.members:
            why = self._faults[-1] if self._faults else "Check the weather."
            raise SimulationError(f"Only {working} of {plan.members} members ran. {why}")
        losses = list(_weather_losses(self._drivers, plan))
        losses += [*self._drivers.estimated(plan), *basin_losses(self._night.inputs, plan.end - 1)]
        if lost := plan.members - working:
            failed = f"GLM failed for {lost} of {plan.members} members."
            losses.append(Loss("simulator_members_lost", failed))

        history, batches = self._history()
        provisional = history == "first" and self._is_too_long_a_wait(batches)
        if provisional:
            losses.append(_short_history(len(batches)))
            spaced = np.linspace(0, len(batches) - 1, _PROVISIONAL_DATES).round().astype(int)
            batches = [batches[place] for place in spaced]
        results = self._results(batches, "Simulating past dates") | tonight
        by_day: dict[int, list[_Batch]] = {}
        for batch in (*batches, *self._batches(plan)):
            if batch.key in results:
                by_day.setdefault(batch.plan.day, []).append(batch)
        ensembles = (_ensemble(parts, results) for parts in by_day.values())
        report = {"simulator": "glm", "history": history, "new_runs": self._runs}
        report |= {"provisional": True} if provisional else {}
        issued = datetime(1970, 1, 1) + timedelta(seconds=plan.issue.issued) if plan.issue else None
        return Campaign.of(ensembles, plan.depths, losses, report, issued)

    def free_runs(self) -> list[FreeRun]:
        return self._spin_up.free_runs(self._settings.history_years)

    def _run_to_midnights(self, scenario: Scenario, depths: Array) -> Run:
        self._runs += 1
        timeout = self._settings.glm_timeout_seconds
        return run_glm(self._binary, self._lake, scenario, depths, "00utc", timeout)

    def backlog(self) -> list[int]:
        """The days of the full history that are not yet simulated, the latest first."""
        if self._settings.history == "first":
            return []
        return sorted({batch.plan.day for batch in self._absent(self._full())}, reverse=True)

    def fill(self, days: Sequence[int]) -> None:
        wanted = np.intersect1d(days, self._drivers.profile_days).tolist()
        batches = [batch for plan in self._planned(wanted) for batch in self._batches(plan)]
        self._run(self._absent(batches), "Simulating past dates")

    def _history(self) -> tuple[str, list[_Batch]]:
        settings = self._settings
        days = self._past_days(min(settings.first_years, settings.history_years))
        firsts = self._drivers.first_profiles(settings.first_every)
        plans = self._planned(np.intersect1d(days, firsts).tolist())
        if settings.history == "auto":
            deepened = [batch for plan in plans[:64] for batch in self._batches(plan)]
            if all(
                len(self._absent(batches())) <= _CATCH_UP_BATCHES
                for batches in (lambda: deepened, self._full)
            ):
                return "full", self._full()
        elif settings.history == "full":
            return "full", self._full()
        return "first", [self._batches(plan)[0] for plan in plans]

    def _is_too_long_a_wait(self, batches: Sequence[_Batch]) -> bool:
        """A history that the user has named is never cut short."""
        may_hurry = self._night.is_first and self._settings.history == "auto"
        return may_hurry and len(self._absent(batches)) > _PROVISIONAL_DATES

    def _full(self) -> list[_Batch]:
        plans = self._planned(self._past_days(self._settings.history_years))
        return [batch for plan in plans for batch in self._batches(plan)]

    def _past_days(self, years: float) -> list[int]:
        days = self._drivers.profile_days
        return days[(days < self._today) & (days >= self._today - 365.25 * years)].tolist()

    def _planned(self, days: Sequence[int]) -> list[Plan]:
        for day in days:
            if day not in self._plans:
                with suppress(SimulationError):  # A date before the weather began teaches nothing.
                    self._plans[day] = self._drivers.plan(day, self._spin_up.start)
        return [self._plans[day] for day in days if day in self._plans]

    def _batches(self, plan: Plan) -> list[_Batch]:
        first = min(self._settings.first_members, plan.members)
        return [
            _Batch(
                plan,
                members,
                hashlib.sha256(self._set_up + plan.digest + repr(members).encode()).hexdigest(),
            )
            for members in (range(first), range(first, plan.members))
            if members
        ]

    def _absent(self, batches: Sequence[_Batch]) -> list[_Batch]:
        present = self._night.cache.present([batch.key for batch in batches])
        return [batch for batch in batches if batch.key not in present]

    def _results(self, batches: Sequence[_Batch], what: str) -> dict[str, Members]:
        """By key, those of the batches in which any member ran."""
        cached = self._night.cache.get([batch.key for batch in batches])
        results = self._run([batch for batch in batches if batch.key not in cached], what)
        for plan, members, key in batches:
            if key in cached:
                shape = len(members), plan.days, len(plan.depths) + 1
                results[key] = np.frombuffer(cached[key], "<f4").reshape(shape)
        return results

    def _run(self, batches: Sequence[_Batch], what: str) -> dict[str, Members]:
        results, failures = {}, 0
        for done, (batch, members) in enumerate(self._started(batches), start=1):
            shape = len(members), batch.plan.days, len(batch.plan.depths) + 1
            made = np.full(shape, np.nan, "<f4")
            for row, member in zip(made, members, strict=True):
                try:
                    temperatures, cover = member.result()
                    row[:] = np.column_stack([temperatures, cover[:, :2].sum(axis=1)])
                except SimulationError as error:
                    self._faults.append(error)
            self._runs += len(members)
            ran = np.isfinite(made[:, 0, 0])
            failures = 0 if ran.any() else failures + 1
            if failures == _FAILURES_IN_A_ROW:
                raise self._faults[-1]
            if ran.any():
                results[batch.key] = made
            # Weather that GLM cannot take fails one member for good. A broken machine fails
            # many, and those are tried again.
            if ran.mean() >= 0.75:
                self._night.cache.put(batch.key, made.tobytes())
            self._night.progress(what, done, len(batches))
        return results

    def _started(self, batches: Sequence[_Batch]) -> Iterator[tuple[_Batch, list[Future[Run]]]]:
        """Each batch with its runs, kept a few batches ahead so that no core waits."""
        timeout = self._settings.glm_timeout_seconds
        pool = ThreadPoolExecutor(usable_cores())
        ahead: deque[tuple[_Batch, list[Future[Run]]]] = deque()
        try:
            for batch in batches:
                place = batch.plan.depths, self._sampling, timeout
                runs = [
                    pool.submit(run_glm, self._binary, self._lake, scenario, *place)
                    for scenario in self._drivers.scenarios(batch.plan, batch.members)
                ]
                ahead.append((batch, runs))
                if len(ahead) > usable_cores():
                    yield ahead.popleft()
            yield from ahead
        finally:
            pool.shutdown(cancel_futures=True)


def _ensemble(parts: Sequence[_Batch], results: dict[str, Members]) -> Ensemble:
    """Of one date's batches."""
    plan, made = parts[0].plan, np.concatenate([results[part.key] for part in parts])
    # A run for daily means begins with the reference date itself.
    ahead, start = made[:, plan.end - plan.day :], plan.start
    initial = np.interp(plan.depths, start.depths, start.temperatures)
    if plan.end > plan.day:
        initial = np.nanmean(made[:, 0, :-1], axis=0)
    return Ensemble(
        plan.day, plan.depths, ahead[..., :-1], plan.forecast_days, initial, ahead[..., -1]
    )


def _short_history(dates: int) -> Loss:
    return Loss(
        "short_history",
        f"This first forecast learnt GLM's errors from {_PROVISIONAL_DATES} of {dates} past dates, to "
        "be ready sooner. The next run uses them all: `gaugecast serve` makes it by itself.",
    )


def _weather_losses(drivers: Drivers, plan: Plan) -> Iterator[Loss]:
    if (observed := drivers.observed_share(plan)) < LEAST_COMPLETE:
        yield Loss(
            "no_recent_weather",
            f"The observed weather lacks {1 - observed:.0%} of the hours since the last profile, "
            f"of {np.datetime64(plan.start.read, 'D')}, so other days' weather stands in.",
        )
    stand_in = (
        "the last weeks' weather, since there is none from earlier years"
        if plan.recent
        else "earlier years' weather"
    )
    if plan.issue is None:
        yield Loss(
            "no_weather_forecast",
            f"There is no weather ensemble for this date, so the members are {stand_in}.",
        )
        return
    if (age := 24 * plan.end - plan.issue.issued / 3600) > _FRESH_HOURS:
        yield Loss(
            "old_weather_forecast",
            f"The latest weather ensemble was {age:.0f} hours old when the readings ended.",
        )
    if plan.forecast_days < plan.days:
        yield Loss(
            "short_weather_forecast",
            f"The weather ensemble ends after {plan.issue.last_hour // 24 - plan.end} days; later "
            f"horizons use {stand_in}.",
        )
    if (given := drivers.forecast_share(plan, plan.issue)) < LEAST_COMPLETE:
        yield Loss(
            "short_weather_forecast",
            f"The weather ensemble lacks {1 - given:.0%} of a variable's values; the gaps use "
            f"{stand_in}.",
        )
