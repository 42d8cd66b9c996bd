"""Cross-validation of the fitted kinds. All data are simulated."""

from datetime import date
from functools import cache

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from gaugecast.core.cores import usable_cores
from gaugecast.core.inputs import Inputs
from gaugecast.gp.posterior import explore
from gaugecast.models.flood.simulated import simulated_floods
from gaugecast.models.kinds import kind_named
from gaugecast.models.protocol import Night
from gaugecast.models.registry import model_named
from gaugecast.models.runoff import fit as runoff_fit
from gaugecast.models.runoff.outlines import FILE_NAME
from gaugecast.models.runoff.simulated import simulated_runoff
from gaugecast.models.runoff.surface import Surface
from gaugecast.verify.crossval import crossval
from service.cli import app

RUNOFF, FLOOD = kind_named("runoff"), kind_named("flood")
#: Each kind's table of values, their column, and a station.
VALUES = {
    RUNOFF: ("runoff", "runoff_m_per_year", "c4"),
    FLOOD: ("annual_maxima", "flow_m3s", "f004"),
}
PREDICTED = ["mean", "sd", "q05", "q50", "q95"]


def network(kind, change=lambda rows: rows):
    if kind is FLOOD:
        # Enough that each fold selects descriptors.
        frames, documents = simulated_floods(stations=40, years=25)[0], {}
    else:
        frames, document, _ = simulated_runoff()
        frames, documents = frames | RUNOFF.tables_in(FILE_NAME, document), {FILE_NAME: document}
    table = VALUES[kind][0]
    return Inputs.of(kind.tables, frames | {table: change(frames[table])}, documents)


def validated(kind, inputs):
    return crossval(kind, inputs, folds=2 if kind is FLOOD else None).cases


@cache
def unchanged(kind):
    return validated(kind, network(kind))


@pytest.mark.parametrize("kind", VALUES, ids=lambda kind: kind.name)
def test_a_stations_own_values_have_no_say_in_its_prediction(kind):
    _, column, station = VALUES[kind]

    def changed(rows):
        factors = np.where(rows["station_id"] == station, 1.5 + np.arange(len(rows)) % 3 / 4, 1)
        return rows.assign(**{column: rows[column] * factors})

    before, after = unchanged(kind), validated(kind, network(kind, changed))
    own = before["station_id"] == station
    assert own.any() and (before["observed"] != after["observed"])[own].all()
    pd.testing.assert_frame_equal(before[own][PREDICTED], after[own][PREDICTED], check_exact=True)
    assert (before["mean"] != after["mean"]).groupby(before["model"], observed=True).any().all()


@pytest.mark.parametrize("kind", VALUES, ids=lambda kind: kind.name)
def test_the_number_of_cores_changes_nothing(kind, monkeypatch):
    expected = unchanged(kind)
    monkeypatch.setenv("GAUGECAST_CORES", "1" if usable_cores() > 1 else "3")
    pd.testing.assert_frame_equal(validated(kind, network(kind)), expected, check_exact=True)


def test_a_runoff_fold_is_a_plain_fit_to_a_network_without_the_catchment(monkeypatch):
    cases = unchanged(RUNOFF).query("station_id == 'c4' and model == 'two-field-root'")
    inputs = network(RUNOFF, lambda rows: rows[rows["station_id"] != "c4"])

    def refitted():
        night = Night(RUNOFF, "runoff", inputs, date(2200, 1, 1), RUNOFF.settings())
        fitted = Surface(model_named("two-field-root").fit(night).state)
        return fitted.catchments(["c4"], cases["year"].astype(int).tolist(), as_read=True)[0]

    made = refitted()
    np.testing.assert_allclose([made.mean, made.sd], cases[["mean", "sd"]].T, rtol=1e-7)
    # The search by differences ends a little elsewhere, and so draws other points.
    monkeypatch.setattr(runoff_fit, "explore", lambda *arguments, slope: explore(*arguments))
    made = refitted()
    assert (np.abs(made.mean - cases["mean"]) < 0.1 * made.sd).all()
    np.testing.assert_allclose(made.sd, cases["sd"], rtol=0.05)


def test_the_command_gives_each_of_the_fits_warnings_once(tmp_path):
    frames = simulated_floods(stations=9)[0]
    frames["annual_maxima"].loc[0, "flow_m3s"] = 0
    for name, frame in frames.items():
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    arguments = ["crossval", "flood", str(tmp_path), "--folds", "3", "--model", "no-spatial"]
    done = CliRunner().invoke(app, arguments)
    assert done.exit_code == 0, done.output
    assert done.stderr.count("stations were fitted") == done.stderr.count("without flow") == 1
    assert "Warning: 'f001': 1 year(s) without flow are left out." in done.stderr
    assert "Warning: no-spatial at 'f001', " in done.stderr
    assert "and 4 more: Only 6 stations were fitted." in done.stderr


def test_a_warning_of_every_runoff_fold_is_given_once():
    settings = RUNOFF.settings(covariates=("elevation",))
    trial = crossval(RUNOFF, network(RUNOFF), folds=2, models=["two-field"], settings=settings)
    assert trial.notes == ["two-field: The model two-field uses no covariates."]
