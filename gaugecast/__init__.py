"""Gaugecast: probabilistic forecasts for water, usable without a database."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gaugecast.frames import backtest, crossval, predict

__all__ = ["backtest", "crossval", "predict"]
__version__ = "0.2.0"


def __getattr__(name: str) -> Any:
    """On first use, so that the command line starts without pandas."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    return getattr(import_module("gaugecast.frames"), name)
