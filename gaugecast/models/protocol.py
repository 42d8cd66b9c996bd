"""What a model is asked, and what it is given."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any, TypeVar

import pandas as pd

from gaugecast.core.cache import Cache, MemoryCache
from gaugecast.core.deployments import Continued, continued
from gaugecast.core.distribution import Distribution
from gaugecast.core.forecast import Estimate, Forecast, LeftOut, State
from gaugecast.core.inputs import Inputs
from gaugecast.core.kind import DailyKind, Kind
from gaugecast.core.panel import Panel
from gaugecast.core.progress import Progress, silent
from gaugecast.errors import NotFoundError

_Result = TypeVar("_Result")
#: Among the arrays that a model carries, the night keeps the model's version under this name.
CARRIED_VERSION = "carried_version"


@dataclass(frozen=True)
class Night:
    """All that a model may use to forecast one `variable` from one reference date.

    `inputs` are already cut at that date and screened. `settings` are those of `[model]`.
    Unless it `keeps_state`, nothing will be asked of a forecast's `state`, and a model may leave it out.
    `is_first` marks a network's first run, which somebody is waiting for: see `Model.simulate`.
    """

    kind: Kind
    variable: str
    inputs: Inputs
    reference_date: date
    settings: Any
    cache: Cache = field(default_factory=MemoryCache)
    progress: Progress = silent
    keeps_state: bool = True
    is_first: bool = False
    _done: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def readings(self) -> Panel:
        """The variable's daily readings, from the first to the reference date. Scores use these."""
        return self.inputs.panel(self.variable, until=self.reference_date)

    @cached_property
    def continued(self) -> Continued:
        return continued(self.readings)

    @property
    def panel(self) -> Panel:
        """The `readings` to forecast from: a sensor that was moved to another depth has its earlier
        history, and its old depth is left out."""
        return self.continued.panel

    def once(self, work: Callable[..., _Result], *arguments: Hashable) -> _Result:
        """`work(night, *arguments)`, done for the first model that asks and kept for the others."""
        if (key := (work, arguments)) not in self._done:
            self._done[key] = work(self, *arguments)
        result: _Result = self._done[key]
        return result

    def release(self) -> None:
        """Drop what `once` has kept. That refers back to the night, so the night's tables would
        otherwise stay in memory until the garbage collector came to them."""
        self._done.clear()


class Model:
    """Makes the forecast of a network's variable from one night's inputs.

    A subclass overrides `forecast`, and whichever of the rest it can offer. It keeps nothing on
    itself: what should outlast a night goes into its forecast's `carried`.
    """

    #: Set from its entry point.
    name: str = ""
    #: One plain line on what a plug-in is, which the dashboard shows beside its name.
    description: str = ""
    #: The kinds that it serves; if empty, all that have daily readings.
    kinds: tuple[str, ...] = ()
    #: The variables that it serves; if empty, all.
    variables: tuple[str, ...] = ()
    #: Tables without whose rows it fails, beside the variable's own.
    needs: tuple[str, ...] = ()
    #: Of what it carries. Arrays that another version left are withheld from it.
    version: int = 1
    #: Whether it offers `left_out`, and for which variables if not for all that it serves.
    leaves_out: bool = False
    left_out_variables: tuple[str, ...] = ()

    def serves(self, kind: Kind, variable: str | None = None) -> bool:
        """Whether it serves that variable of the kind or, without one, the kind at all."""
        of_kind = kind.name in self.kinds if self.kinds else isinstance(kind, DailyKind)
        return of_kind and (variable is None or not self.variables or variable in self.variables)

    def forecast(self, night: Night, carried: State) -> Forecast:
        """Fit and predict. `carried` is what its forecast of an earlier date left, and may be empty.

        Raises FitError when this model cannot, though another might, and InputError when the
        history is too short for any.
        """
        raise NotImplementedError

    def left_out(self, night: Night, station_ids: Sequence[str]) -> LeftOut:
        """Predict the given stations from the others."""
        raise NotImplementedError

    def simulate(self, night: Night) -> dict[str, Any]:
        """Run and cache the simulations that it needs, and say in JSON what was done.

        Calling it is optional: `forecast` runs what it lacks. On a night that `is_first` it may do
        with fewer, and say `"provisional": True`. The scheduler then has that date made again."""
        return {}

    def backlog(self, night: Night) -> list[date]:
        """Past reference dates, not yet simulated, that would improve later nights' forecasts."""
        return []

    def work_off(self, night: Night, dates: Sequence[date]) -> None:
        """Simulate and cache some of the `backlog`."""

    def point(self, state: State, latitude: float, longitude: float) -> Estimate:
        """An ungauged place, over the fitted days and the horizons, from its forecast's `state`."""
        raise NotFoundError(
            f"The model {self.name} does not predict at ungauged places. Ask for a station, or for "
            "another model."
        )

    def impute(self, state: State, station_id: str) -> Estimate | None:
        """A station's missing readings among the fitted days, if it imputes any."""
        return None

    def rain(self, state: State, station_id: str) -> Estimate | None:
        """The rain in mm at a station, past and forecast, as the model took it, if it keeps that."""
        return None


class FittedModel(Model):
    """A model of a `FittedKind`, whose forecast is a state from which the kind answers questions."""

    leaves_out = True

    def forecast(self, night: Night, carried: State) -> Forecast:
        return self.fit(night)

    def fit(self, night: Night, without: Sequence[str] = ()) -> Forecast:
        """On all stations but those named."""
        raise NotImplementedError


def state_forecast(
    model: str, night: Night, state: State, diagnostics: dict[str, Any], **warnings: Any
) -> Forecast:
    """A forecast that is its state alone."""
    series = pd.DataFrame({"station_id": [], "depth_m": []})
    nothing = Distribution.stack([], 0)
    return Forecast(
        model,
        night.reference_date,
        series,
        nothing,
        diagnostics=diagnostics,
        state=state,
        **warnings,
    )
