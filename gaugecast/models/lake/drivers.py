"""What drives GLM for one reference date: a profile, weather members and inflow.

Only what was known when that date's readings ended is used: by the next midnight for daily means,
and by its own for `00utc`. So a past date's runs are those its night would have made.
"""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gaugecast.core.arrays import Array
from gaugecast.core.inputs import Inputs
from gaugecast.core.kind import RETIRED_AFTER_DAYS
from gaugecast.core.losses import Loss
from gaugecast.core.panel import Panel, day_numbers
from gaugecast.core.recursion import accumulated
from gaugecast.errors import SimulationError
from gaugecast.models.lake.basin import LakeLevel
from gaugecast.models.lake.ensemble_bias import Correction, EnsembleBias
from gaugecast.models.lake.glm import Cover, Scenario
from gaugecast.models.lake.retention import OLDEST_ISSUE_DAYS
from gaugecast.models.lake.settings import LakeSettings
from gaugecast.models.lake.tables import sampling
from gaugecast.models.lake.weather import (
    AIR,
    RAIN,
    Ensembles,
    Issue,
    StationWeather,
    estimate_losses,
)

#: The share of its hours that a stretch of weather needs, for the rest to be bridged unremarked.
LEAST_COMPLETE = 0.8
# A live run takes an ensemble issued up to this long after its readings ended.
_LATEST_ISSUE_DAYS = 2
# With fewer earlier years than this, the weeks before and after make up the number.
_FEWEST_WINDOWS = 4
# How far back a spin-up looks for weather, when neither its own days nor earlier years have any.
_STAND_IN_DAYS = 90


class Start(NamedTuple):
    """The lake as a run begins: `temperatures` at `depths` under a `cover`. They rest on the profile
    that was `read` on that day, which may be an earlier one."""

    read: int
    depths: Array
    temperatures: Array
    cover: Cover


@dataclass(frozen=True)
class Plan:
    """The runs of reference date `day`, for `days` days from `start`, to be kept at `depths`.

    The readings end as the day `end` begins. Observed weather drives the runs until then, and
    `issue` afterwards, with its `correction`. `bridge` is an earlier forecast for the hours
    before `issue` begins. `windows` are the first days of the past weather that stands in where
    `issue` is absent or has ended; `recent` says that they are not from earlier years. `inflow` is
    the last flow, the usual flow and the last temperature. The surface is `drawdown` metres below full.
    """

    day: int
    start: Start
    end: int
    days: int
    depths: Array
    correction: Correction
    issue: Issue | None
    bridge: Issue | None
    windows: tuple[int, ...]
    recent: bool
    inflow: tuple[float, float, float] | None
    drawdown: float
    members: int
    digest: bytes

    @property
    def forecast_days(self) -> float:
        """How far past the start of `day` the weather forecast reaches."""
        return max(self.issue.last_hour / 24 - self.day, 0) if self.issue else 0


