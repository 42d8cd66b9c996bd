"""Every table and plot of docs/accuracy.md: `python -m benchmarks.accuracy [PART...]`."""

from functools import partial

from benchmarks import daily
from benchmarks.common import run_parts

PARTS = {
    **{name: partial(daily.default_model, name) for name in daily.PERIODS},
    "fcre-published": partial(daily.published_models, "fcre", 10),
    "germany-published": partial(daily.published_models, "germany", 10),
    "ireland-published": partial(daily.published_models, "ireland", 1),
    "left-out": daily.left_out_gauges,
    "flags": daily.flagged_readings,
    "nngp-recipe": daily.nngp_recipe,
}

if __name__ == "__main__":
    run_parts(PARTS)
