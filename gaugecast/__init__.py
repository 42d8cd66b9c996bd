"""Gaugecast: probabilistic forecasts for water, usable without a database."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gaugecast.frames import predict

__all__ = ["predict"]
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    """On first use, so that the command line starts without pandas."""
    if name != "predict":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from gaugecast.frames import predict

    return predict
