"""feedsieve check"""

import sys

import click

from feedsieve.cli.files.documents import InputFile
from feedsieve.cli.options import file_argument, json_option, settings_option
from feedsieve.cli.output import complain, print_table, say
from feedsieve.cli.request_files import read_requests
from feedsieve.cli.running import FileRun
from feedsieve.config import Settings
from feedsieve.schemas import Checked
from feedsieve.schemas.codec import to_json_line
from feedsieve.schemas.model.records import Cause, Record
from feedsieve.streams.pipeline.messages import CHECK


@click.command("check")
@file_argument
@json_option
@settings_option
def command(file: str, as_json: bool, settings: Settings) -> None:
    """Say of each candidate whether its viewer may see it, with no services.

    FILE holds requests, as for `filter`. Each post gets show, warn or hide, with every cause.
    Nothing is ranked, and no post goes for its age or for having been seen.
    """
    source, count = InputFile(file, settings.limits), 0
    with FileRun(source, {"the settings": settings}) as run:
        for place, request in read_requests(source, default_id=CHECK):
            count += 1
            if checked := run.checked(place, request):
                if as_json:
                    print(to_json_line(checked), flush=True)
                else:
                    _show(request, checked)
    if not count and not source.bad_count:
        complain(f"{source.name} holds no requests")
    sys.exit(1 if source.bad_count else 0)


def _show(request: Record, checked: Checked) -> None:
    say(f"For viewer {request['user_id']}", "bold")
    if checked["degraded"]:
        say(f"Degraded: {', '.join(checked['degraded'])} failed", "bold red")
    rows = ((one["tweet_id"], one["action"], ", ".join(map(_in_words, one["causes"]))) for one in checked["posts"])
    print_table(["post", "action", "causes"], rows)
    say()


def _in_words(cause: Cause) -> str:
    return cause["cause"] + ("" if cause["on"] == "post" else f" on its {cause['on']}")
