"""feedsieve import"""

import asyncio
import contextlib
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import click
from click.decorators import FC

from feedsieve.cli.files.documents import InputFile
from feedsieve.cli.importers.choices import ROLES, Choices
from feedsieve.cli.importers.formats import gather, read_posts
from feedsieve.cli.importers.labels import Labels
from feedsieve.cli.importers.mastodon.servers import ServerBlocks
from feedsieve.cli.importers.reader import Reading
from feedsieve.cli.importers.requests import requests_of
from feedsieve.cli.importers.sending import send_labels, send_posts
from feedsieve.cli.importers.viewers import features_beside
from feedsieve.cli.options import ID, INPUT_FILE, settings_option
from feedsieve.cli.output import ProgressCounter, complain
from feedsieve.config import Settings, SettingsError
from feedsieve.schemas.codec import to_json_line
from feedsieve.schemas.model.ids import Id
from feedsieve.schemas.model.records import Record

# So a direct message is addressed to no viewer, and is stored as dropped.
_NOBODY = 0


class _ViewerFile(click.ParamType):
    """A path, and the list that it is for if it is given as blocks=FILE."""

    name = "file"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[str, str | None]:
        role, _, path = value.partition("=")
        if role not in ROLES or not path or Path(value).exists():
            role, path = None, value
        return str(INPUT_FILE.convert(path, param, ctx)), ROLES.get(role)


def _files_option(flag: str, name: str, what: str, kind: click.ParamType = INPUT_FILE) -> Callable[[FC], FC]:
    return click.option(flag, name, type=kind, multiple=True, metavar="FILE", help=f"{what} May be repeated.")


@click.command("import")
@click.argument("file", type=INPUT_FILE, required=False)
@click.option("--user-id", type=ID, metavar="ID", help="The viewer whose feed this is. Required for requests.")
@click.option("--mute", "mutes", multiple=True, metavar="WORD", help="A word that the viewer muted. May be repeated.")
@_files_option(
    "--viewer",
    "viewer_files",
    "The viewer's preferences, filters, blocks, mutes or follows. For a bare list of accounts, "
    "write blocks=FILE, mutes=FILE or follows=FILE.",
    _ViewerFile(),
)
@_files_option("--labels", "label_files", "A Bluesky labeler's labels, or a shared list.")
@_files_option("--server-blocks", "server_files", "A Mastodon administrator's domain blocks, to print as settings.")
@click.option("--home", is_flag=True, help="FILE is the viewer's home timeline, so its posts are in network.")
@click.option(
    "--send-posts", "sends_posts", is_flag=True, help="Send the posts to the posts table, and print no request."
)
@click.option("--send-labels", "sends_labels", is_flag=True, help="Send --labels to the labels table, and print none.")
@settings_option
def command(
    file: str | None,
    user_id: Id | None,
    mutes: tuple[str, ...],
    viewer_files: tuple[tuple[str, str | None], ...],
    label_files: tuple[str, ...],
    server_files: tuple[str, ...],
    home: bool,
    sends_posts: bool,
    sends_labels: bool,
    settings: Settings,
) -> None:
    """Turn saved posts and lists of X, Bluesky or Mastodon into requests, records or settings.

    FILE holds API responses, a capture of a stream or an archive's posts, gzipped or not; - is
    standard input. The posts become one request, timed at the newest of them, or several where one
    would pass a limit. Requests are printed as JSON Lines. With no FILE, --viewer prints the viewer's
    record, --labels prints label records, and --server-blocks prints rules in TOML.

    \b
      feedsieve import search.jsonl.gz --user-id 1 --mute spoilers | feedsieve filter -
      feedsieve import timeline.json --user-id did:plc:abc --viewer preferences.json
      feedsieve import --viewer block.js --viewer mute.js --viewer following.js
      feedsieve import jetstream.jsonl --send-posts
      feedsieve import --labels list.json --send-labels
      feedsieve import --server-blocks domain_blocks.csv >> feedsieve.toml
    """
    viewer_paths = [path for path, _ in viewer_files]
    is_for_viewer = user_id is not None or mutes or viewer_files or home
    if [file, *viewer_paths, *label_files, *server_files].count("-") > 1:
        raise click.UsageError("Only one file can be standard input.")
    if server_files:
        if file or is_for_viewer or label_files or sends_posts or sends_labels:
            raise click.UsageError("--server-blocks prints settings, and goes with no other file or option.")
        return _print_server_blocks(_opened(server_files, settings))
    if sends_labels or (label_files and file is None):
        if not label_files or file or is_for_viewer or sends_posts:
            raise click.UsageError("Label records are for every viewer: give --labels, and no FILE or viewer.")
        return _give_labels(Labels(_opened(label_files, settings)), settings if sends_labels else None)
    if sends_posts:
        if file is None:
            raise click.UsageError("Missing argument 'FILE'.")
        if is_for_viewer or label_files:
            raise click.UsageError(
                "Stored posts are for every viewer: leave out --user-id, --mute, --viewer, --labels and --home."
            )
        return _send(Reading(InputFile(file, settings.limits), _NOBODY, is_for_table=True), settings)
    if file is None and not viewer_files:
        raise click.UsageError("Missing argument 'FILE', or --viewer, --labels or --server-blocks.")
    if file is not None and user_id is None:
        raise click.UsageError("Missing option '--user-id'.")

    roles = {path: role for path, role in viewer_files if role}
    choices = Choices(_opened(viewer_paths, settings), roles, mutes, settings.policy, has_posts=file is not None)
    labels = Labels(_opened(label_files, settings))
    are_labels_read = gather("labels", labels)
    choices.known_labels.update(record["label"] for record in labels.records())
    if not (gather("viewer", choices) and are_labels_read):
        sys.exit(1)  # anything printed would pass for a viewer who has muted nothing
    if file is None or user_id is None:
        print(to_json_line({"user_features": choices.features}), flush=True)
        return _exit_for(choices.files)
    reading = Reading(InputFile(file, settings.limits), user_id, home)
    labels.put_on_posts(reading.notices)
    with _posts_in(reading) as posts:
        for request in requests_of(posts, reading, partial(features_beside, choices, reading)):
            print(to_json_line(request), flush=True)
    _exit_for([*choices.files, *labels.files, reading.file])


