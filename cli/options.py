"""Options and arguments that several commands share."""

import logging
from pathlib import Path
from typing import Any

import click

from feedsieve.config import Settings, load_settings
from feedsieve.schemas import BadInputError, Id
from feedsieve.schemas.wire.json_records import checked_id

CONFIG_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
INPUT_FILE = click.Path(exists=True, dir_okay=False, allow_dash=True)


class _IdType(click.ParamType):
    name = "id"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Id:
        try:
            return checked_id(value, "the id")
        except BadInputError as error:
            self.fail(str(error), param, ctx)


ID = _IdType()


def _load(context: click.Context, _: click.Parameter, path: Path | None) -> Settings:
    # Our own one-line errors say it better than the libraries' logs. The worker sets up its own logging.
    for library in ("aiokafka", "asyncio"):
        logging.getLogger(library).addHandler(logging.NullHandler())
    return load_settings(path)


settings_option = click.option(
    "--config", "settings", type=CONFIG_FILE, callback=_load, metavar="TOML", help="A settings file."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line, and nothing else.")
file_argument = click.argument("file", type=INPUT_FILE)