class Drivers:
    def __init__(self, inputs: Inputs, panel: Panel, settings: LakeSettings) -> None:
        station = inputs["stations"].iloc[0]
        place = station["latitude"], station["longitude"]
        self._settings = settings
        self._weather = StationWeather(inputs["weather"], *place)
        self._ensembles = Ensembles(inputs["gefs"], *place)
        self._bias = EnsembleBias(inputs["gefs"], inputs["weather"], self._weather)
        self._level = LakeLevel(inputs)
        # A daily mean needs the whole of its valid date; a reading at 00 UTC none of it.
        self._reading_days = int(sampling(inputs["stations"]) == "daily_mean")
        self._days = settings.horizons + self._reading_days
        inflow = inputs["inflow"].dropna()
        inflow = inflow[(inflow["FLOW"] >= 0) & inflow["TEMP"].between(-1, 45)]
        self._inflow_days = day_numbers(inflow["datetime"])
        self._inflow = inflow[["FLOW", "TEMP"]].to_numpy()

        self._first = int(panel.dates[0].astype(np.int64))
        self._depths = panel.series["depth_m"].to_numpy()
        self._values = panel.values
        seen = np.isfinite(panel.values)
        steps = np.arange(seen.shape[1])
        age = steps - np.maximum.accumulate(np.where(seen, steps, -(10**6)), axis=1)
        self._alive = age <= RETIRED_AFTER_DAYS
        # A profile needs half of the sensors that have been reporting lately.
        profiled = seen.sum(axis=0) >= np.maximum((age <= 7).sum(axis=0) / 2, 1)
        self._last_profile = np.maximum.accumulate(np.where(profiled, steps, profiled.argmax()))
        #: The days that have a profile of their own.
        self.profile_days: NDArray[np.int64] = self._first + np.flatnonzero(profiled)

    def first_profiles(self, every: int) -> NDArray[np.int64]:
        """The first profile's day in each block of so many days of the calendar. Tomorrow finds the
        same days, and no rhythm of readings falls between them."""
        days = self.profile_days
        return days[np.unique(days // every, return_index=True)[1]]

    def last_profile(self, day: int) -> int:
        """The day of the last profile up to `day`."""
        return self._first + int(self._last_profile[day - self._first])

    def profile(self, day: int) -> tuple[Array, Array]:
        """The depths that were read on `day`, and their temperatures."""
        values = self._values[:, day - self._first]
        return self._depths[np.isfinite(values)], values[np.isfinite(values)]

    def has_weather(self, first: int, days: int) -> bool:
        return self._weather.completeness(first, days) >= LEAST_COMPLETE

    def mean_air(self, day: int, days: int) -> float:
        """Over so many days before `day`; NaN if none was measured."""
        air = self._weather.hours(day - days, days)[:, AIR]
        return float(np.nanmean(air)) if np.isfinite(air).any() else np.nan

    def as_it_happened(self, start: Start, days: int) -> Scenario:
        """From the day of a profile, under the observed weather. A gap takes the same hour of the
        latest year that has it, or else of the day before, so that nothing later fills it."""
        weather = self._weather.hours(start.read, days)
        for year in range(1, self._settings.weather_years + 1):
            if (gaps := np.isnan(weather)).any():
                weather[gaps] = self._weather.hours(start.read - round(365.25 * year), days)[gaps]
        weather[:, RAIN] = np.nan_to_num(weather[:, RAIN])
        if np.isnan(weather).any():
            before = self._weather.filled(start.read - _STAND_IN_DAYS, _STAND_IN_DAYS)
            by_day = pd.DataFrame(np.vstack([before, weather]).reshape(_STAND_IN_DAYS + days, -1))
            weather = by_day.ffill().bfill().to_numpy()[-days:].reshape(weather.shape)
        if np.isnan(weather).any():
            raise SimulationError(
                f"weather has nothing for the days around {np.datetime64(start.read, 'D')}, in that "
                "year or an earlier one. Add past weather."
            )
        drawdown = self._level.drawdown_on(start.read)
        return Scenario(
            start.read, start.depths, start.temperatures, weather, None, start.cover, drawdown
        )

    def plan(self, day: int, starts: Callable[[int], Start], *, tonight: bool = False) -> Plan:
        """`tonight` takes a later ensemble too, which only a live run's inputs hold.

        Raises SimulationError if there is no weather to run on."""
        end, oldest = day + self._reading_days, 24 * (day - OLDEST_ISSUE_DAYS)
        latest = 24 * (end + tonight * _LATEST_ISSUE_DAYS)
        issue = self._ensembles.newest(oldest, latest, beyond=24 * end)
        bridge = None
        if issue and issue.issued > 86_400 * day:
            bridge = self._ensembles.newest(oldest, 24 * day, beyond=24 * day)
        windows, recent = self._windows(day)
        if not windows:
            raise SimulationError(
                f"weather has no {self._days} days that are nearly complete, either at this time "
                "of an earlier year or in the last three months. Add past weather."
            )
        members = min(issue.members if issue else len(windows), self._settings.members)
        start, correction, inflow = starts(day), self._bias.known_by(end), self._flow(day, end)
        depths = self._depths[self._alive[:, day - self._first]]
        drawdown = self._level.drawdown_on(end - 1)
        described = (
            (day, self._days, tuple(start.cover), inflow, drawdown),
            [(each.fingerprint, *correction) for each in (issue, bridge) if each],
            [self._weather.fingerprint(window, self._days) for window in windows],
            self._weather.fingerprint(day, end - day),
        )
        arrays = depths, start.depths, start.temperatures
        digest = hashlib.sha256(
            b"".join([repr(described).encode(), *map(np.ndarray.tobytes, arrays)])
        )
        return Plan(
            day=day,
            start=start,
            end=end,
            days=self._days,
            depths=depths,
            correction=correction,
            issue=issue,
            bridge=bridge,
            windows=windows,
            recent=recent,
            inflow=inflow,
            drawdown=drawdown,
            members=members,
            digest=digest.digest(),
        )

    def estimated(self, plan: Plan) -> Iterator[Loss]:
        station = [(plan.start.read, plan.end - plan.start.read)]
        if plan.forecast_days < plan.days:
            station += [(first, plan.days) for first in plan.windows[: plan.members]]
        ahead = plan.day, plan.days
        return estimate_losses(self._weather, station, self._ensembles, plan.issue, ahead)

    def observed_share(self, plan: Plan) -> float:
        """The share of the hours from the last profile to the readings' end that have weather."""
        days = plan.end - plan.start.read
        return self._weather.completeness(plan.start.read, days) if days else 1.0

    def forecast_share(self, plan: Plan, issue: Issue) -> float:
        """The share of its members' hours that `issue` gives, for the variable with the fewest."""
        hours = 24 * plan.day + np.arange(24 * plan.days)
        spanned = (hours >= issue.first_hour) & (hours < issue.last_hour)
        given = self._ensembles.hours(issue, plan.day, plan.days)[: plan.members, spanned]
        return float(np.isfinite(given).mean(axis=(0, 1)).min()) if given.size else 0.0

    def _windows(self, day: int) -> tuple[tuple[int, ...], bool]:
        def usable(firsts: list[int]) -> list[int]:
            return [first for first in firsts if self.has_weather(first, self._days)]

        years = range(1, self._settings.weather_years + 1)
        same_days = [day - round(365.25 * year) for year in years]
        windows = usable(same_days)
        if len(windows) < _FEWEST_WINDOWS:
            shifted = usable([first + shift for shift in (-7, 7, -14, 14) for first in same_days])
            windows = (windows + shifted)[:_FEWEST_WINDOWS]
        if windows:
            return tuple(windows), False
        lately = usable([day - self._days - back for back in range(0, 60, 3)])
        return tuple(lately[:_FEWEST_WINDOWS]), True

    def _flow(self, day: int, end: int) -> tuple[float, float, float] | None:
        month, week, stop = np.searchsorted(self._inflow_days, [day - 30, day - 7, end])
        if week == stop:
            return None
        flow, temperature = self._inflow[stop - 1].tolist()
        return flow, float(np.median(self._inflow[month:stop, 0])), temperature

    def scenarios(self, plan: Plan, members: range) -> list[Scenario]:
        start = plan.start
        forecasts = [
            plan.correction(self._ensembles.hours(issue, plan.day, plan.days))
            for issue in (plan.bridge, plan.issue)
            if issue
        ]
        observed = self._weather.hours(plan.day, plan.days)
        observed[24 * (plan.end - plan.day) :] = np.nan
        past = [self._weather.filled(window, plan.days) for window in plan.windows[: members.stop]]
        made = []
        for member in members:
            ahead = past[member % len(past)]
            for forecast in forecasts:
                given = forecast[member % len(forecast)]
                ahead = np.where(np.isnan(given), ahead, given)
            weather = np.where(np.isnan(observed), ahead, observed)
            inflow = _inflow(weather, *plan.inflow) if plan.inflow else None
            made.append(
                Scenario(
                    plan.day,
                    start.depths,
                    start.temperatures,
                    weather,
                    inflow,
                    start.cover,
                    plan.drawdown,
                )
            )
        return made


def _inflow(weather: Array, flow: float, usual_flow: float, temperature: float) -> Array:
    """(days, 2): the flow recedes to its usual value, and the stream follows the air, damped."""
    air = weather[:, AIR].reshape(-1, 24).mean(axis=1)
    warming = accumulated(0.25 * (air - air[:3].mean()), 0.75)
    flows = usual_flow + (flow - usual_flow) * np.exp(-np.arange(len(air)) / 2)
    return np.column_stack([flows, np.maximum(temperature + 0.7 * warming, 0.5)])
