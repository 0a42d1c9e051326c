"""feedsieve import"""

import hashlib
import sys
from collections.abc import Iterable, Iterator

import click

from feedsieve.cli.files.documents import InputFile
from feedsieve.cli.options import ID, file_argument, settings_option
from feedsieve.cli.output import Progress, complain
from feedsieve.cli.x_api.responses import link_threads, read_candidates
from feedsieve.config import Settings
from feedsieve.schemas.codec import to_json_line
from feedsieve.schemas.records import Record
from feedsieve.schemas.snowflake import time_in


@click.command("import")
@file_argument
@click.option("--user-id", type=ID, required=True, metavar="N", help="The viewer whose feed this is.")
@click.option("--mute", "mutes", multiple=True, metavar="WORD", help="A word that the viewer muted. May be repeated.")
@settings_option
def command(file: str, user_id: int, mutes: tuple[str, ...], settings: Settings) -> None:
    """Turn saved X API responses into requests.

    FILE holds v1.1 or v2 timelines, search pages, a stream or twarc's flattened form, gzipped or not;
    - is standard input. The posts become one request, timed at the newest of them, or several where one
    would pass a limit. Requests are printed as JSON Lines.

    \b
      feedsieve import search.jsonl.gz --user-id 1 --mute spoilers | feedsieve filter -
    """
    source, requests = InputFile(file, settings.limits), 0
    for candidates in _linked_batches(read_candidates(source), settings):
        times = [post.get("created_at_ms") or time_in(post["tweet_id"]) for post in candidates]
        request = {
            "user_id": user_id,
            "requested_at_ms": max(times),
            "user_features": {"muted_keywords": list(mutes)} if mutes else {},
            "candidates": candidates,
        }
        digest = hashlib.sha256(to_json_line(request).encode()).hexdigest()[:12]
        print(to_json_line({"request_id": f"import-{digest}", **request}), flush=True)
        requests += 1
    if not requests and not source.bad_count:
        complain(f"{source.name} holds no posts")
    sys.exit(1 if source.bad_count else 0)


def _linked_batches(candidates: Iterable[Record], settings: Settings) -> Iterator[list[Record]]:
    for batch in _batches(candidates, settings, Progress("posts read")):
        link_threads(batch, settings.limits.post_list_items)
        yield from _batches(batch, settings, Progress("posts linked"))  # their ancestors have made them larger


def _batches(candidates: Iterable[Record], settings: Settings, progress: Progress) -> Iterator[list[Record]]:
    batch, size = list[Record](), 0
    for candidate in candidates:
        progress.advance()
        batch.append(candidate)
        size += len(to_json_line(candidate))
        if len(batch) == settings.limits.candidates or size > settings.limits.message_bytes // 2:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
