"""`network.toml`: a network's settings and sources."""

import re
import tomllib
from collections.abc import Mapping
from copy import copy
from datetime import time
from pathlib import Path
from typing import Any, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    HttpUrl,
    ValidationError,
    ValidationInfo,
    field_validator,
)

from gaugecast.core import entry_points
from gaugecast.core.days import UTC_DAY, Day
from gaugecast.core.inputs import PERIOD_TABLES
from gaugecast.core.kind import DailyKind, Kind, ModelSettings
from gaugecast.errors import InputError
from gaugecast.ingest.files.folder import folder_files
from gaugecast.ingest.files.options import Files
from gaugecast.ingest.files.unpack import decoded, file_bytes
from gaugecast.ingest.sources.folder import FolderSource
from gaugecast.ingest.sources.registry import AnySource
from gaugecast.ingest.sources.source import Source
from gaugecast.models.kinds import KIND_NAMES, kind_named
from gaugecast.models.registry import check_models, model_named, own_models
from gaugecast.night.declared import Declaration
from gaugecast.night.floods import FLOWS
from gaugecast.night.thresholds import Threshold

FILE_NAME = "network.toml"
_Model = TypeVar("_Model", bound=BaseModel)


class Schedule(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    enabled: bool = True
    run_at: time = Field(time(6), description="UTC time from which yesterday's run is due")
    catch_up_days: int = Field(7, ge=0, le=366, description="Missed nights that are made up")
    reforecast_days: int = Field(365, ge=0, le=3660, description="Of a new network's past")

    @field_validator("run_at")
    @classmethod
    def _without_zone(cls, run_at: time) -> time:
        if run_at.utcoffset():
            raise ValueError("give the time in UTC, without an offset")
        return run_at.replace(tzinfo=None)


class Webhook(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    url: HttpUrl
    secret_variable: str = Field("GAUGECAST_WEBHOOK_SECRET", description="Holds the signing secret")


class Notify(BaseModel):
    """The environment variables that hold a network's addresses of mail and chat."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    variable: str | None = Field(None, description="By default GAUGECAST_NOTIFY")
    owner_variable: str | None = Field(None, description="By default GAUGECAST_NOTIFY_OWNER")

    @field_validator("variable", "owner_variable")
    @classmethod
    def _no_address(cls, name: str | None) -> str | None:
        """These settings are stored, and an address holds secrets."""
        if name is not None and not re.fullmatch(r"[A-Za-z_]\w{0,99}", name, re.ASCII):
            raise ValueError(
                "give the name of an environment variable, such as BOYNE_NOTIFY, and put the "
                "addresses in that"
            )
        return name


class Export(BaseModel):
    """The names that other systems know a network's forecasts by."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    model_id: str = Field("gaugecast_{model}", description="As registered with an EFI challenge")
    project_id: str | None = Field(None, description="By default vera4cast or neon4cast")
    site_id: str | None = Field(None, description="By default the station's id")
    fews_shared_parameter: bool = Field(
        False, description="PI-JSON series differ by their qualifiers alone"
    )

    @field_validator("model_id", "project_id", "site_id")
    @classmethod
    def _fit_for_a_file_name(cls, name: str | None, about: ValidationInfo) -> str | None:
        """VERA refuses a file whose name has a space, and the name is sent in a header."""
        filled = name.replace("{model}", "m") if name and about.field_name == "model_id" else name
        if filled is not None and not re.fullmatch(r"\w[\w.-]{0,99}", filled, re.ASCII):
            raise ValueError("use up to 100 letters, digits and _, with . or - after the first")
        return name


class NetworkConfig(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    kind: str | None = Field(None, description="For a folder whose files do not show it")
    title: str = ""
    attribution: str = Field("", description="Credit for the data, shown with every reply")
    simulated: bool = Field(False, description="The readings are not real, and replies say so")
    models: tuple[str, ...] = Field((), description="Models to publish, the default first")
    model: dict[str, Any] = Field({}, description="The kind's own settings")
    variables: dict[str, Declaration] = Field({}, description="Further ones, and changes to ours")
    day: Day = UTC_DAY
    schedule: Schedule = Schedule()
    files: Files = Files()
    thresholds: tuple[Threshold, ...] = ()
    flood_network: str | None = Field(None, max_length=100, description="Gives return periods")
    webhook: Webhook | None = None
    notify: Notify = Notify()
    export: Export = Export()
    keep_days: int | None = Field(None, ge=1, le=10**5, description="Older forecasts are deleted")
    sources: tuple[AnySource, ...] = ()

    @property
    def all_sources(self) -> tuple[Source, ...]:
        """The network's own folder, then those that are listed."""
        return (FolderSource(), *self.sources)

    @property
    def credit(self) -> str:
        """The network's own attribution, and that of each provider."""
        lines = [self.attribution, *(source.attribution for source in self.sources)]
        return " ".join(dict.fromkeys(filter(None, lines)))

    def extended(self, kind: Kind) -> Kind:
        """The kind, with the variables and the day that are declared here."""
        extended = self._with_variables(kind)
        if self.day != UTC_DAY:
            extended = copy(extended)
            extended.day = self.day
        return extended

    def _with_variables(self, kind: Kind) -> Kind:
        if not self.variables:
            return kind_named(kind.name)
        if not isinstance(kind, DailyKind):
            raise InputError(
                f"A {kind.name} network takes no [variables]. Remove them from {FILE_NAME}."
            )
        return type(kind)(
            [self.variables[name].variable(name, kind) for name in sorted(self.variables)]
        )

    def settings(self, kind: Kind, **changes: Any) -> ModelSettings:
        return _validated(kind.settings, self.model | changes, section="model")

    def published_models(self, kind: Kind, variable: str) -> tuple[str, ...]:
        """The variable's own list; or else those of `models` that serve it; or else the kind's."""
        if (declared := self.variables.get(variable)) and declared.models:
            return declared.models
        if kind.variable(variable).binary:
            # A list that was written for readings would leave it the baselines alone.
            return own_models(kind, variable)
        listed = tuple(name for name in self.models if model_named(name).serves(kind, variable))
        return listed or own_models(kind, variable)

    def thresholds_on(self, variable: str, default: str) -> list[Threshold]:
        """Each with its variable stated. One that names none is on the network's `default`."""
        return [
            threshold.model_copy(update={"variable": variable})
            for threshold in self.thresholds
            if (threshold.variable or default) == variable
        ]


def parse_config(
    kind: Kind, values: Mapping[str, Any], earlier: NetworkConfig | None = None
) -> NetworkConfig:
    """A model or source that the `earlier` settings named is no typing error, though its package may
    have been removed since. It fails when it is used, and holds up nothing else."""
    config = _validated(NetworkConfig, values)
    if config.kind not in (None, kind.name):
        raise InputError(
            f"{FILE_NAME} is of a {config.kind} network, not a {kind.name}. Give that kind."
        )
    kind = config.extended(kind)
    config.settings(kind)
    earlier = earlier or NetworkConfig()
    check_models(kind, [name for name in config.models if name not in earlier.models])
    for name, declared in config.variables.items():
        known = earlier.variables.get(name, Declaration()).models
        check_models(kind, [model for model in declared.models if model not in known], name)
    for name in config.files.model_extra or ():
        kind.table(name)
    types = entry_points.installed(entry_points.SOURCES)
    for source in config.sources:
        if source.type not in (*types, *(known.type for known in earlier.sources)):
            raise InputError(
                f"There is no source of the type {source.type!r}. Use one of: {', '.join(types)}."
            )
        if source.kinds and kind.name not in source.kinds:
            raise InputError(
                f"The source {source.label} cannot feed a {kind.name} network. Remove it."
            )
    if len({threshold.name for threshold in config.thresholds}) < len(config.thresholds):
        raise InputError(f"{FILE_NAME} has two thresholds of one name. Give each its own `name`.")
    if config.thresholds and not isinstance(kind, DailyKind):
        raise InputError(
            f"A {kind.name} network takes no thresholds. Remove them from {FILE_NAME}."
        )
    for threshold in config.thresholds:
        variable = kind.variable(threshold.variable) if threshold.variable else None
        if threshold.mixed and variable and variable.name != "temperature":
            raise InputError(
                f"The threshold {threshold.name!r} is `mixed`, which is judged on temperature. "
                "Remove its variable."
            )
        level = threshold.below if threshold.above is None else threshold.above
        between = level is not None and 0 < level < 1 and threshold.depth_m is None
        if variable and variable.binary and not between:
            raise InputError(
                f"The threshold {threshold.name!r} is on {variable.name}, which is 1 or 0 and has no "
                "depth. Use `above = 0.5` for cover, or `below = 0.5` for open water."
            )
        if threshold.above_return_period and (
            kind.name != "river" or threshold.variable not in (None, *FLOWS)
        ):
            raise InputError(
                f"The threshold {threshold.name!r} is a return period, which is judged on a river's "
                f"{' or '.join(FLOWS)}. Give it one of those as its variable."
            )
    if config.flood_network and kind.name != "river":
        raise InputError(f"Only a river network takes a flood_network. Remove it from {FILE_NAME}.")
    names = [source.label for source in config.all_sources]
    if len(set(names)) < len(names):
        raise InputError(f"{FILE_NAME} has two sources of one name. Give each its own `name`.")
    return config


def read_config(kind: Kind, folder: Path, earlier: NetworkConfig | None = None) -> NetworkConfig:
    """The folder's settings, or the defaults where it has no `network.toml`."""
    return parse_config(kind, _values(folder), earlier)


def folder_kind(folder: Path) -> Kind:
    """The kind that `network.toml` names, or else that with the most of its own files there."""
    if named := _values(folder).get("kind"):
        return kind_named(str(named))
    shared = {"stations", *(table.name for table in PERIOD_TABLES)}
    counts = {
        name: len(dict(folder_files(kind_named(name), folder)).keys() - shared)
        for name in KIND_NAMES
    }
    if not any(counts.values()):
        raise InputError(
            f"The files in {folder} show no kind of network. Set `kind` in {FILE_NAME}."
        )
    # Flows alone may be a river's too, but they meant a flood network before rivers had any.
    return kind_named(max(counts, key=lambda name: (counts[name], name == "flood")))


def _values(folder: Path) -> dict[str, Any]:
    path = folder / FILE_NAME
    if not path.exists():
        return {}
    try:
        return tomllib.loads(decoded(FILE_NAME, file_bytes(path))[0])
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML ({error}). Correct it.") from error


def _validated(model: type[_Model], values: Mapping[str, Any], section: str = "") -> _Model:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        faults = []
        for fault in error.errors():
            where = ".".join(str(part) for part in (section, *fault["loc"]) if part != "")
            unknown = fault["type"] == "extra_forbidden"
            faults.append(f"{where}: {'no such setting' if unknown else fault['msg']}")
        raise InputError(
            f"Bad setting. {'; '.join(faults)}. Correct it in {FILE_NAME} or on the command line."
        ) from error
