"""Another package's model, held so that whatever it does wrong costs only its own forecast."""

from copy import deepcopy
from dataclasses import asdict, replace

import numpy as np

from gaugecast.core.cache import MemoryCache
from gaugecast.core.distribution import LEVELS, Distribution
from gaugecast.core.entry_points import MODELS, blamed, plain, texts
from gaugecast.core.forecast import Forecast, State
from gaugecast.core.kind import DailyKind, Kind
from gaugecast.core.losses import LOSS_CODES, Loss
from gaugecast.core.panel import series_rows
from gaugecast.errors import FitError
from gaugecast.models.protocol import CARRIED_VERSION, Model, Night

#: Forecasts are stored in single precision.
_LARGEST = float(np.finfo(np.float32).max)
#: The night's own name among carried arrays, and those of the arguments of `numpy.savez`.
_RESERVED = (CARRIED_VERSION, "file", "allow_pickle")


class Unloadable(Model):
    """Stands where a model is named that is not installed, or whose package is broken."""

    def __init__(self, name: str, why: str) -> None:
        self.name, self._why = name, why
        self.description = "A plug-in that cannot be loaded."

    def serves(self, kind: Kind, variable: str | None = None) -> bool:
        return True

    def forecast(self, night: Night, carried: State) -> Forecast:
        raise FitError(self._why)


class Guarded(Model):
    """Every fault of the model within becomes a FitError, so that a fallback stands in."""

    def __init__(self, model: Model) -> None:
        if type(model.version) is not int:
            raise TypeError("its version must be a whole number")
        self._model, self.name, self.version = model, model.name, model.version
        # A package may have used this attribute for something else, which must not cost its forecast.
        self.description = plain(model.description) if isinstance(model.description, str) else ""
        self.kinds = texts(model.kinds, "kinds")
        self.variables = texts(model.variables, "variables")
        self.needs = texts(model.needs, "needs")

    def serves(self, kind: Kind, variable: str | None = None) -> bool:
        # The other kinds answer from states whose layout is their own.
        return isinstance(kind, DailyKind) and super().serves(kind, variable)

    def forecast(self, night: Night, carried: State) -> Forecast:
        with blamed(MODELS, self.name, "failed", FitError):
            return _checked(self._model.forecast(_own_copy(night), deepcopy(carried)), night)


def _own_copy(night: Night) -> Night:
    """What is changed in it reaches no other model. A shallow copy of a frame would not do: a
    column's `array` writes through."""
    frames, documents = deepcopy((dict(night.inputs.frames), night.inputs.documents))
    inputs = replace(night.inputs, frames=frames, documents=documents)
    return replace(night, inputs=inputs, cache=MemoryCache())


def _checked(made: Forecast, night: Night) -> Forecast:
    """`made` in plain types, if it can be stored and served."""
    if not isinstance(made, Forecast):
        raise TypeError(f"it returned a {type(made).__name__}, not a Forecast")
    rows = series_rows(night.panel.series, made.series)
    if (rows < 0).any() or (np.diff(rows) <= 0).any():
        raise ValueError("its series are not rows of night.panel.series, each once and in order")
    try:
        diagnostics = plain(dict(made.diagnostics))
    except (TypeError, ValueError) as error:
        raise ValueError(f"its diagnostics are not plain JSON: {error}") from error
    return Forecast(
        made.model,
        made.reference_date,
        night.panel.series.iloc[rows].reset_index(drop=True),
        _distribution(made.distribution, (len(rows), night.settings.horizons)),
        warnings=texts(made.warnings, "warnings"),
        station_warnings={
            plain(str(station_id)): texts(own, "station_warnings")
            for station_id, own in made.station_warnings.items()
        },
        diagnostics=diagnostics,
        losses=[*map(_loss, made.losses)],
        carried=_carried(made.carried),
    )


def _distribution(given: Distribution, shape: tuple[int, int]) -> Distribution:
    parts = {}
    for name, wanted in (("mean", shape), ("sd", shape), ("quantiles", (*shape, len(LEVELS)))):
        part = parts[name] = np.array(getattr(given, name), float)
        if part.shape != wanted:
            raise ValueError(f"the shape of its {name} is {part.shape}, not {wanted}")
        if not (np.abs(part) <= _LARGEST).all():
            raise ValueError(f"some values of its {name} are not finite, or too large to store")
    if (parts["sd"] < 0).any():
        raise ValueError("its sd is negative")
    return Distribution(**parts)


def _loss(given: Loss) -> Loss:
    if given.code not in LOSS_CODES:
        raise ValueError(f"it reports the unknown loss {given.code!r}")
    if not (isinstance(given.message, str) and isinstance(given.station_id, str | None)):
        raise TypeError("the message and station_id of a loss must be strings")
    return Loss(**plain(asdict(given)))


def _carried(given: State) -> State:
    carried = {str(name): np.array(array) for name, array in given.items()}
    for name, array in carried.items():
        if name in _RESERVED or not name.isidentifier():
            raise ValueError(f"a carried array cannot be named {name!r}")
        if array.dtype.hasobject:
            raise TypeError(f"it carries {name}, which is no array of numbers or text")
    return carried
