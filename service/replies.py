"""What the API answers, as typed models. The commands print the same."""

from datetime import date, datetime
from typing import Any, Generic, Literal, TypeVar

from pydantic import BaseModel, Field

from gaugecast.core.losses import LossCode

_Item = TypeVar("_Item")


class Page(BaseModel, Generic[_Item]):
    items: list[_Item]
    total: int = Field(examples=[1])
    next_offset: int | None = Field(description="Of the next page; null on the last")


class Predicted(BaseModel):
    mean: float = Field(examples=[25.1])
    sd: float = Field(examples=[0.5])
    median: float = Field(examples=[25.1])
    lower: float = Field(description="Of the central interval at `level`", examples=[24.3])
    upper: float = Field(examples=[25.9])


class ForecastRow(Predicted):
    valid_date: date | None = Field(
        description="Null for a long-term mean", examples=["2020-07-02"]
    )
    horizon: int = Field(
        description="Days after the reference date; for a fitted kind, years or months after the record",
        examples=[1],
    )
    depth_m: float | None = Field(examples=[1.0])


class MapRow(ForecastRow):
    station_id: str = Field(examples=["fcre"])
    name: str = Field("", examples=["Falling Creek Reservoir"])
    latitude: float | None = Field(None, examples=[37.30768])
    longitude: float | None = Field(None, examples=[-79.83707])
    anomaly: float | None = Field(None, description="The mean less climatology's", examples=[0.8])
    anomaly_sds: float | None = Field(None, description="In climatology's sd", examples=[0.5])


class ForecastLoss(BaseModel):
    """Something that a forecast had to do without."""

    code: LossCode
    message: str = Field(examples=["There is no rain forecast."])
    station_id: str | None = Field(description="Null if it concerns the whole network")


class Issued(BaseModel):
    """What every forecast says about itself."""

    network: str = Field(examples=["fcre"])
    variable: str = Field(examples=["temperature"])
    unit: str = Field(examples=["degC"])
    model: str = Field(examples=["gpbc"])
    reference_date: date = Field(examples=["2020-07-01"])
    version: int = Field(description="Rises with each rerun of a reference date", examples=[1])
    run_id: int = Field(examples=[1])
    issued_at: datetime
    age_days: int = Field(description="Days from the reference date to today, UTC", examples=[1])
    stale: bool = Field(description="A forecast for a later reference date is overdue")
    weather_issued_at: datetime | None = Field(description="Of the weather forecast that it used")
    losses: list[ForecastLoss]
    warnings: list[str]
    attribution: str


class Intervals(Issued):
    level: float = Field(description="Probability within `lower` and `upper`", examples=[0.9])


class Skill(BaseModel):
    """A skill is 1 − the model's score / the baseline's: 0 is no better, and 1 is perfect."""

    station_id: str | None = Field(None, examples=["fcre"])
    depth_m: float | None = Field(None, examples=[1.0])
    horizon: int | None = Field(None, examples=[1])
    cases: int = Field(examples=[89])
    rmse: float = Field(examples=[0.41])
    crps: float = Field(examples=[0.2])
    coverage_50: float = Field(examples=[0.51])
    coverage_90: float = Field(examples=[0.9])
    rmse_skill_persistence: float | None = Field(examples=[0.25])
    crps_skill_persistence: float | None = Field(examples=[0.3])
    rmse_skill_climatology: float | None = Field(examples=[0.75])
    crps_skill_climatology: float | None = Field(examples=[0.8])
    rmse_skill_anomaly: float | None = Field(examples=[0.2])
    crps_skill_anomaly: float | None = Field(examples=[0.22])


class ReforecastRecord(BaseModel):
    """How far the forecasts that were made afterwards, for dates without a live one, have got."""

    status: Literal["complete", "working", "waiting", "failed", "off"] = Field(
        description="It is `waiting` until the first run. What was made stays when it is `off`"
    )
    dates_wanted: int = Field(examples=[365])
    dates_done: int = Field(examples=[365])
    dates_failed: int = Field(description="`warnings` says why", examples=[0])
    first_date: date | None = Field(description="Of those done", examples=["2019-07-02"])
    last_date: date | None = Field(examples=["2020-06-30"])
    warnings: list[str]


