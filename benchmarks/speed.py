"""Every figure of docs/speed.md: `python -m benchmarks.speed [PART...]`, on a quiet machine."""

from benchmarks import backtests, crossvals, engine, maps, nights, serving
from benchmarks.common import run_parts

PARTS = {
    "fit": engine.fit_and_predict,
    "likelihood": engine.likelihood,
    "ordering": engine.ordering,
    "nngp": engine.nngp,
    "lake": nights.lake,
    "new-lake": nights.new_lake,
    "workers": nights.two_workers,
    "river": nights.germany,
    "gauges": nights.many_gauges,
    "load": nights.loading,
    "floods": nights.many_floods,
    "backtest-months": backtests.two_months,
    "backtest-year": backtests.national_year,
    "backtest-gauge": backtests.single_gauges,
    **crossvals.PARTS,
    "api": serving.under_load,
    "api-uncached": serving.uncached,
    "api-workers": serving.api_workers,
    "api-memory": serving.memory,
    "api-memory-real": serving.memory_on_real_networks,
    "ungauged-flood": serving.ungauged_flood,
    "map": maps.many_gauges,
}

if __name__ == "__main__":
    run_parts(PARTS, "speed-")
