"""What needs attention in a network: its order, its length, and that it never gives a false all-clear."""

from datetime import timedelta

import pandas as pd
from support import BASELINES_ONLY, LAST_DAY, NOW, add, append, network, run, write_river

from gaugecast.core import entry_points
from gaugecast.models.descriptions import model_descriptions
from gaugecast.store.recipients import note_recipient
from service.attention import attention


def threshold(name, rule):
    return f'[[thresholds]]\nname = "{name}"\n{rule}\n'


def found(engine, now=NOW, limit=5):
    with engine.connect() as connection:
        return attention(connection, network(engine), now, limit)


def doubts(engine, now=NOW):
    return [doubt.code for doubt in found(engine, now).doubts]


def test_crossings_are_ranked_and_cut_and_a_silent_gauge_is_no_all_clear(engine, tmp_path):
    levels = pd.read_csv(write_river(tmp_path) / "levels.csv", dtype={"station_id": str})
    last = levels.groupby("station_id")["level_m"].last()
    margins = {"001": 0.1, "002": 0.01, "003": -0.001, "004": 9, "005": 9}
    for station, margin in margins.items():
        rule = f'station_id = "{station}"\nabove = {last[station] + margin}'
        append(tmp_path / "network.toml", threshold(f"at {station}", rule))
    levels[:-3].to_csv(tmp_path / "levels.csv", index=False)
    add(engine, tmp_path)
    run(engine)

    whole = found(engine)
    assert [each.station_id for each in whole.crossings.items] == ["003", "002", "001"]
    assert whole.crossings.items[0].observed and whole.doubts == []
    assert [each.name for each in whole.unknown.items] == ["Simulated Bridge 005"]
    (silent,) = whole.silent.items
    assert silent.station_id == "005" and "3 days old" in silent.message
    short = found(engine, limit=1).crossings
    assert (len(short.items), short.total) == (1, 3)


def test_every_cause_for_doubt_is_named(engine, tmp_path):
    add(engine, write_river(tmp_path, gauges=1))
    assert doubts(engine) == ["no_forecast"]
    run(engine)
    assert doubts(engine) == ["no_thresholds"]

    high = threshold("high", "above = 3\nalert_probability = 0.5")
    (tmp_path / "network.toml").write_text(BASELINES_ONLY + high)
    add(engine, tmp_path)
    assert doubts(engine) == ["thresholds_changed"]
    run(engine)
    assert doubts(engine) == []
    assert doubts(engine, NOW + timedelta(1)) == ["stale"]

    append(tmp_path / "levels.csv", f"{LAST_DAY + timedelta(1)},001,3.5")
    add(engine, tmp_path)
    assert doubts(engine) == ["reading_unjudged"]

    append(tmp_path / "levels.csv", "yesterday,001,high")
    run(engine)
    assert doubts(engine) == ["source_failed"]
    run(engine, LAST_DAY + timedelta(90), now=NOW + timedelta(90))
    assert "run_failed" in doubts(engine)
    with engine.begin() as connection:
        note_recipient(connection, network(engine), "a", label="address 1", error="Refused.")
    assert "messages_failing" in doubts(engine)


def test_every_model_of_ours_has_a_line():
    lines = model_descriptions()
    assert set(lines) == set(entry_points.installed(entry_points.MODELS))
    assert all(line.endswith(".") and len(line) < 170 for line in lines.values())
