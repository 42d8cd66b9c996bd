"""Settings that come from `GAUGECAST_*` environment variables."""

import re
from pathlib import Path
from typing import Literal

from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from gaugecast.errors import InputError


class Environment(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="GAUGECAST_", env_ignore_empty=True)

    home: Path = Field(Path("~/.gaugecast"), description="Embedded database and caches")
    database_url: SecretStr | None = Field(None, description="Postgres to use instead")
    tick_seconds: float = Field(15, gt=0, description="Time between the scheduler's looks")
    job_timeout_seconds: float = Field(3600, gt=0, description="A job is ended after this long")
    stalled_seconds: float = Field(30, gt=0, description="A worker silent this long is dead")
    http_timeout_seconds: float = Field(
        60, gt=0, description="A source silent this long has failed"
    )
    http_retry_seconds: float = Field(
        2, ge=0, description="The first wait before a source is retried"
    )
    reforecast: bool = Field(True, description="Give new networks a track record")
    read_needs_key: bool = Field(False, description="Close reading to those without a key")
    requests_per_minute: int | None = Field(
        None, ge=0, description="From one address; 0 is no limit"
    )
    cors_origins: str = Field("", description="Sites whose pages may call the API")
    map_tiles: str = Field("", description="Address of base tiles, with {z}, {x} and {y}")
    map_attribution: str = Field("", description="The credit that those tiles ask for")
    public_url: str = Field("", description="The dashboard's address, for links in messages")
    log_level: Literal["info", "warning", "error"] = Field("info", description="The least logged")
    log_format: Literal["json", "text"] | None = Field(
        None, description="By default text on a terminal"
    )

    @field_validator("home")
    @classmethod
    def _absolute(cls, home: Path) -> Path:
        return home.expanduser().resolve()

    @field_validator("public_url")
    @classmethod
    def _fit_for_a_link(cls, url: str) -> str:
        host, path = r"([\w.-]+|\[[\w:.%]+\])(:\d+)?", r"(/[\w.~%/-]*)?"
        if url and not re.fullmatch(f"https?://{host}{path}", url):
            raise ValueError("give an address like https://example.org/water, with no password")
        return url.rstrip("/")


def read_environment() -> Environment:
    try:
        return Environment()
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(
            f"GAUGECAST_{str(fault['loc'][0]).upper()}: {fault['msg']}. Correct or unset it."
        ) from None