class ReforecastSkill(ReforecastRecord):
    """Of all reforecasts, from `first_date` to `last_date`."""

    items: list[Skill]


class ReforecastSkillPage(Page[Skill], ReforecastRecord):
    """Of all reforecasts, from `first_date` to `last_date`, whatever `days` is."""


class Reforecasts(ReforecastRecord):
    network: str = Field(examples=["fcre"])
    variable: str = Field(examples=["temperature"])
    model: str = Field(examples=["gpbc-state"])
    dates: list[date] = Field(description="Those done, newest first", examples=[["2020-06-30"]])


class StationReforecast(BaseModel):
    """A forecast that was never issued: it was made afterwards, from the data up to its date."""

    reforecast: Literal[True] = True
    network: str = Field(examples=["fcre"])
    station_id: str = Field(examples=["fcre"])
    variable: str = Field(examples=["temperature"])
    unit: str = Field(examples=["degC"])
    model: str = Field(examples=["gpbc-state"])
    reference_date: date = Field(examples=["2020-06-30"])
    made_at: datetime
    weather_issued_at: datetime | None = Field(description="Of the weather forecast that it used")
    level: float = Field(description="Probability within `lower` and `upper`", examples=[0.9])
    forecasts: list[ForecastRow]
    losses: list[ForecastLoss]
    warnings: list[str]
    attribution: str


class SkillPage(Page[Skill]):
    """`items` are of live forecasts alone."""

    network: str = Field(examples=["fcre"])
    variable: str = Field(examples=["temperature"])
    model: str = Field(examples=["gpbc-state"])
    unit: str = Field(examples=["degC"])
    days: int = Field(examples=[90])
    warnings: list[str]
    reforecast: ReforecastSkillPage


class FloodChance(BaseModel):
    return_period: int = Field(description="Years", examples=[5])
    flow: float = Field(description="The flood's median size", examples=[241.3])
    lower: float = Field(description="Of its 90% interval", examples=[205.0])
    upper: float = Field(examples=[290.1])
    daily: list[float] = Field(
        description="Of passing it, by horizon from 1", examples=[[0.01, 0.08]]
    )
    probability: float = Field(description="At any time within the horizon", examples=[0.09])
    flood_network: str | None = Field(description="Null if it is from the gauge's own maxima")


class StationForecast(Intervals):
    station_id: str = Field(examples=["fcre"])
    forecasts: list[ForecastRow]
    skill: list[Skill] | None = Field(None, description="If asked for")
    reforecast_skill: ReforecastSkill | None = Field(None, description="If `skill` is asked for")
    floods: list[FloodChance] | None = Field(None, description="For flows, where they are known")


class ObservedCrossing(BaseModel):
    date: date
    value: float | None = Field(description="Null for a mixed lake", examples=[2.61])
    doubt: str | None = Field(description="Why the reading was set aside, if it was")


class Exceedance(BaseModel):
    threshold: str = Field(examples=["flood"])
    variable: str = Field(examples=["level"])
    station_id: str = Field(examples=["09001"])
    depth_m: float | None
    direction: Literal["above", "below", "mixed"]
    value: float | None = Field(description="In the variable's unit", examples=[2.4])
    daily: list[float] = Field(description="By horizon, from 1", examples=[[0.02, 0.11, 0.2]])
    probability: float | None = Field(description="At any time among those days", examples=[0.24])
    alert_probability: float | None = Field(examples=[0.5])
    status: Literal["alert", "clear", "unknown"] | None = Field(description="As the run judged it")
    reason: str | None = Field(description="Why it gives no all-clear")
    observed: ObservedCrossing | None = Field(None, description="A reading beyond the threshold")


