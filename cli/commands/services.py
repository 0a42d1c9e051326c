"""feedsieve services"""

import shlex
import sys

import click

from feedsieve.sandbox.background import bring_up, services_folder, take_down


@click.group("services")
def command() -> None:
    """Start or stop a local Kafka and Redis, with no Docker."""


@command.command()
def up() -> None:
    """Start them on free loopback ports, unless they are running.

    Prints the lines that point the other commands at them:

    \b
      eval "$(feedsieve services up)"
    """
    print("Starting Kafka and Redis...", file=sys.stderr)
    for name, value in bring_up().items():
        print(f"export {name}={shlex.quote(value)}")
    print(f"Their data and logs are in {services_folder()}. `feedsieve services down` stops them.", file=sys.stderr)


@command.command()
def down() -> None:
    """Stop them, and delete their data."""
    print("Stopped Kafka and Redis." if take_down() else "They were not running.", file=sys.stderr)
