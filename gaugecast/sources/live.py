"""What the sources of public services share: history first, then a trailing window."""

import os
from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy
from datetime import UTC, date, timedelta
from typing import Any, ClassVar, Self, TypeVar

import pandas as pd
from pydantic import Field, HttpUrl, model_validator

from gaugecast.errors import GaugecastError, SourceError
from gaugecast.files.daily import daily_values
from gaugecast.sources.client import Client, QuotaError
from gaugecast.sources.source import Delivery, Pull, Source

_Part = TypeVar("_Part")
_FAILURES_IN_A_ROW = 3
_ODD_REPLY = (KeyError, IndexError, TypeError, ValueError, AttributeError)


class LiveSource(Source):
    requests_a_minute: ClassVar[float] = 120
    #: The provider asks not to be fetched more often.
    least_minutes: ClassVar[float] = 0

    url: HttpUrl
    poll_minutes: float = Field(360, ge=15, le=10_080)
    history_years: float = Field(4, gt=0, le=150, description="What the first pull fetches")
    revision_days: int = Field(14, ge=1, le=3660, description="What later pulls read again")
    key_variable: str = Field("", description="The environment variable that holds the key")

    def address(self, path: str) -> str:
        return f"{str(self.url).rstrip('/')}/{path}"

    def pull(self, pull: Pull) -> Delivery:
        delivery = Delivery(cursor=deepcopy(dict(pull.cursor)))
        settings = self.model_dump_json(exclude={"poll_minutes"})
        same = delivery.unchanged(pull, "settings", settings)
        if same and 0 <= pull.now.timestamp() - pull.cursor["at"] < 60 * self.least_minutes:
            return delivery
        if not same:
            delivery.cursor = {"settings": delivery.cursor["settings"], "read": {}}
        delivery.cursor["at"] = pull.now.timestamp()
        key = os.environ.get(self.key_variable, "").strip() or None
        if key and not (key.isascii() and key.isprintable()):
            raise SourceError(f"{self.key_variable} holds signs that no key has. Correct it.")
        try:
            with Client(per_minute=self.requests_a_minute, key=key) as client:
                self.fetch(client, pull, delivery)
        except GaugecastError:
            raise
        except _ODD_REPLY as error:
            raise self._odd(error) from error
        return delivery

    @abstractmethod
    def fetch(self, client: Client, pull: Pull, delivery: Delivery) -> None:
        """Fill `delivery`, whose cursor starts as a copy of the last one."""

    def _odd(self, error: Exception) -> SourceError:
        return SourceError(
            f"{self.label} gave a reply of an unknown form ({error!r:.100}). Check its `url`; the "
            "service may have changed."
        )

    def first_day(self, pull: Pull, delivery: Delivery, name: str) -> date:
        """From when the series `name` is wanted."""
        if last := delivery.cursor["read"].get(name):
            return date.fromisoformat(last) - timedelta(self.revision_days)
        return today(pull) - timedelta(round(365.25 * self.history_years))

    def each(
        self, parts: Iterable[_Part], work: Callable[[_Part], None], delivery: Delivery
    ) -> None:
        """Fetch each part whole or not at all. One that fails is named, and is asked again at the
        next pull; the source fails if none comes."""
        done, in_a_row, faults = 0, 0, []
        for part in parts:
            try:
                work(part)
                done, in_a_row = done + 1, 0
            except (GaugecastError, *_ODD_REPLY) as error:
                fault = error if isinstance(error, GaugecastError) else self._odd(error)
                faults.append(f"{self.label} failed for {part!s:.80}: {fault}")
                in_a_row += 1
                if isinstance(error, QuotaError) or in_a_row == _FAILURES_IN_A_ROW:
                    faults[-1] += " The rest waits for the next pull."
                    break
        if faults and not done:
            raise SourceError(faults[0])
        delivery.warnings += faults


class GaugeSource(LiveSource):
    """A service with river gauges, chosen by id or by place."""

    kinds = ("river",)
    stations: tuple[str, ...] = ()
    bbox: tuple[float, float, float, float] | None = Field(
        None, description="West, south, east, north"
    )

    @model_validator(mode="after")
    def _some_gauges(self) -> Self:
        if bool(self.stations) == bool(self.bbox):
            raise ValueError("give either stations or bbox")
        if self.bbox and not (self.bbox[0] < self.bbox[2] and self.bbox[1] < self.bbox[3]):
            raise ValueError("give bbox as west, south, east, north")
        return self

    def inside(self, latitude: float, longitude: float) -> bool:
        west, south, east, north = self.bbox or (-180, -90, 180, 90)
        return west <= longitude <= east and south <= latitude <= north

    def gauges(
        self, pull: Pull, delivery: Delivery, find: Callable[[], Sequence[dict[str, Any]]]
    ) -> dict[str, dict[str, Any]]:
        """The gauges by id. They are looked up once a month, and one that has been found stays."""
        known = delivery.cursor.setdefault("gauges", {})
        if delivery.cursor.get("listed") != (month := f"{today(pull):%Y-%m}"):
            for gauge in find():
                known[gauge["station_id"]] = gauge | known.get(gauge["station_id"], {})
            delivery.cursor["listed"] = month
        if not known:
            raise SourceError(f"{self.label} has no such gauge. Check its `stations` or `bbox`.")
        if absent := [name for name in self.stations if name not in known]:
            delivery.warnings.append(f"{self.label} has no levels for {', '.join(absent)}.")
        delivery.add_rows(pull, "stations", pd.DataFrame(known.values()))
        return dict(known)

    def add_levels(
        self, pull: Pull, delivery: Delivery, station_id: str, levels: pd.Series
    ) -> None:
        """`levels` in metres by day. Today is not over, and is left for tomorrow."""
        levels = levels[pd.DatetimeIndex(levels.index) < pd.Timestamp(today(pull))].dropna()
        rows = {
            "station_id": station_id,
            "date": levels.index,
            "level_m": levels.to_numpy(float).round(6),
        }
        delivery.add_rows(pull, "levels", pd.DataFrame(rows))
        if len(levels):
            delivery.cursor["read"][station_id] = str(levels.index.max().date())


def today(pull: Pull) -> date:
    return pull.now.astimezone(UTC).date()


def daily_means(times: pd.Series, values: pd.Series) -> pd.Series:
    """By UTC day, of the days that are three quarters complete. `times` are ISO text."""
    stamps = pd.to_datetime(times, format="ISO8601", utc=True).dt.tz_localize(None)
    rows = pd.DataFrame({"sensor": 0, "date": stamps, "value": pd.to_numeric(values, "coerce")})
    return daily_values(rows.drop_duplicates("date"), ["sensor"], "value", "mean", 0.75)[
        0
    ].set_index("date")["value"]
