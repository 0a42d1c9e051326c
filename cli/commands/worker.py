"""feedsieve worker"""

import logging
import sys
from pathlib import Path

import click

from feedsieve.cli.options import settings_file_option
from feedsieve.cli.output import exit_status
from feedsieve.config import SettingsError
from feedsieve.streams.agents.stage_list import STAGES
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.monitoring.logs import configure_logging


@click.command("worker")
@click.option("--stages", default="", metavar="A,B", help=f"Run only some of: {', '.join(STAGES)}.")
@settings_file_option
def command(stages: str, path: Path | None) -> None:
    """Run the agents, and create any missing topics.

    Any number of workers share the work. SIGTERM or Ctrl-C finishes what is in flight and exits 0.
    A changed settings file or policy is taken up within seconds, and on SIGHUP.
    """
    # Here, so that `feedsieve --help` does not load Faust.
    from feedsieve.streams.worker.process import run_until_signalled
    from feedsieve.streams.worker.reload.files import SettingsFiles
    from feedsieve.streams.worker.run import run_worker

    wanted = stages.replace(",", " ").split()
    files = SettingsFiles(path)
    settings = files.at_start.settings()
    configure_logging(settings.logging)
    try:
        run_until_signalled(lambda stopping: run_worker(files, wanted, stopping))
    except (SettingsError, UnavailableError) as error:
        if settings.logging.format != "json":
            raise
        logging.getLogger("feedsieve.worker").error("%s", error)
        sys.exit(exit_status(error))
