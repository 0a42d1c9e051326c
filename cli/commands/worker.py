"""feedsieve worker"""

import logging
import sys

import click

from feedsieve.cli.options import settings_option
from feedsieve.cli.output import exit_status
from feedsieve.config import Settings, SettingsError
from feedsieve.streams.agents.stage_list import STAGES
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.monitoring.logs import configure_logging


@click.command("worker")
@click.option("--stages", default="", metavar="A,B", help=f"Run only some of: {', '.join(STAGES)}.")
@settings_option
def command(stages: str, settings: Settings) -> None:
    """Run the agents, and create any missing topics.

    Any number of workers share the work. SIGTERM or Ctrl-C finishes what is in flight and exits 0.
    """
    # Here, so that `feedsieve --help` does not load Faust.
    from feedsieve.streams.worker.process import run_until_signalled
    from feedsieve.streams.worker.run import run_worker

    wanted = stages.replace(",", " ").split()
    configure_logging(settings.logging)
    try:
        run_until_signalled(lambda stopping: run_worker(settings, wanted, stopping))
    except (SettingsError, UnavailableError) as error:
        if settings.logging.format != "json":
            raise
        logging.getLogger("feedsieve.worker").error("%s", error)
        sys.exit(exit_status(error))
