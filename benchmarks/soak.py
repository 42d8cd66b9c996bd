"""A year of simulated nights with random faults: `python -m benchmarks.soak [NIGHTS [SEED]]`.

A real Postgres, API, worker and GLM serve a small lake (temperature, oxygen, ice) and a small river (level,
flow), whose sensors are simulated. Only the scheduler's clock is made up. It fails unless every night,
reading, alert and message is accounted for.
"""

import json
import os
import random
import sys
import threading
import time
from collections import Counter
from contextlib import ExitStack, suppress
from datetime import UTC, date, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pandas as pd
import sqlalchemy as sa

from benchmarks import rig
from benchmarks.common import show
from benchmarks.soak_networks import FORECASTS_A_RUN, READINGS, Networks, value_column
from gaugecast.models.lake.glm import find_binary
from gaugecast.store.database import Database
from gaugecast.store.embedded import EmbeddedPostgres
from gaugecast.store.inputs import last_load, read_inputs
from gaugecast.store.keys import create_key
from gaugecast.store.networks import network_named
from gaugecast.store.runs import published_run
from service.scheduler import queue_reforecasts, tick

_FIRST = date(2021, 1, 1)
_GLM_FAULTS = {
    "GLM hangs": "exec sleep 60",
    "GLM crashes": "kill -SEGV $$",
    "GLM is mute": "exit 0",
}
_ALL_READINGS = (*READINGS["river"], *READINGS["lake"])
#: The files that do not come, and for how many nights.
_LATE = {
    "readings hours late": (_ALL_READINGS, 1),
    "readings a day late": (_ALL_READINGS, 1),
    "one variable days late": (("flows", "oxygen"), 4),
    "weather days late": (("rain", "weather"), 2),
    "ensemble absent": (("gefs",), 1),
}
_FAULTS = (
    *("worker killed", "worker stopped", "Postgres crashes", "scheduler down", "scheduler down"),
    *("readings revised", "file corrupt", "receivers down", *_LATE, *_GLM_FAULTS),
)
_FAULTY_SHARE = 0.3
#: The last nights are sound, so that all that is late has come.
_SOUND_NIGHTS = 4
_REFORECAST_DAYS = 10
_AUDIT = {
    "runs left unfinished": "SELECT FROM runs WHERE status NOT IN ('published', 'failed')",
    "failures without a reason": "SELECT FROM runs WHERE status = 'failed' AND error IS NULL",
    "runs doubled": "SELECT FROM runs WHERE status = 'published' "
    "GROUP BY network_id, reference_date, last_load_id HAVING count(*) > 1",
    "forecasts partial": "SELECT FROM runs JOIN networks ON network_id = networks.id LEFT JOIN "
    "forecasts ON run_id = runs.id LEFT JOIN sensor_forecasts ON forecast_id = forecasts.id "
    "GROUP BY runs.id, name HAVING count(station_id) <> CASE WHEN status <> 'published' THEN 0 "
    "WHEN name = 'river' THEN {river} ELSE {lake} END".format(**FORECASTS_A_RUN),
    "alerts not sent": "SELECT FROM alerts WHERE sent_at IS NULL",
    "networks with untold alerts": "SELECT DISTINCT network_id FROM alerts LEFT JOIN recipients "
    "USING (network_id) WHERE id > coalesce(told_until, 0)",
    "variables without a reforecast": "SELECT FROM forecasts JOIN runs ON run_id = runs.id "
    "GROUP BY network_id, variable HAVING (network_id, variable) NOT IN "
    "(SELECT network_id, variable FROM reforecasts WHERE numbers IS NOT NULL)",
}


class _Receiver(BaseHTTPRequestHandler):
    """Of the webhook, and of the messages."""

    def do_POST(self) -> None:
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if not self.server.down and self.path == "/messages":
            self.server.messages += 1
        elif not self.server.down:
            self.server.heard.append(body["id"])
        self.send_response(503 if self.server.down else 204)
        self.end_headers()

    def log_message(self, *_: object) -> None:
        pass


