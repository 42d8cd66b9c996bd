"""Mail and chat messages, sent by the real Apprise to servers on loopback."""

import email
import email.policy
import json
import logging
import re
import socket
import socketserver
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta
from http.server import BaseHTTPRequestHandler
from types import SimpleNamespace

import apprise
import pytest
import sqlalchemy as sa
from fastapi.testclient import TestClient
from support import (
    BASELINES_ONLY,
    MARKUP,
    add,
    append,
    free_port,
    http_server,
    network,
    run,
    wait_for,
    write_river,
)
from typer.testing import CliRunner

from gaugecast.core.environment import read_environment
from gaugecast.errors import InputError
from gaugecast.models.kinds import kind_named
from gaugecast.night.config import Notify, parse_config
from gaugecast.night.thresholds import Crossing, Observed, Threshold
from gaugecast.store import runs
from gaugecast.store.alerts import crossing_fields, update_alerts
from gaugecast.store.backup import back_up
from gaugecast.store.recipients import list_recipients
from gaugecast.store.sources import note_pull
from service.api.app import create_app
from service.cli import app
from workers import outbox
from workers.messages import courier, faults
from workers.messages.addresses import addresses_of
from workers.messages.dispatch import due_errands, run_errand
from workers.messages.phrases import day_words, forecast_words, reading_words

