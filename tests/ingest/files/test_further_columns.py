"""Numbers in columns of the user's own naming, and in the smaller tables."""

import pytest

from gaugecast.ingest.files.table import read_table
from gaugecast.models.kinds import kind_named

GRID = kind_named("runoff").table("covariate_grid")


def read(table, *lines):
    return read_table(table, f"{table.name}.csv", "\n".join(lines).encode())


def test_a_descriptor_alone_may_show_the_decimal_comma():
    stations = kind_named("flood").table("stations")
    rows = read(stations, "station_id;AREA", "a;12,5", "b;1.380,25", "c;7").rows
    assert rows["AREA"].tolist() == [12.5, 1380.25, 7]


@pytest.mark.parametrize("cells", [("415,5 m", "1.380 m"), ("2.328", "2.761")])
def test_a_covariate_that_cannot_be_read_is_not_lost_in_silence(cells):
    found = read(GRID, "latitude;longitude;z", f"60,5;6;{cells[0]}", f"60,75;6;{cells[1]}")
    assert "z" not in found.rows
    assert f"The column z is left out, as {cells[0]!r}" in found.warnings[0]


@pytest.mark.parametrize("cell", ["forest", "2001-02-03", "03.02.2001", "3 bridges"])
def test_a_column_of_words_or_dates_needs_no_warning(cell):
    found = read(GRID, "latitude,longitude,z,about", f"60,6,1,{cell}", f"61,6,2,{cell}")
    assert (list(found.rows), found.warnings) == (["latitude", "longitude", "z"], [])


def test_a_fenced_table_without_dates():
    rows = read(GRID, "```csv", "latitude,longitude,z", "60,6,1", "61,6,2", "```").rows
    assert rows["z"].tolist() == [1, 2]


def test_spaced_thousands_show_the_decimal_comma():
    level = kind_named("lake").table("lake_level")
    rows = read(level, "datetime;level_m", "2021-03-08;1\u00a0206,39", "2021-03-09;1 206,4").rows
    assert rows["level_m"].tolist() == [1206.39, 1206.4]


def test_a_unit_in_wide_brackets():
    weather = kind_named("lake").table("weather")
    rows = read(weather, "datetime,AirTemp,Cloud \uff08oktas\uff09", "2021-03-12,1,2").rows
    assert rows["Cloud"].tolist() == [25]