class _Soak:
    def __init__(self, stack: ExitStack, nights: int, seed: int) -> None:
        self.home, self.database = stack.enter_context(rig.new_home())
        self.stack, self.rng = stack, random.Random(seed)
        self.hook = stack.enter_context(HTTPServer(("127.0.0.1", 0), _Receiver))
        self.hook.heard, self.hook.messages, self.hook.down = [], 0, False
        threading.Thread(target=self.hook.serve_forever, daemon=True).start()
        self.fault_file, glm = self.home / "fault", self.home / "glm"
        self.fault_file.touch()
        glm.write_text(f'#!/bin/sh\n. {self.fault_file}\nexec {find_binary()} "$@"\n')
        glm.chmod(0o755)
        receiver = f"127.0.0.1:{self.hook.server_port}"
        settings = f"[schedule]\nreforecast_days = {_REFORECAST_DAYS}\n"
        settings += f'[webhook]\nurl = "http://{receiver}"\n'
        self.networks = Networks(self.home, _FIRST, nights, settings)
        os.environ["GAUGECAST_NOTIFY"] = f"json://{receiver}/messages"
        os.environ["GAUGECAST_REFORECAST"] = "true"
        os.environ["GAUGECAST_GLM"], os.environ["GAUGECAST_STALLED_SECONDS"] = str(glm), "3"
        os.environ["GAUGECAST_WEBHOOK_SECRET"] = os.urandom(8).hex()
        self._add()
        with self.database.engine.begin() as connection:
            self.key = create_key(connection, "soak", "write")
        self.api = stack.enter_context(rig.served())
        self.worker = stack.enter_context(rig.running("worker"))
        self.posted: dict[str, float] = {}
        self.withheld_until: dict[str, date] = {}
        self.unused = 0

    def _add(self) -> None:
        for name in READINGS:
            rig.command("add", name, self.home / name, "--name", name)

    def _deliver(self, day: date, fault: str) -> None:
        files, nights = _LATE.get(fault, ((), 0))
        self.withheld_until |= dict.fromkeys(files, day + timedelta(nights))
        if fault == "readings revised":
            self.networks.revise(day - timedelta(3))
        late = [name for name, until in self.withheld_until.items() if day < until]
        self.networks.deliver(day, without=late)

    def _tick(self, day: date, hour: int) -> None:
        """On the morning after `day`."""
        now = datetime(*(day + timedelta(1)).timetuple()[:3], hour, tzinfo=UTC)
        tick(self.database.engine, now)
        queue_reforecasts(self.database.engine)

    def _deliver_after_the_run(self, day: date) -> None:
        """The forecast must then be made again, from all that has come."""
        self.networks.deliver(day)
        self._add()
        self._tick(day, 10)
        while self._busy():
            time.sleep(0.1)
        with self.database.engine.connect() as connection:
            for network in (network_named(connection, name) for name in READINGS):
                served = published_run(connection, network)
                self.unused += served.last_load_id != last_load(connection, network)

    def night(self, day: date, fault: str) -> dict[str, float]:
        self._deliver(day, fault)
        if fault == "file corrupt":
            (self.home / "river/levels.csv").write_bytes(self.rng.randbytes(500))
        self.fault_file.write_text(_GLM_FAULTS.get(fault, ""))
        self.hook.down = fault == "receivers down"
        self._post(day)
        if fault == "scheduler down":
            return {}
        cpu, job = self._cpu_seconds(), 0.0
        self._tick(day, 7)
        self._strike(fault)
        while self._busy():
            with suppress(OSError, IndexError):  # The job has just ended.
                children = Path(f"/proc/{self.worker.pid}/task/{self.worker.pid}/children")
                job = max([job, *map(rig.peak_megabytes, children.read_text().split())])
            time.sleep(0.1)
        if fault == "readings hours late":
            self._deliver_after_the_run(day)
        served = self.api.client.get("/v1/networks/river/stations/g01/forecast")
        served.raise_for_status()
        return {
            "CPU seconds": self._cpu_seconds() - cpu,
            "job MB": job,
            "worker MB": rig.peak_megabytes(self.worker.pid),
            "API MB": rig.peak_megabytes(self.api.pid),
        }

    def _post(self, day: date) -> None:
        """A reading long ago, which no file has."""
        reading = {"station_id": "g01", "date": str(day - timedelta(4000)), "value": day.day / 100}
        self.api.client.post(
            "/v1/networks/river/observations",
            json={"observations": [reading]},
            headers={"X-API-Key": self.key},
        ).raise_for_status()
        self.posted[reading["date"]] = reading["value"]

    def _strike(self, fault: str) -> None:
        if fault.startswith(("worker", "Postgres")):
            time.sleep(self.rng.uniform(0, 6))
        if fault.startswith("worker"):
            self.worker.kill() if fault == "worker killed" else self.worker.terminate()
            self.worker.wait()
            self.worker = self.stack.enter_context(rig.running("worker"))
        if fault == "Postgres crashes":
            server = EmbeddedPostgres(self.home)
            server._run("pg_ctl", "stop", "--pgdata", server._data, "--mode", "immediate")

    def _busy(self) -> bool:
        with suppress(sa.exc.OperationalError):
            return bool(_count(self.database, _AUDIT["runs left unfinished"])) or bool(
                _count(self.database, "SELECT FROM procrastinate_jobs")
            )
        return True

    def _cpu_seconds(self) -> float:
        """The worker's, with its finished jobs'."""
        fields = Path(f"/proc/{self.worker.pid}/stat").read_text().split()
        return sum(map(int, fields[13:17])) / os.sysconf("SC_CLK_TCK")

    def audit(self, nights: int) -> dict[str, int]:
        deadline = time.monotonic() + 120
        waiting = _AUDIT["alerts not sent"], _AUDIT["networks with untold alerts"]
        while any(_count(self.database, each) for each in waiting) and time.monotonic() < deadline:
            time.sleep(1)
        found = {name: _count(self.database, query) for name, query in _AUDIT.items()}
        dates = _count(self.database, "SELECT DISTINCT network_id, reference_date FROM runs")
        stored = self.api.client.get(
            "/v1/networks/river/stations/g01/observations",
            params={"start": min(self.posted), "end": max(self.posted), "limit": 1000},
        ).json()["items"]
        return found | {
            "nights absent": 2 * nights - dates,
            "late readings left out of a forecast": self.unused,
            "readings of files lost or not revised": self._unlike(_FIRST + timedelta(nights - 1)),
            "posted readings lost": len(
                self.posted.items() - {(r["date"], r["value"]) for r in stored}
            ),
            "alerts doubled": len(self.hook.heard) - len(set(self.hook.heard)),
        }

    def _unlike(self, last: date) -> int:
        """The readings up to `last` that are not stored as the files last had them."""
        count = 0
        with self.database.engine.connect() as connection:
            for name, tables in READINGS.items():
                stored = read_inputs(connection, network_named(connection, name))
                for table in tables:
                    rows = self.networks.tables[self.home / name / f"{table}.csv"][0]
                    rows, column = rows[rows["date"] <= pd.Timestamp(last)], value_column(rows)
                    own = stored[table].astype({"station_id": str})
                    both = rows.merge(own, "left", list(rows.columns.drop(column)))
                    count += int(
                        (~((both[f"{column}_x"] - both[f"{column}_y"]).abs() < 1e-9)).sum()
                    )
        return count


