"""Commands on how alerts reach people: alerts test."""

from typing import TYPE_CHECKING, Annotated

import typer

from gaugecast.errors import GaugecastError, InputError
from service.cli.terminal import NetworkName, database

if TYPE_CHECKING:
    from gaugecast.night.config import NetworkConfig

commands = typer.Typer()
alerts = typer.Typer(help="Try out how alerts reach people.", no_args_is_help=True)
commands.add_typer(alerts, name="alerts")


@alerts.command("test")
def send_trial(
    name: NetworkName,
    webhook: Annotated[bool, typer.Option(help='Post the event "test" to the webhook too.')] = True,
) -> None:
    """Send a test message to each of a network's addresses, and say what became of it."""
    from concurrent.futures import ThreadPoolExecutor

    from gaugecast.store.networks import network_named
    from workers.messages.addresses import ALERTS_VARIABLE, Address, addresses_of
    from workers.messages.courier import deliver
    from workers.messages.news import trial_message
    from workers.pull import with_current_config
    from workers.webhooks import post_trial

    with database() as opened:
        with opened.engine.connect() as connection:
            network = network_named(connection, name)
        network = with_current_config(opened.engine, network)
    addresses, unset = addresses_of(network.config.notify)
    hook = network.config.webhook if webhook else None
    if not (addresses or unset or hook):
        raise InputError(
            f"{name} has no address to send to. Put one in "
            f"{network.config.notify.variable or ALERTS_VARIABLE}, such as "
            "mailtos://user:password@example.org?to=duty@example.org"
        )

    def try_out(address: Address) -> tuple[str, str | None]:
        message = trial_message(network, alerts=address.alerts, faults=address.faults)
        return address.label, deliver(address.url, message).error

    with ThreadPoolExecutor(4) as pool:
        errors = unset | dict(pool.map(try_out, addresses))
    if hook:
        errors["the webhook"] = post_trial(hook, name)
    for label, error in errors.items():
        print(f"{label}: {f'FAILED. {error}' if error else 'sent'}")
    if failures := sum(map(bool, errors.values())):
        raise GaugecastError(f"{failures} of {len(errors)} failed.")


def address_faults(config: "NetworkConfig") -> list[str]:
    """What is wrong with a network's addresses in this environment. Nothing is sent."""
    from workers.messages.addresses import addresses_of
    from workers.messages.courier import deliver

    addresses, unset = addresses_of(config.notify)
    errors = unset | {address.label: deliver(address.url, None).error for address in addresses}
    return [f"Messages, {label}: {error}" for label, error in errors.items() if error]