def _opened(paths: Sequence[str], settings: Settings) -> list[InputFile]:
    return [InputFile(path, settings.limits) for path in paths]


def _exit_for(files: list[InputFile]) -> None:
    sys.exit(1 if any(file.bad_count for file in files) else 0)


def _print_server_blocks(files: list[InputFile]) -> None:
    if gather("servers", blocks := ServerBlocks(files)):
        print("\n" + blocks.as_toml(), end="", flush=True)  # the file that it is added to may lack a last line end
    _exit_for(files)


def _give_labels(labels: Labels, send_with: Settings | None) -> None:
    if not gather("labels", labels):
        sys.exit(1)
    if send_with:
        print(f"Labels sent: {asyncio.run(send_labels(labels, send_with)):,}.", file=sys.stderr)
    else:
        for record in labels.records():
            print(to_json_line(record))
    _exit_for(labels.files)


def _send(reading: Reading, settings: Settings) -> None:
    if not settings.posts.enabled:
        raise SettingsError("--send-posts needs posts.enabled, here and on the workers")
    with _posts_in(reading) as posts:
        sent, deleted = asyncio.run(send_posts(posts, reading, settings))
    print(f"Posts sent: {sent:,}. Deleted: {deleted:,}.", file=sys.stderr)
    _exit_for([reading.file])


@contextlib.contextmanager
def _posts_in(reading: Reading) -> Iterator[Iterator[Record]]:
    """Afterwards it says what the user should know of them."""
    source, progress = reading.file, ProgressCounter("posts read")

    def posts() -> Iterator[Record]:
        for post in read_posts(reading):
            progress.advance()
            yield post | {"in_network": True} if reading.is_home else post

    yield posts()
    for remark, count in (+reading.remarks).items():
        complain(f"{source.name}, {count:,} of {progress.count:,} posts: {remark}")
    for what, count in (+reading.passed_over).items():
        complain(f"{source.name}: passed over: {what}: {count:,}")
    if not progress.count and not source.bad_count:
        complain(f"{source.name} holds no posts")
