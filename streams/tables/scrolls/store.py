"""The scrolls table: for each scroll, a hash from a page's name to that page. schemas/model/cursors.py names both.

A page is a header (its request's time, the page before it, its depth, its number of posts), its posts and their
thread ids. Under the empty name is the scroll's size in bytes.
A viewer's scrolls are listed under scrolls-of, so that they can be erased.
"""

import struct
from collections import defaultdict
from collections.abc import AsyncIterator, Mapping
from functools import cached_property

from feedsieve.config import Settings
from feedsieve.filters.engine.queries import Scroll, Scrolled, ScrollPage
from feedsieve.schemas import Id, Request
from feedsieve.schemas.model.cursors import NAME_BYTES, START, place_of
from feedsieve.schemas.model.ids import id_in_key
from feedsieve.schemas.model.records import NO_IDS, Record, pack_ids, unpack_ids
from feedsieve.streams.redis.connection import Command
from feedsieve.streams.tables.common.erasures import store_unless_erased
from feedsieve.streams.tables.common.reading import ids_as_text
from feedsieve.streams.tables.common.stores import MemoryStore, RedisStore, answers
from feedsieve.streams.timing import now_ms

_HEADER = struct.Struct(f"<q{NAME_BYTES}sII")
# Over 5,000 usual pages. Every page reads the whole scroll, so a larger one expires.
_MAX_BYTES = 2**21


def packed_page(request: Request, page: ScrollPage) -> tuple[bytes, bytes]:
    """Its name, and what is stored under that."""
    place = place_of(request)
    header = _HEADER.pack(request.requested_at_ms, place.after, page.depth, len(page.tweet_ids))
    return place.page(page.tweet_ids), header + pack_ids(page.tweet_ids) + pack_ids(page.thread_ids)


def scroll_at(pages: Mapping[bytes, bytes], request: Request, keep_ms: int) -> Scroll:
    """Aged by request time, so that a redelivered request gets the same feed."""
    if (after := place_of(request).after) == START:
        return Scroll(NO_IDS, NO_IDS)
    headers = {name: _HEADER.unpack_from(page) for name, page in pages.items() if name}
    if after not in pages or max(time for time, *_ in headers.values()) < request.requested_at_ms - keep_ms:
        return Scroll(NO_IDS, NO_IDS, has_expired=True)

    again = NO_IDS
    if later := [(time, name, count) for name, (time, before, _, count) in headers.items() if before == after]:
        _, name, count = max(later)
        again = unpack_ids(pages[name][_HEADER.size :])[:count]
    shown, depth = [], headers[after][2]
    while after in headers:
        _, before, _, count = headers.pop(after)
        shown.append(pages[after][_HEADER.size + 8 * count :])
        after = before
    return Scroll(unpack_ids(b"".join(shown)), again, depth)


def _page_row(scroll: str, page: bytes) -> Record:
    time_ms, _, _, count = _HEADER.unpack_from(page)
    ids = ids_as_text(page[_HEADER.size :])
    return {"scroll": scroll, "requested_at_ms": time_ms, "tweet_ids": ids[:count], "thread_ids": ids[count:]}


class ScrollTable(RedisStore):
    viewer_query = Scrolled

    @cached_property
    def _keep_ms(self) -> int:
        return round(self.settings.served.minutes * 60_000)

    def read_command(self, request: Request) -> Command:
        return "HGETALL", self._key(request.user_id, place_of(request).scroll.hex())

    def reply(self, request: Request, stored: list[bytes]) -> Scroll:
        return scroll_at(dict(zip(stored[::2], stored[1::2], strict=True)), request, self._keep_ms)

    def as_before(self, request: Request, stored: list[bytes]) -> list[bytes]:
        """What `read_command` gave, without the pages that this request's cursor has given from its time on."""
        after, kept = place_of(request).after, list[bytes]()
        for name, page in zip(stored[::2], stored[1::2], strict=True):
            time, before, *_ = _HEADER.unpack_from(page) if name else (0, None)
            if before != after or time < request.requested_at_ms:
                kept += name, page
        return kept

    @answers(ScrollPage)
    async def add(self, request: Request, page: ScrollPage) -> None:
        user_id, name = request.user_id, place_of(request).scroll.hex()
        sent_at_ms, keep_ms = request.sent_at_ms, self._keep_ms
        await store_unless_erased(
            self.redis,
            user_id,
            ("scroll_list", self._list_key(user_id), (name, now_ms(), keep_ms, sent_at_ms)),
            ("scroll_add", self._key(user_id, name), (*packed_page(request, page), keep_ms, sent_at_ms, _MAX_BYTES)),
        )

    async def held(self, user_id: Id) -> AsyncIterator[list[Record]]:
        for scroll in map(bytes.decode, await self.redis.one("ZREVRANGE", self._list_key(user_id), 0, -1)):
            stored = await self.redis.one("HGETALL", self._key(user_id, scroll))
            pages = [page for name, page in zip(stored[::2], stored[1::2], strict=True) if name]
            yield [_page_row(scroll, page) for page in sorted(pages, key=_HEADER.unpack_from, reverse=True)]

    async def erase(self, user_id: Id, erased_at_ms: int) -> None:
        """The list last, so that what an interruption leaves is still found."""
        names = await self.redis.one("ZRANGE", self._list_key(user_id), 0, -1)
        await self.redis.call(*(("DEL", self._key(user_id, name.decode())) for name in names))
        await self.redis.one("DEL", self._list_key(user_id))

    def _key(self, user_id: Id, name: str) -> str:
        user = id_in_key(user_id)
        return f"{self.redis.viewer_bucket(user)}scroll:{{{user}}}:{name}"

    def _list_key(self, user_id: Id) -> str:
        user = id_in_key(user_id)
        return f"{self.redis.viewer_bucket(user)}scrolls-of:{{{user}}}"


class ScrollsInMemory(MemoryStore):
    def __init__(self, settings: Settings) -> None:
        self._keep_ms = round(settings.served.minutes * 60_000)
        self._scrolls: defaultdict[tuple[Id, bytes], dict[bytes, bytes]] = defaultdict(dict)

    @answers(Scrolled)
    def scroll(self, request: Request, _: Scrolled) -> Scroll:
        return scroll_at(self._scrolls[request.user_id, place_of(request).scroll], request, self._keep_ms)

    @answers(ScrollPage)
    def add(self, request: Request, page: ScrollPage) -> None:
        self._scrolls[request.user_id, place_of(request).scroll].update([packed_page(request, page)])
