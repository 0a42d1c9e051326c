"""feedsieve services"""

import shlex
import sys

import click

from feedsieve.sandbox.background import bring_up, cluster_servers, services_folder, take_down


@click.group("services")
def command() -> None:
    """Start or stop a local Kafka and Redis, with no Docker."""


@command.command()
@click.option("--cluster", is_flag=True, help="Three brokers, and a Redis Cluster of three primaries with replicas.")
def up(cluster: bool) -> None:
    """Start them on free loopback ports, unless they are running.

    Prints the lines that point the other commands at them:

    \b
      eval "$(feedsieve services up)"

    With --cluster it also lists each server's process id, so that you can kill or freeze one. Run it again to restart
    those that have stopped.
    """
    print("Starting Kafka and Redis...", file=sys.stderr)
    for name, value in bring_up(cluster).items():
        print(f"export {name}={shlex.quote(value)}")
    for name, pid in cluster_servers():
        print(f"  {name:18} process {pid}", file=sys.stderr)
    print(f"Their data and logs are in {services_folder()}. `feedsieve services down` stops them.", file=sys.stderr)


@command.command()
def down() -> None:
    """Stop them, and delete their data."""
    print("Stopped Kafka and Redis." if take_down() else "They were not running.", file=sys.stderr)