class Exceedances(Issued):
    exceedances: list[Exceedance]


class Paths(Issued):
    station_id: str = Field(examples=["fcre"])
    depths_m: list[float | None] = Field(examples=[[1.0]])
    valid_dates: list[date] = Field(examples=[["2020-07-02", "2020-07-03"]])
    paths: list[list[list[float]]] = Field(
        description="By path, depth and day", examples=[[[[25.1, 25.4]]]]
    )


class Alert(Exceedance):
    id: int = Field(examples=[1])
    event: Literal["raised", "ended"] = "raised"
    replaces: int | None = Field(None, description="The alert that this one ends or supersedes")
    standing: bool = Field(description="It has neither ended nor been superseded")
    reference_date: date = Field(examples=["2020-07-01"])
    raised_at: datetime
    sent_at: datetime | None = Field(description="When the webhook took it")
    attempts: int = Field(examples=[1])
    error: str | None = Field(description="Of the last attempt to send it")


class AlertState(BaseModel):
    status: Literal["alert", "clear", "unknown", "unwatched"]
    reason: str | None = Field(description="Why there is no all-clear")
    current: list[Exceedance] = Field([], description="The thresholds that are not clear")


class Recipient(BaseModel):
    label: str = Field(
        description="Its place in an environment variable, and never the address itself",
        examples=["address 1 of GAUGECAST_NOTIFY (mailtos)"],
    )
    sent_at: datetime | None = Field(description="When it last took a message")
    attempts: int = Field(description="Failures since then", examples=[0])
    error: str | None = Field(description="Why it gets no messages")


class Alerts(Page[Alert], AlertState):
    recipients: list[Recipient] = Field([], description="Who gets mail or chat messages")


class NetworkForecast(Intervals):
    horizon: int = Field(examples=[1])
    horizons: int = Field(description="How many there are", examples=[30])
    station_warnings: dict[str, list[str]]
    forecasts: list[MapRow]


class PointForecast(Intervals):
    latitude: float = Field(examples=[53.3])
    longitude: float = Field(examples=[-6.6])
    forecasts: list[ForecastRow] = Field(description="A past day has a horizon of 0 or less")


class Rain(Intervals):
    """`variable` is that of the forecast, and `unit` that of the rain."""

    station_id: str = Field(examples=["09001"])
    rain: list[ForecastRow] = Field(description="A past day has a horizon of 0 or less")


class Shape(BaseModel):
    type: Literal["Feature"] = "Feature"
    id: str = Field(examples=["62.10.0"])
    geometry: dict[str, Any] = Field(examples=[{"type": "Point", "coordinates": [6.5, 60.9]}])
    properties: dict[str, float | None] = Field(
        examples=[{"mean": 2.1, "lower": 1.8, "upper": 2.4}]
    )


class Map(Intervals):
    type: Literal["FeatureCollection"] = "FeatureCollection"
    features: list[Shape]


class Fews(BaseModel):
    """Delft-FEWS PI-JSON."""

    version: str
    timeZone: str
    timeSeries: list[dict[str, Any]]


class RunSummary(BaseModel):
    id: int = Field(examples=[1])
    reference_date: date = Field(examples=["2020-07-01"])
    version: int = Field(examples=[1])
    status: Literal["queued", "running", "published", "failed"]
    step: str | None = Field(description="Where it is, or where it failed")
    trigger: str = Field(examples=["schedule"])
    attempts: int = Field(examples=[1])
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    default_model: str | None = Field(examples=["gpbc"])
    error: str | None
    failed_variables: dict[str, str] = Field(
        description="Why each that has no forecast failed", examples=[{}]
    )
    warnings: list[str]


class RunDetail(RunSummary):
    code_version: str | None = Field(examples=["0.1.0"])
    settings: dict[str, Any] = Field(description="The seed among them")
    last_load_id: int | None = Field(description="The run saw the inputs up to this load")
    started_from_id: int | None = Field(description="The run whose fit this one started from")
    steps: dict[str, dict[str, Any]]
    diagnostics: dict[str, dict[str, Any]] = Field(
        description="By model; for any but the default variable, by variable/model"
    )


