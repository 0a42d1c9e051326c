"""feedsieve filter"""

import sys

import click

from feedsieve.cli.feed_view import show_feed
from feedsieve.cli.files.documents import InputFile
from feedsieve.cli.options import file_argument, json_option, settings_option
from feedsieve.cli.output import ProgressCounter, complain
from feedsieve.cli.request_files import read_requests
from feedsieve.cli.running import FileRun
from feedsieve.config import Settings
from feedsieve.schemas.codec import to_json_line
from feedsieve.schemas.compiled import COMPILED, SLOW_PATH_NOTICE


@click.command("filter")
@file_argument
@json_option
@settings_option
def command(file: str, as_json: bool, settings: Settings) -> None:
    """Run requests through every filter, with no services.

    FILE is JSON, a JSON array, JSON Lines or an Avro container, gzipped or not; - is standard input.
    With --json each feed also has `removed`: every removed post, with its filter and reason.
    """
    source, progress = InputFile(file, settings.limits), ProgressCounter("requests done")
    if not COMPILED:
        complain(SLOW_PATH_NOTICE)
    with FileRun(source, {"the settings": settings}) as run:
        for place, request in read_requests(source):
            if not (results := run.results(place, request)):
                continue
            (result,) = results
            if as_json:
                shadowed = {"shadowed": result.shadowed} if result.shadowed else {}
                print(to_json_line({**result.feed, "removed": result.removed, **shadowed}), flush=True)
            else:
                show_feed(result.feed, request, result.removed + result.shadowed)
            progress.advance()
    if not progress.count and not source.bad_count:
        complain(f"{source.name} holds no requests")
    sys.exit(1 if source.bad_count else 0)