def _count(database: Database, query: str) -> int:
    return rig.scalar(database, f"SELECT count(*) FROM ({query}) found")


def _drawn_faults(rng: random.Random, nights: int) -> list[str]:
    """For each night. Every fault has its turn before any comes again."""
    faults, pack = [""] * nights, []
    prone = range(1, nights - _SOUND_NIGHTS)
    for night in rng.sample(prone, round(_FAULTY_SHARE * len(prone))):
        pack = pack or rng.sample(_FAULTS, len(_FAULTS))
        faults[night] = pack.pop()
    return faults


def soak(nights: int = 365, seed: int = 0) -> None:
    with ExitStack() as stack:
        service = _Soak(stack, nights, seed)
        faults = _drawn_faults(service.rng, nights)
        costs = {}
        for n, fault in enumerate(faults):
            cost = service.night(_FIRST + timedelta(n), fault)
            print(n, fault, cost, file=sys.stderr)
            # A night after a fault may have more to make up.
            if n and not fault and not faults[n - 1]:
                costs[n] = cost
        found = service.audit(nights)
        with service.database.engine.connect() as connection:
            outcomes = connection.execute(sa.text("SELECT status, error FROM runs")).all()
    print(f"\nFaults: {dict(Counter(filter(None, faults)))}")
    print(f"Runs: {dict(Counter(outcomes))}.")
    print(f"Alerts sent: {len(service.hook.heard)}. Messages: {service.hook.messages}.")
    table = pd.DataFrame(costs).T
    quarters = table.groupby(table.index * 4 // nights + 1).median().rename_axis("quarter")
    show("The median night without a fault", quarters, 1)
    show("Audit", pd.DataFrame({"count": found}))
    sys.exit(any(found.values()))


if __name__ == "__main__":
    soak(*map(int, sys.argv[1:]))