class SourceState(BaseModel):
    name: str = Field(examples=["folder"])
    pulled_at: datetime
    error: str | None
    warnings: list[str] = Field(description="What may be wrong with its files", examples=[[]])


class VariableSummary(BaseModel):
    name: str = Field(examples=["temperature"])
    title: str = Field(examples=["Water temperature"])
    unit: str = Field(examples=["degC"])
    models: list[str] = Field(examples=[["gpbc", "persistence"]])
    default_model: str = Field(examples=["gpbc"])
    newest_reading: date | None
    reference_date: date | None = Field(description="Of the forecast that is served")
    stale: bool
    losses: dict[str, int] = Field(description="Counted by code", examples=[{"reading_absent": 2}])
    error: str | None = Field(description="Why the current run has no forecast of it")


class NetworkSummary(BaseModel):
    """`variable`, and the fields that go with it, are the default's. `variables` has them all."""

    name: str = Field(examples=["fcre"])
    title: str = Field(examples=["Falling Creek Reservoir"])
    kind: str = Field(examples=["lake"])
    variable: str = Field(examples=["temperature"])
    unit: str = Field(examples=["degC"])
    models: list[str] = Field(examples=[["gpbc", "persistence"]])
    default_model: str = Field(examples=["gpbc"])
    variables: list[VariableSummary]
    stations: int = Field(examples=[1])
    simulated: bool
    attribution: str
    newest_reading: date | None
    data_age_days: int | None = Field(examples=[1])
    stale: bool
    losses: dict[str, int] = Field(
        description="What the served forecasts of all variables lack, counted by code",
        examples=[{"reading_absent": 2}],
    )
    latest_run: RunSummary | None
    current_run: RunSummary | None = Field(description="The published run that is served")
    sources: list[SourceState]


class Point(BaseModel):
    type: Literal["Point"] = "Point"
    coordinates: tuple[float, float] = Field(examples=[[-79.83707, 37.30768]])


class Feature(BaseModel):
    type: Literal["Feature"] = "Feature"
    id: str = Field(examples=["fcre"])
    geometry: Point | None = Field(description="Null for a station without coordinates")
    properties: dict[str, Any] = Field(examples=[{"station_id": "fcre", "name": "Falling Creek"}])


class Stations(BaseModel):
    type: Literal["FeatureCollection"] = "FeatureCollection"
    features: list[Feature]
    total: int = Field(examples=[1])
    next_offset: int | None
    attribution: str


class Observation(BaseModel):
    date: date
    depth_m: float | None = Field(examples=[1.0])
    value: float = Field(description="As it arrived; or the mean, if imputed", examples=[25.3])
    flag: str | None = Field(None, description="Why the models set it aside")
    arrived_at: datetime | None = None
    superseded: bool = Field(False, description="A later arrival revised it")
    imputed: bool = False
    sd: float | None = None
    lower: float | None = None
    upper: float | None = None


class Observations(Page[Observation]):
    network: str = Field(examples=["fcre"])
    station_id: str = Field(examples=["fcre"])
    variable: str = Field(examples=["temperature"])
    unit: str = Field(examples=["degC"])
    level: float = Field(examples=[0.9])
    warnings: list[str]
    attribution: str


class Stored(BaseModel):
    new: int = Field(examples=[1])
    revised: int = Field(examples=[0])
    unchanged: int = Field(examples=[0])
    rejected: list[str] = Field(description="Lines left out, where the network skips bad rows")
    warnings: list[str] = Field(description="What may be wrong with the readings that were stored")


class Problem(BaseModel):
    """RFC 9457."""

    type: str = "about:blank"
    title: str = Field(examples=["Not Found"])
    status: int = Field(examples=[404])
    detail: str = Field(examples=["There is no network 'fcr'. Use one of: fcre."])
