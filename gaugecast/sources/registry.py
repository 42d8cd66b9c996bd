"""The sources that `network.toml` may name."""

from gaugecast.sources.http import HttpSource

AnySource = HttpSource
