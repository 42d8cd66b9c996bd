"""Commands that keep running: serve, worker, scheduler."""

import os
from typing import Annotated

import typer

from gaugecast.errors import InputError
from service.cli.terminal import database, say

commands = typer.Typer()
Host = Annotated[str, typer.Option(help="The address to listen on.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")]


@commands.command()
def serve(
    port: Port = 8000,
    host: Host = "127.0.0.1",
    api: Annotated[bool, typer.Option(help="Answer HTTP requests.")] = True,
    scheduler: Annotated[bool, typer.Option(help="Queue the runs that are due.")] = True,
    worker: Annotated[bool, typer.Option(help="Carry out queued jobs.")] = True,
    api_workers: Annotated[
        int, typer.Option(min=1, max=64, help="Processes that answer HTTP; at most one a core.")
    ] = 1,
) -> None:
    """Run the API, the scheduler and a worker."""
    from gaugecast.core.environment import read_environment
    from service.api_workers import check_connections
    from service.processes import address, listen, run_parts

    if not (api or scheduler or worker):
        raise InputError("Every part is left out. Keep one of --api, --scheduler and --worker.")
    if api_workers > 1 and not api:
        raise InputError("--api-workers needs the API. Leave out either it or --no-api.")
    listener = listen(host, port) if api else None
    with database() as opened:
        check_connections(opened, api_workers)
        say(f"Serving on {address(listener)}" if listener else f"Started as process {os.getpid()}")
        run_parts(
            opened,
            read_environment(),
            listener=listener,
            scheduler=scheduler,
            worker=worker,
            api_workers=api_workers,
        )


@commands.command()
def worker() -> None:
    """Carry out queued jobs. Run as many as you like, on any machines."""
    serve(api=False, scheduler=False)


@commands.command()
def scheduler() -> None:
    """Queue the runs that are due."""
    serve(api=False, worker=False)
