"""Options and arguments that several commands share."""

import logging
import re
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click

from feedsieve.config import Settings, load_settings
from feedsieve.schemas import BadInputError, Id
from feedsieve.schemas.wire.json_records import checked_id
from feedsieve.streams.timing import now_ms

_UNIT_MS = {"s": 1000, "m": 60_000, "h": 3_600_000, "d": 86_400_000}

CONFIG_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
INPUT_FILE = click.Path(exists=True, dir_okay=False, allow_dash=True)


class _IdType(click.ParamType):
    name = "id"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Id:
        try:
            return checked_id(value, "the id")
        except BadInputError as error:
            self.fail(str(error), param, ctx)


class _TimeType(click.ParamType):
    """An age or an ISO time, as Unix milliseconds."""

    name = "time"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        if ago := re.fullmatch(r"(\d{1,9})([smhd])", value):
            return max(0, now_ms() - int(ago[1]) * _UNIT_MS[ago[2]])
        try:
            time = datetime.fromisoformat(value)
        except ValueError:
            self.fail("expected an age such as 30m, 2h or 1d, or a time such as 2026-01-31T12:00", param, ctx)
        return max(0, round((time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp() * 1000))


ID = _IdType()
TIME = _TimeType()


def check_period(since_ms: int, until_ms: int | None) -> None:
    if since_ms > now_ms():
        raise click.UsageError("--since is in the future; a time with no zone is in UTC")
    if until_ms is not None and until_ms <= since_ms:
        raise click.UsageError("--until must be later than --since, as in --since 2h --until 1h")


def load_quietly(path: Path | None) -> Settings:
    # Our own one-line errors say it better than the libraries' logs. The worker sets up its own logging.
    for library in ("aiokafka", "asyncio"):
        logging.getLogger(library).addHandler(logging.NullHandler())
    return load_settings(path)


def _load(context: click.Context, _: click.Parameter, path: Path | None) -> Settings:
    return load_quietly(path)


settings_option = click.option(
    "--config", "settings", type=CONFIG_FILE, callback=_load, metavar="TOML", help="A settings file."
)
settings_file_option = click.option("--config", "path", type=CONFIG_FILE, metavar="TOML", help="A settings file.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line, and nothing else.")
file_argument = click.argument("file", type=INPUT_FILE)
