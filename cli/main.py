"""The entry point: finds the command, and turns known failures into one line and an exit status."""

import gc
import importlib
import os
import signal
import sys
from typing import Any

import click

from feedsieve.cli.output import complain, exit_status
from feedsieve.config import SettingsError
from feedsieve.streams.errors import UnavailableError

# Imported on demand, so that `filter` does not wait for Faust to load.
_COMMANDS = {
    "demo": "demo",
    "filter": "filter_file",
    "check": "check",
    "import": "import_posts",
    "compare": "compare",
    "services": "services",
    "config": "config",
    "provision": "provision",
    "worker": "worker",
    "send": "send",
    "feeds": "feeds",
    "export": "export",
    "why": "why",
    "inspect": "inspect_tables",
    "dead-letters": "dead_letters",
    "copy-redis": "copy_redis",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"feedsieve.cli.commands.{_COMMANDS[cmd_name]}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        gc.set_threshold(50_000)  # parsing JSON makes many containers and no cycles
        try:
            return super().invoke(ctx)
        except (SettingsError, UnavailableError) as error:
            complain(str(error))
            sys.exit(exit_status(error))
        except KeyboardInterrupt:
            sys.exit(128 + signal.SIGINT)
        except BrokenPipeError:
            os._exit(128 + signal.SIGPIPE)  # as after `| head`; a normal exit would try to flush again


@click.group(
    "feedsieve", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(package_name="feedsieve", message="feedsieve %(version)s")
def main() -> None:
    """Decides what must not be in a person's feed.

    Start with `feedsieve demo`. Settings come from the defaults, then a TOML file (--config or
    FEEDSIEVE_CONFIG), then FEEDSIEVE_* variables.

    \b
    Exit status: 0 done; 1 some input was bad or failed, and the rest was done;
    2 a wrong call or setting; 3 a service is unreachable or gave no answer.
    """
