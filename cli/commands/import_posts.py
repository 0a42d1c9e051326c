"""feedsieve import"""

import asyncio
import contextlib
import sys
from collections.abc import Iterator

import click

from feedsieve.cli.files.documents import InputFile
from feedsieve.cli.importers.formats import read_posts
from feedsieve.cli.importers.reader import Reading
from feedsieve.cli.importers.requests import requests_of
from feedsieve.cli.importers.sending import send_posts
from feedsieve.cli.importers.viewers import add_saved_preferences
from feedsieve.cli.options import ID, INPUT_FILE, settings_option
from feedsieve.cli.output import ProgressCounter, complain
from feedsieve.config import Settings, SettingsError
from feedsieve.schemas.codec import to_json_line
from feedsieve.schemas.model.ids import Id
from feedsieve.schemas.model.records import Record

# So a direct message is addressed to no viewer, and is stored as dropped.
_NOBODY = 0


@click.command("import")
@click.argument("file", type=INPUT_FILE, required=False)
@click.option("--user-id", type=ID, metavar="ID", help="The viewer whose feed this is. Required for requests.")
@click.option("--mute", "mutes", multiple=True, metavar="WORD", help="A word that the viewer muted. May be repeated.")
@click.option(
    "--viewer",
    "viewer_files",
    type=INPUT_FILE,
    multiple=True,
    metavar="FILE",
    help="The viewer's saved Bluesky preferences or Mastodon filters. May be repeated.",
)
@click.option("--home", is_flag=True, help="FILE is the viewer's home timeline, so its posts are in network.")
@click.option("--send-posts", "sends", is_flag=True, help="Send the posts to the posts table, and print no request.")
@settings_option
def command(
    file: str | None,
    user_id: Id | None,
    mutes: tuple[str, ...],
    viewer_files: tuple[str, ...],
    home: bool,
    sends: bool,
    settings: Settings,
) -> None:
    """Turn saved posts of X, Bluesky or Mastodon into requests.

    FILE holds API responses, a capture of a stream or an X archive's tweets.js, gzipped or not; - is
    standard input. The posts become one request, timed at the newest of them, or several where one
    would pass a limit. Requests are printed as JSON Lines. With --viewer and no FILE, the viewer's
    record is printed instead.

    \b
      feedsieve import search.jsonl.gz --user-id 1 --mute spoilers | feedsieve filter -
      feedsieve import timeline.json --user-id did:plc:abc --viewer preferences.json
      feedsieve import jetstream.jsonl --send-posts
    """
    if sends:
        if file is None:
            raise click.UsageError("Missing argument 'FILE'.")
        if user_id is not None or mutes or viewer_files or home:
            raise click.UsageError(
                "Stored posts are for every viewer: leave out --user-id, --mute, --viewer and --home."
            )
        return _send(Reading(InputFile(file, settings.limits), _NOBODY, is_for_table=True), settings)
    if file is None and not viewer_files:
        raise click.UsageError("Missing argument 'FILE', or --viewer.")
    if file is not None and user_id is None:
        raise click.UsageError("Missing option '--user-id'.")
    if [file, *viewer_files].count("-") > 1:
        raise click.UsageError("Only one file can be standard input.")

    features: Record = {"muted_keywords": list(mutes)} if mutes else {}
    sources = [InputFile(path, settings.limits) for path in viewer_files]
    for source in sources:
        before = to_json_line(features)
        add_saved_preferences(features, source, settings.policy)
        if source.bad_count and to_json_line(features) == before:
            sys.exit(1)  # anything printed would pass for a viewer who has muted nothing
    if file is None or user_id is None:
        print(to_json_line({"user_features": features}), flush=True)
    else:
        sources.append(InputFile(file, settings.limits))
        _print_requests(Reading(sources[-1], user_id, home), features)
    sys.exit(1 if any(source.bad_count for source in sources) else 0)


def _print_requests(reading: Reading, features: Record) -> None:
    with _posts_in(reading) as posts:
        for request in requests_of(posts, reading, features):
            print(to_json_line(request), flush=True)


def _send(reading: Reading, settings: Settings) -> None:
    if not settings.posts.enabled:
        raise SettingsError("--send-posts needs posts.enabled, here and on the workers")
    with _posts_in(reading) as posts:
        sent, deleted = asyncio.run(send_posts(posts, reading, settings))
    print(f"Posts sent: {sent:,}. Deleted: {deleted:,}.", file=sys.stderr)
    sys.exit(1 if reading.file.bad_count else 0)


@contextlib.contextmanager
def _posts_in(reading: Reading) -> Iterator[Iterator[Record]]:
    """Afterwards it says what the user should know of them."""
    source, progress = reading.file, ProgressCounter("posts read")

    def posts() -> Iterator[Record]:
        for post in read_posts(reading):
            progress.advance()
            yield post | {"in_network": True} if reading.is_home else post

    yield posts()
    for remark, count in reading.remarks.items():
        complain(f"{source.name}, {count:,} of {progress.count:,} posts: {remark}")
    if not progress.count and not source.bad_count:
        complain(f"{source.name} holds no posts")
