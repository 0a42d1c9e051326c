"""The settings in force, and the earlier ones under which requests may still be on their way."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Collection, Iterator

from feedsieve.config import Settings
from feedsieve.config.notices import idle_settings
from feedsieve.filters.engine.context import Context
from feedsieve.filters.order import Order
from feedsieve.streams.pipeline.opened import Opened
from feedsieve.streams.pipeline.rulebook import Rulebook

log = logging.getLogger("feedsieve.settings")

# In a feed's `degraded`: a later stage did not hold the settings that pre-scoring had used.
SETTINGS = "settings"

_HELD_SECONDS = 600
_MOST_HELD = 64


class Rulebooks:
    def __init__(self, settings: Settings) -> None:
        self.current = Rulebook(settings)
        # Another worker may have taken up a change first, and this gives the worker a chance to follow.
        self.on_unknown: Callable[[str], Awaitable[None]] | None = None
        self._held = {self.current.digest: self.current}
        self._letting_go: dict[str, asyncio.Task[None]] = {}  # of each earlier one, oldest first
        self._coming: Rulebook | None = None  # while its users' filters are being opened
        self._stages: Collection[str] = ()
        self._opened = Opened()
        _tell_notices(settings)

    async def open(self, stages: Collection[str]) -> None:
        """Opens the users' filters that these stages run, now and after each change."""
        self._stages = stages
        await self._opened.add(self.current.users_filters(stages))

    async def aclose(self) -> None:
        for digest in list(self._letting_go):
            self._forget(digest)
        await self._opened.keep_only(())

    async def take_up(self, settings: Settings) -> None:
        """Raises SettingsError, and changes nothing, if a user's filter cannot be made. One call runs at a time."""
        # In a thread, since a user's filter may take long to import or to make.
        new = await asyncio.to_thread(Rulebook, settings, self.current)
        old, self._coming = self.current, new
        try:
            await self._opened.add(new.users_filters(self._stages))
        finally:
            self._coming = None
        if new.digest in self._letting_go:
            self._forget(new.digest)
        self.current = self._held[new.digest] = new
        if old.digest != new.digest:
            self._letting_go[old.digest] = asyncio.create_task(self._let_go(old.digest))
        if len(self._letting_go) > _MOST_HELD:
            self._forget(next(iter(self._letting_go)))
        _tell_notices(settings)

    async def order_for(self, context: Context) -> Order:
        """The steps that pre-scoring pinned. For want of those it gives the present ones, and marks the feed."""
        request, carried = context.request, context.carried
        if not carried.settings:  # a worker of release 0.2 pins nothing
            carried.settings, carried.profile = self.current.digest, request.profile or ""
        if carried.settings not in self._held and self.on_unknown:
            await self.on_unknown(carried.settings)
        rulebook = self._held.get(carried.settings)
        if rulebook and (order := rulebook.orders.get(carried.profile or None)):
            return order
        if SETTINGS not in context.degraded:
            context.degraded.append(SETTINGS)
        return self.current.orders.get(carried.profile or None) or self.current.orders[None]

    async def _let_go(self, digest: str) -> None:
        await asyncio.sleep(_HELD_SECONDS)
        del self._letting_go[digest], self._held[digest]
        try:
            await self._opened.keep_only(self._users_filters())
        except Exception:
            log.exception("a filter of earlier settings failed to close")

    def _forget(self, digest: str) -> None:
        """The users' filters that only it had are closed when the next one is let go."""
        self._letting_go.pop(digest).cancel()
        del self._held[digest]

    def _users_filters(self) -> Iterator[tuple[str, object]]:
        for rulebook in filter(None, [*self._held.values(), self._coming]):
            yield from rulebook.users_filters(self._stages)


def _tell_notices(settings: Settings) -> None:
    for notice in idle_settings(settings):
        log.warning("%s", notice)
