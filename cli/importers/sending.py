"""Sends what a file holds to the posts table, or the labels table."""

import asyncio
from collections.abc import Awaitable, Iterable
from itertools import islice

from feedsieve.cli.files.documents import InputFile
from feedsieve.cli.importers.labels import Labels
from feedsieve.cli.importers.reader import Reading
from feedsieve.cli.importers.requests import requests_of
from feedsieve.config import Settings
from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.records import Record
from feedsieve.streams.client import Client

_IN_FLIGHT = 500


async def send_posts(posts: Iterable[Record], reading: Reading, settings: Settings) -> tuple[int, int]:
    """Gives how many posts were sent, and how many deleted. A deletion may be of a post from an earlier file."""
    notices, sent = reading.notices, 0
    async with Client(settings) as client:
        for request in requests_of(posts, reading):
            latest = {str(post["tweet_id"]): post for post in request["candidates"]}
            sends = ((key, client.send_post(post)) for key, post in latest.items() if not notices.is_deleted(key))
            sent += await _count_sent(sends, "post", reading.file)
        deleted = {one: None for key in notices.on_posts if notices.is_deleted(key) for one in notices.versions_of(key)}
        return sent, await _count_sent(((key, client.delete_post(key)) for key in deleted), "post", reading.file)


async def send_labels(labels: Labels, settings: Settings) -> int:
    async with Client(settings) as client:
        sends = ((f"{one['label']} on {one['target_id']}", client.send_label(one)) for one in labels.records())
        return await _count_sent(sends, "label", labels.file)


async def _count_sent(sends: Iterable[tuple[str, Awaitable[None]]], what: str, file: InputFile) -> int:
    count, waiting = 0, iter(sends)
    while some := dict(islice(waiting, _IN_FLIGHT)):
        for key, error in zip(some, await asyncio.gather(*some.values(), return_exceptions=True), strict=True):
            if isinstance(error, BadInputError):
                file.reject(f"{what} {key}", error)
            elif error:
                raise error
            count += not error
    return count
