"""Which gauges a large network's fit is of, so that it serves until the next anchor.

Among hundreds of gauges, one starts or falls silent every few days, and each would call for a new fit
of them all. So the fit is of the gauges that were in service on its anchor. A newcomer has a small fit
of its own, with its neighbours.
"""

from typing import NamedTuple

import numpy as np

from gaugecast.core.panel import Panel
from gaugecast.models.river.anchors import days_since_anchor, readings_to_last

# Both by judgement.
#: A newcomer is fitted with so many neighbours.
NEIGHBOURS = 16
#: A smaller network seldom changes, and is soon fitted again whole.
_FEWEST_GAUGES = 50


class Turnover(NamedTuple):
    """The ids of the gauges that are `gone` silent since the anchor, and of the `newcomers`: those in
    service that were silent on it, or had too few readings."""

    gone: frozenset[str] = frozenset()
    newcomers: frozenset[str] = frozenset()


def turnover(panel: Panel, history_days: int, silent_days: int) -> Turnover | None:
    """None if there is none, or if a fit of the whole network would cost little more than the
    newcomers'. A gauge is silent after `silent_days` without a reading."""
    if len(panel.values) < _FEWEST_GAUGES:
        return None
    since, interval = days_since_anchor(panel.dates.astype(np.int64), history_days)
    known = np.isfinite(panel.values[:, -(history_days + since) :])
    then = known[:, : known.shape[1] - since]
    settled = then[:, -silent_days:].any(axis=1) & (then.sum(axis=1) >= readings_to_last(interval))
    serving, ids = known[:, -silent_days:].any(axis=1), panel.series["station_id"]
    found = Turnover(frozenset(ids[settled & ~serving]), frozenset(ids[serving & ~settled]))
    cheaper = 2 * (1 + NEIGHBOURS) * len(found.newcomers) <= serving.sum()
    return found if any(found) and cheaper else None
