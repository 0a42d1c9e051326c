"""feedsieve config"""

import json
import logging
from pathlib import Path

import click
import tomli_w

from feedsieve.cli.options import json_option, settings_file_option
from feedsieve.cli.output import complain, say
from feedsieve.config.showing import shown
from feedsieve.streams.worker.reload.files import SettingsFiles


class _Notices(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.lines.append(record.getMessage())


@click.group("config")
def command() -> None:
    """Check the settings, or print them. Neither connects to anything."""


@command.command("check")
@settings_file_option
def check(path: Path | None) -> None:
    """Validate the files and variables as a worker does before it connects.

    Your filters, scorer and author source are imported and created, and not opened. A setting that cannot take effect
    is told on standard error, and is no failure.
    """
    from feedsieve.streams.worker.preflight import build_parts  # here, so that `feedsieve --help` stays quick

    settings = SettingsFiles(path).at_start.settings()
    logging.getLogger("feedsieve").addHandler(notices := _Notices())
    build_parts(settings, ())
    for line in notices.lines:
        complain(f"notice: {line}")
    say(f"The settings are valid. Their digest is {settings.digest}.")


@command.command("show")
@settings_file_option
@json_option
def show(path: Path | None, as_json: bool) -> None:
    """Print what the defaults, the files and the variables come to, with its digest and without secrets."""
    document = shown(SettingsFiles(path).at_start.settings())
    click.echo(json.dumps(document) if as_json else tomli_w.dumps(document).rstrip())
