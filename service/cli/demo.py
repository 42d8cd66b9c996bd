"""The command `demo`."""

from datetime import UTC, datetime, timedelta

import typer

from gaugecast.errors import SimulationError
from gaugecast.models.kinds import KIND_NAMES, kind_named
from service.cli.networks import run_now
from service.cli.serving import Host, Port
from service.cli.terminal import database, say

commands = typer.Typer()
_DEMO_NIGHTS = 3


@commands.command()
def demo(port: Port = 8000, host: Host = "127.0.0.1") -> None:
    """Make example networks with simulated sensors, run some nights and serve them. Offline."""
    from gaugecast.core.environment import read_environment
    from gaugecast.core.kind import DailyKind
    from gaugecast.store.inputs import read_stations
    from gaugecast.store.networks import network_named
    from gaugecast.store.runs import published_run
    from service.processes import address, listen, run_parts
    from workers.pull import add_network

    listener = listen(host, port)
    environment = read_environment()
    now = datetime.now(UTC)
    paths = ["/", "/docs", "/v1/networks"]
    with database() as opened:
        for kind in map(kind_named, KIND_NAMES):
            name = f"demo-{kind.name}"
            last_day = now.date() - timedelta(days=0 if kind.demo_reads_at_midnight else 1)
            folder = environment.home / "demo" / name
            say(f"Making {name}, whose sensors are simulated, in {folder}")
            folder.mkdir(parents=True, exist_ok=True)
            try:
                kind.write_demo(folder, last_day=last_day)
            except SimulationError as error:
                say(f"Warning: {name} is left out. {error}")
                continue
            add_network(opened.engine, kind, folder, name, now=now)
            for back in reversed(range(_DEMO_NIGHTS if isinstance(kind, DailyKind) else 1)):
                day = last_day - timedelta(days=back)
                with opened.engine.connect() as connection:
                    network = network_named(connection, name)
                    done = published_run(connection, network, on=day)
                    station_id = read_stations(connection, network)["station_id"][0]
                if not done:
                    run_now(opened.engine, name, day)
            paths.append(f"/v1/networks/{name}/stations/{station_id}/forecast")
        print("\nThe demo is ready. Its sensor readings are simulated. Try:")
        print("\n".join(f"  {address(listener)}{path}" for path in paths))
        print("Press Ctrl-C to stop.", flush=True)
        run_parts(opened, environment, listener=listener, scheduler=True, worker=True)