NOW = datetime.now(UTC)
DAY = NOW.date() - timedelta(1)
HIGH = Threshold(name="high water", variable="level", above=2.5, alert_probability=0.5)
DANGER = HIGH.model_copy(update={"name": "danger", "above": 4})
WATCH = '[[thresholds]]\nname = "flood"\nstation_id = "001"\nabove = 1.6\nalert_probability = 0.5\n'
LINK = "https://example.org/water/#/networks/river"
IN_OWN_PROCESS = courier.deliver


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    """Most tests spare themselves the second that a process takes to import Apprise."""
    turns = threading.Lock()

    def deliver(url, message):
        with turns:
            return courier.hand_over(url, message)

    monkeypatch.setattr(courier, "deliver", deliver)
    monkeypatch.setenv("GAUGECAST_PUBLIC_URL", "https://example.org/water/")
    for name in ("GAUGECAST_NOTIFY", "GAUGECAST_NOTIFY_OWNER"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def mail():
    """An SMTP server that keeps what it takes, and turns away the mailboxes in `refused`."""
    box = SimpleNamespace(mails=[], refused=set())

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            self.wfile.write(b"220 here\r\n")
            for line in self.rfile:
                refused = any(name.encode() in line for name in box.refused)
                if line.upper().startswith(b"DATA"):
                    self.wfile.write(b"354 go on\r\n")
                    text = b"".join(iter(self.rfile.readline, b".\r\n"))
                    box.mails.append(email.message_from_bytes(text, policy=email.policy.default))
                self.wfile.write(b"450 later\r\n" if refused else b"250 ok\r\n")

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        box.url = f"mailto://127.0.0.1:{server.server_address[1]}?from=g@example.org&to="
        yield box
        server.shutdown()


@pytest.fixture
def chat(monkeypatch):
    """An HTTP server that keeps the `posts` that it takes. It is the address of every network."""
    room = SimpleNamespace(posts=[], status=200)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status = 404 if body.get("channel") == "gone" else room.status
            if status == 200:
                room.posts.append(body)
            self.send_response(status)
            self.end_headers()
            self.wfile.write(b"{}")

        def log_message(self, *_):
            pass

    with http_server(Handler) as url:
        room.url, room.host = url, url.removeprefix("http://")
        monkeypatch.setenv("GAUGECAST_NOTIFY", f"json://{room.host}/hush")
        yield room


@pytest.fixture
def river(engine, tmp_path):
    add(engine, write_river(tmp_path / "river", last_day=DAY, days=12), now=NOW)
    return engine


def send(engine, patience=timedelta(0)):
    outbox.send_alerts(engine, patience=patience)


def at(station_id, chance, threshold=HIGH, **more):
    daily = [chance / 2, chance, chance / 2]
    return Crossing(threshold, station_id, None, threshold.above, daily, chance, **more)


def judge(engine, *crossings, day=DAY, name="river"):
    with engine.begin() as connection:
        night = SimpleNamespace(reference_date=day)
        update_alerts(connection, network(engine, name), night, crossings)


def finish(engine, status, day=DAY, **more):
    with engine.begin() as connection:
        made = runs.add_run(connection, network(engine), day, trigger="schedule")
        error = "No readings." if status == "failed" else None
        runs.advance(connection, made.id, status=status, error=error, **more)


def errors(engine):
    with engine.connect() as connection:
        return {row.label: row.error for row in list_recipients(connection, network(engine))}


def titles(chat):
    return [post["title"].removeprefix("river: ") for post in chat.posts]


def test_a_real_night_is_mailed_once_and_so_is_its_ending(engine, tmp_path, mail, monkeypatch):
    monkeypatch.setattr(courier, "deliver", IN_OWN_PROCESS)
    monkeypatch.setenv("GAUGECAST_NOTIFY", f"{mail.url}duty@example.org")
    config = f'title = "Boyne"\nsimulated = true\n{BASELINES_ONLY}{WATCH}'
    write_river(tmp_path, last_day=DAY - timedelta(2), config=config)
    append(tmp_path / "levels.csv", f"{DAY - timedelta(1)},001,1.75")
    add(engine, tmp_path, now=NOW)
    run(engine, DAY - timedelta(1), now=NOW - timedelta(1))
    send(engine)
    send(engine)
    append(tmp_path / "levels.csv", f"{DAY},001,1.05")
    run(engine, DAY, now=NOW)
    send(engine)

    raised, ended = mail.mails
    assert raised["Subject"] == "(Simulated) Boyne: alert of flood at Simulated Bridge 001 (001)"
    reading = f"The water level was 1.75 m on {day_words(DAY - timedelta(1))}, above 1.6 m."
    assert reading in raised.get_content() and LINK in raised.get_content()
    assert ended["Subject"] == "(Simulated) Boyne: 1 clear again"
    assert "The alert has ended." in ended.get_content()


def test_a_new_address_hears_what_stands_and_nothing_of_the_past(river, chat):
    judge(river, at("001", 0.9), at("002", 0.9), day=DAY - timedelta(9))
    judge(river, at("001", 0.1), at("002", 0.9), day=DAY - timedelta(8))
    finish(river, "failed", DAY - timedelta(9))
    finish(river, "published", DAY - timedelta(8))
    send(river)
    send(river)
    (post,) = chat.posts
    assert titles(chat) == ["alert of high water at Simulated Bridge 002 (002)"]
    last, peak = day_words(DAY - timedelta(6)), day_words(DAY - timedelta(7))
    assert f"Chance of water level above 2.5 m by {last}: 90%, likeliest on {peak}." in str(post)
    assert "001" not in post["message"] and "out of date" in post["message"]


def test_a_late_message_has_only_the_last_word_and_holds_up_no_other(
    river, chat, mail, monkeypatch
):
    addresses = f"json://{chat.host}/hush, {mail.url}a@example.org,b@example.org"
    monkeypatch.setenv("GAUGECAST_NOTIFY", addresses)
    send(river)
    mail.refused.add("b@example.org")
    for chance in (0.9, 0.1, 0.8):
        judge(river, at("001", chance), at("002", 1 - chance))
        send(river)
        send(river)
    assert "answered 450" in errors(river)["address 2 of GAUGECAST_NOTIFY (mailto), mailbox 2"]
    mail.refused.clear()
    send(river)
    assert len(chat.posts) == 3
    assert [each["To"] for each in mail.mails] == ["a@example.org"] * 3 + ["b@example.org"]
    late = mail.mails[-1]
    assert late["Subject"].endswith("high water at Simulated Bridge 001 (001), 1 clear again")
    assert late.get_content().count("Bridge 001") == 1 and "80%" in late.get_content()
    assert set(errors(river).values()) == {None}


def test_an_address_that_reaches_some_of_its_readers_does_not_repeat(river, chat, monkeypatch):
    monkeypatch.setenv("GAUGECAST_NOTIFY", f"mmost://{chat.host}/token?channel=here,gone")
    judge(river, at("001", 0.9))
    send(river)
    send(river)
    assert len(chat.posts) == 1 and "Only some of its readers" in str(errors(river))


def test_an_alert_that_has_stood_for_days_is_told_with_todays_figures(engine, tmp_path, chat):
    write_river(tmp_path, last_day=DAY - timedelta(2), config=BASELINES_ONLY + WATCH)
    append(tmp_path / "levels.csv", f"{DAY - timedelta(1)},001,1.75", f"{DAY},001,1.81")
    add(engine, tmp_path, now=NOW)
    for back in (1, 0):
        run(engine, DAY - timedelta(back), now=NOW - timedelta(back + 1))
    send(engine)
    assert f"1.81 m on {day_words(DAY)}" in chat.posts[0]["message"]


@pytest.mark.parametrize(
    ("variable", "rule", "value", "reading", "event"),
    [
        ("oxygen", {"below": 4}, 3.2, "was 3.2 mg/L on Mon 1 Jan, below 4 mg/L", "below 4 mg/L"),
        ("temperature", {"above": 25}, 26.0, "26 °C on Mon 1 Jan", "temperature above 25 °C"),
        ("temperature", {"mixed": True}, None, "The lake was mixed on Mon 1 Jan", "of mixing"),
        ("ice", {"below": 0.5}, 0.0, "Open water was reported for Mon 1 Jan", "of open water"),
    ],
)
def test_a_lakes_thresholds_have_their_own_words(variable, rule, value, reading, event):
    threshold, day = Threshold(name="x", alert_probability=0.5, **rule), date(2024, 1, 1)
    level, variable = rule.get("above") or rule.get("below"), kind_named("lake").variable(variable)
    alert = crossing_fields(Crossing(threshold, "a", None, level, [0.9, 0.2], 0.999))
    words = forecast_words(alert, variable, day)
    assert words.endswith(f"{event} by Wed 3 Jan: over 99%, likeliest on Tue 2 Jan.")
    alert["observed"] = {"date": str(day), "value": value, "doubt": "it is a spike"}
    words = reading_words(alert, variable)
    assert reading in words and "may be a sensor's fault" in words


def test_of_two_workers_that_find_a_message_one_sends_it(river, chat):
    judge(river, at("001", 0.9))
    for errand in due_errands(river) + due_errands(river):
        run_errand(river, errand, timedelta(0))
    assert len(chat.posts) == 1


def test_a_failed_message_waits_for_its_retry_but_news_does_not(river, chat):
    chat.status = 503
    judge(river, at("001", 0.9))
    send(river, timedelta(hours=1))
    chat.status = 200
    send(river)
    assert chat.posts == []
    judge(river, at("001", 0.9), at("002", 0.9))
    send(river)
    assert titles(chat) == ["2 in alert"]


def test_nothing_but_a_judged_ending_reads_as_an_all_clear(river, chat):
    judge(river, *(at(f"00{number}", 0.9) for number in (1, 2, 3, 4)))
    send(river)
    silent = at("001", 0.1, reason="The last usable reading is 3 days old.")
    judge(river, silent, at("003", 0.1), at("004", 0.9))
    send(river)
    assert titles(chat)[1] == "1 unknown, 1 still in alert, 1 no longer watched, 1 clear again"
    _, unknown, _, unwatched, clear, _ = chat.posts[1]["message"].split("\n\n")
    for part, station in ((unknown, "001"), (unwatched, "002")):
        assert "no all-clear" in part and f"({station}): high water. It was in alert." in part
        assert "ended" not in part and "%" not in part
    assert "(003)" in clear and chat.posts[1]["type"] == "warning"


def test_three_hundred_gauges_fit_with_the_worst_first(river, chat):
    seen = at("299", 0.5, observed=Observed(DAY, 2.50004, None))
    many = [at(f"{number:03d}", 0.5 + number / 700) for number in range(299)]
    judge(river, *many, seen, at("007", 0.5, DANGER))
    (errand,) = due_errands(river)
    assert "was 2.50004 m" in errand.message.sections[0].lines[1]
    for url, limit in {
        "mailto://127.0.0.1?from=a@example.org": 32768,
        "mmost://127.0.0.1/token": 4000,
        "rocket://user:password@127.0.0.1/#room": 1000,
        "teltonika://user:password@127.0.0.1/+15550100000": 459,
    }.items():
        title, body, _ = courier.text_for(apprise.Apprise.instantiate(url), errand.message)
        first, *others, last = [line for line in body.splitlines() if line.startswith("- ")]
        assert title == "river: 301 in alert" and LINK in body and len(title + body) < limit
        assert first.startswith("- 007: danger") and last == f"- and {300 - len(others)} more"


def test_a_text_message_keeps_the_counts_and_the_link(river, chat):
    judge(river, at("001", 0.9), at("002", 0.1, reason="Silent."))
    (errand,) = due_errands(river)
    service = apprise.Apprise.instantiate("json://127.0.0.1")
    service.body_maxlen = 120
    assert courier.text_for(service, errand.message)[:2] == ("river: 1 in alert, 1 unknown", LINK)


def test_names_stay_text(engine, tmp_path, chat, mail, monkeypatch):
    names = {"001": MARKUP, "002": "<!channel> @everyone @all", "003": "[a](http://b.c) *d* _e_"}
    title = 'title = "Boyne\\r\\nBcc: x@example.org =?utf-8?q?=0Ay?="\n'
    stations = write_river(tmp_path, last_day=DAY, days=12, config=title) / "stations.csv"
    for station_id, name in names.items():
        stations.write_text(stations.read_text().replace(f"Simulated Bridge {station_id}", name))
    add(engine, tmp_path, now=NOW)
    judge(engine, *(at(station_id, 0.9) for station_id in names))
    urls = f"{mail.url}a@example.org {mail.url}b@example.org&format=html mmost://{chat.host}/t "
    monkeypatch.setenv("GAUGECAST_NOTIFY", f"{urls} ntfy://{chat.host}/topic?format=markdown")
    send(engine)

    plain, html = sorted(mail.mails, key=lambda each: each["To"])
    assert all(name in plain.get_content() for name in names.values())
    assert plain["Bcc"] is None and "\n" not in plain["Subject"] and "=0Ay" in plain["Subject"]
    assert set(re.findall("<[^>]*>", html.get_body(["html"]).get_content())) == {"<br/>"}
    assert len(chat.posts) == 2
    for post in chat.posts:
        text = post.get("text") or post["title"] + post["message"]
        assert LINK in text and "everyone" in text
        text = text.replace(f"[dashboard]({LINK})", "").replace(LINK, "")
        assert not re.search(r"[<>\[\]*_]|@\w|://", text)


def test_a_run_that_keeps_failing_or_flaps_is_told_sparingly(river, chat, monkeypatch):
    for status in ["failed"] * 3 + ["published", "failed"] * 3 + ["published"]:
        finish(river, status)
        send(river)
    failed = f"the run for {day_words(DAY)} failed"
    assert titles(chat) == [failed, "a run has succeeded again", failed]
    assert "No readings. There is no forecast." in chat.posts[0]["message"]
    monkeypatch.setattr(faults, "_SETTLING", timedelta(0))
    send(river)
    finish(river, "published", DAY + timedelta(1), failed_variables={"level": "Too few."})
    send(river)
    assert titles(chat)[3:] == ["a run has succeeded again", "no forecast of level"]


def test_the_owner_hears_of_a_source_after_a_whole_day(river, chat, mail, monkeypatch):
    monkeypatch.setenv("GAUGECAST_NOTIFY_OWNER", f"{mail.url}owner@example.org")
    judge(river, at("001", 0.9))
    counts = []
    for hours, error in (
        (0, "No."),
        (20, None),
        (21, "No."),
        (44, "No."),
        (45, "No."),
        (70, "No."),
    ):
        with river.begin() as connection:
            when = NOW + timedelta(hours=hours)
            note_pull(connection, network(river).id, "folder", when, error=error)
        send(river)
        counts.append(len(mail.mails))
    with river.begin() as connection:
        note_pull(connection, network(river).id, "folder", NOW + timedelta(3))
    send(river)
    down, over = mail.mails
    assert counts == [0, 0, 0, 0, 1, 1] and down["Subject"] == "river: the source folder is down"
    assert "works again" in over.get_content() and "Bridge" not in down.get_content()
    assert len(chat.posts) == 1


def test_nights_that_are_made_up_share_one_message(river, chat):
    finish(river, "published", DAY - timedelta(1))
    judge(river, at("001", 0.9), day=DAY - timedelta(1))
    with river.begin() as connection:
        waiting = runs.add_run(connection, network(river), DAY, trigger="schedule")
    send(river)
    judge(river, at("001", 0.9), at("002", 0.9))
    with river.begin() as connection:
        runs.advance(connection, waiting.id, status="published")
    send(river)
    assert titles(chat) == ["2 in alert"]


def test_a_server_that_hangs_holds_up_no_later_message(river, chat, monkeypatch):
    at_once = courier.deliver
    monkeypatch.setattr(outbox, "_SECONDS_BETWEEN_LOOKS", 0.05)
    monkeypatch.setattr(
        courier, "deliver", lambda url, m: (IN_OWN_PROCESS if "mailto" in url else at_once)(url, m)
    )
    judge(river, at("001", 0.9))
    with socket.create_server(("127.0.0.1", 0)) as mute, ThreadPoolExecutor() as pool:
        hanging = f"mailto://127.0.0.1:{mute.getsockname()[1]}?from=a@example.org"
        monkeypatch.setenv("GAUGECAST_NOTIFY", f"{hanging} json://{chat.host}")
        sending = pool.submit(send, river)
        with mute.accept()[0]:
            wait_for(lambda: chat.posts)
            judge(river, at("001", 0.1))
            wait_for(lambda: len(chat.posts) == 2, seconds=10)
            assert not sending.done()
        sending.result()
        monkeypatch.setattr(courier, "TIME_LIMIT_SECONDS", 0.3)
        send(river)
    assert "after 0.3 s" in errors(river)["address 1 of GAUGECAST_NOTIFY (mailto)"]


def test_faults_of_addresses_are_shown_and_their_secrets_are_not(
    river, tmp_path, monkeypatch, caplog, capfd
):
    monkeypatch.setattr(courier, "deliver", IN_OWN_PROCESS)
    monkeypatch.setenv("GAUGECAST_NOTIFY", f"hush-hush ntfy://u:hush@127.0.0.1:{free_port()}/hush")
    judge(river, at("001", 0.9))
    with caplog.at_level(logging.DEBUG):
        send(river)
    status = CliRunner().invoke(app, ["status"]).output
    assert "address 1 of GAUGECAST_NOTIFY: Apprise does not understand" in status
    assert "(ntfy): The server refused the connection" in status
    api = TestClient(create_app(river))
    reply = api.get("/v1/networks/river/alerts")
    assert [each["attempts"] for each in reply.json()["recipients"]] == [1, 1]
    assert 'gaugecast_recipients_failing{network="river"} 2' in api.get("/metrics").text
    assert "hush" not in reply.text
    back_up(river, tmp_path / "backup.zip")
    with zipfile.ZipFile(tmp_path / "backup.zip") as backup:
        stored = str([backup.read(name) for name in backup.namelist()])
    assert "refused" in stored and "refused" in caplog.text
    assert "hush" not in stored + status + caplog.text + str(capfd.readouterr())


def test_a_variable_that_is_lost_or_wrong_is_not_silent(river, chat, tmp_path, monkeypatch):
    send(river)
    monkeypatch.delenv("GAUGECAST_NOTIFY")
    send(river)
    assert "not set" in errors(river)["GAUGECAST_NOTIFY"]
    monkeypatch.setenv("GAUGECAST_NOTIFY", "nosuch://x")
    send(river)
    assert "does not understand" in errors(river)["address 1 of GAUGECAST_NOTIFY (nosuch)"]
    append(tmp_path / "river/network.toml", '[notify]\nowner_variable = "BOYNE_OWNER"')
    checked = CliRunner().invoke(app, ["check", str(tmp_path / "river")]).output
    assert "BOYNE_OWNER: It is not set" in checked and "(nosuch): Apprise does not" in checked
    monkeypatch.setenv("GAUGECAST_NOTIFY", "off")
    send(river)
    assert errors(river) == {}


def test_an_address_cannot_be_put_where_it_would_be_stored_or_shown(monkeypatch):
    with pytest.raises(InputError, match="name of an environment variable") as caught:
        parse_config(kind_named("river"), {"notify": {"variable": "json://u:hush@127.0.0.1"}})
    monkeypatch.setenv("GAUGECAST_PUBLIC_URL", "https://u:hush@example.org")
    with pytest.raises(InputError, match="GAUGECAST_PUBLIC_URL") as other:
        read_environment()
    assert "hush" not in f"{caught.value} {other.value}"


def test_a_new_mail_password_is_not_a_new_reader_but_another_token_is(monkeypatch):
    mailed = "mailto://u:old@127.0.0.1:25?to=a@b.org;mailto://u:new@127.0.0.1:25?to=a@b.org"
    monkeypatch.setenv("OWN", f"{mailed}\njson://u:one@127.0.0.1 json://u:two@127.0.0.1")
    addresses, _ = addresses_of(Notify(variable="OWN"))
    assert [each.label.split()[1] for each in addresses] == ["1", "3", "4"]


@pytest.mark.parametrize(
    ("root", "closing"),
    [
        ("", "For more, open river in Gaugecast's dashboard."),
        ("http://0.0.0.0:81", "that runs Gaugecast: http://127.0.0.1:81/#/networks/river"),
    ],
)
def test_no_link_misleads(river, chat, monkeypatch, root, closing):
    monkeypatch.setenv("GAUGECAST_PUBLIC_URL", root)
    judge(river, at("001", 0.9))
    send(river)
    assert chat.posts[0]["message"].endswith(closing)


def test_a_trial_goes_to_every_address_and_fails_if_one_does(
    river, chat, mail, tmp_path, monkeypatch
):
    monkeypatch.setenv("GAUGECAST_WEBHOOK_SECRET", "hush")
    monkeypatch.setenv("GAUGECAST_NOTIFY_OWNER", f"{mail.url}owner@example.org")
    append(tmp_path / "river/network.toml", f'[webhook]\nurl = "{chat.url}"')
    done = CliRunner().invoke(app, ["alerts", "test", "river"])
    assert (done.exit_code, done.output.count(": sent")) == (0, 3)
    assert chat.posts[0]["title"] == mail.mails[0]["Subject"] == "river: test message"
    assert chat.posts[1] == {"id": 0, "event": "test", "network": "river"}
    chat.status = 403
    done = CliRunner().invoke(app, ["alerts", "test", "river", "--no-webhook"])
    assert done.exit_code == 1 and "(json): FAILED. The server answered 403" in done.output
    assert "hush" not in done.output and len(mail.mails) == 2


def test_the_webhook_gets_a_thresholds_alerts_in_order(engine, tmp_path, chat, monkeypatch):
    monkeypatch.delenv("GAUGECAST_NOTIFY")
    monkeypatch.setenv("GAUGECAST_WEBHOOK_SECRET", "hush")
    config = f'[webhook]\nurl = "{chat.url}"'
    add(engine, write_river(tmp_path, last_day=DAY, days=12, config=config), now=NOW)
    for chance, chat.status in ((0.9, 200), (0.1, 503), (0.8, 503)):
        judge(engine, at("001", chance))
        send(engine, timedelta(hours=1))
        send(engine, timedelta(hours=1))
    chat.status = 200
    judge(engine, at("001", 0.8), at("002", 0.9))
    send(engine)
    with engine.begin() as connection:
        assert connection.scalar(sa.text("SELECT max(attempts) FROM alerts")) == 2
        connection.execute(sa.text("UPDATE alerts SET due_at = now() WHERE id = 3"))
    send(engine)
    assert [post["id"] for post in chat.posts] == [1, 4, 2, 3]
