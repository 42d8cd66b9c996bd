"""Gaugecast: probabilistic forecasts for lakes and rivers, usable without a database."""

__version__ = "0.1.0"
