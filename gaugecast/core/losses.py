"""What a forecast had to do without, as facts that a program can act on."""

from dataclasses import dataclass
from typing import Literal, get_args

#: Part of the public interface: docs/alerts.md says what each means.
LossCode = Literal[
    "fallback_model",
    "no_simulator",
    "simulator_members_lost",
    "no_weather_forecast",
    "old_weather_forecast",
    "short_weather_forecast",
    "no_recent_weather",
    "estimated_weather",
    "assumed_hypsography",
    "no_recent_level",
    "short_history",
    "reading_absent",
    "reading_set_aside",
    "long_silence",
    "no_temperature_forecast",
    "no_forecast",
    "source_failed",
    "variable_failed",
]
LOSS_CODES: tuple[LossCode, ...] = get_args(LossCode)


@dataclass(frozen=True)
class Loss:
    """One thing that a forecast lacked: of the whole network, or of the station that it names.

    `message` is a sentence for the reader, and is shown among the forecast's warnings.
    """

    code: LossCode
    message: str
    station_id: str | None = None
